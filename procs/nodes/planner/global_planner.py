"""Finds routes that fit the robot's body."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from config.settings import Settings
from procs.nodes.planner.astar import FLAT_TOLL, STRAIGHT, UNREACHED, GridSearch, SearchFailure
from procs.nodes.planner.costmap import MAX_CLEARANCE, Costmap
from procs.nodes.planner.hybrid_astar import HybridAStar
from procs.nodes.planner.smoothing import round_corners, straighten, thin
from protocol.geometry import Point, Transform
from protocol.messages import GoalType, MissionGoal

GOAL_SLACK = 0.3  # a goal too near a wall is moved by up to this
_SQUEEZE_CM = 4  # how much of its room the robot gives up when there is no other way
_SWING = 0.06  # beside a long body that passes a gap lengthwise
_MAX_TRAIL = 5000
_CAR_PADDING = 0.03  # a car cannot sidestep an error in following
_CLOSEST_TOLL = 3.0  # on top of 1, for a cell with the least room allowed
_NO_TURNING_TOLL = 3.0  # more, where a long body has no room to turn
_WAY_OUT = 255  # stands in for the clearance of cells that are open only to leave a tight spot
_WAY_OUT_RADIUS = 0.5
_BESIDE = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
_THINNING_ERROR = 0.01


@dataclass(frozen=True)
class PlannedPath:
    """A dense line in the map frame. It holds while each of `probes[i]` has `needed[i]` centimetres of room."""

    points: np.ndarray
    waypoints: list[int]  # the points to send; they stop short of the end when the route must go in legs
    probes: np.ndarray
    needed: np.ndarray
    headings: np.ndarray | None = None
    reverse: np.ndarray | None = None

    @property
    def is_whole(self) -> bool:
        return self.waypoints[-1] == len(self.points) - 1


class GlobalPlanner:
    """Owns the terrain and the searches. `least_cm` is the room that the robot needs to pass, `turn_cm` to turn."""

    def __init__(self, settings: Settings) -> None:
        body, planner, footprint = settings.body, settings.planner, settings.body.footprint
        self.lattice = None
        passing, turning = min(footprint.outer_radius, footprint.half_width + _SWING), footprint.outer_radius
        if body.chassis == "ackermann":
            self.lattice = HybridAStar(body, planner.max_expansions, planner.max_queue)
            passing = turning = self.lattice.disc_radius + _CAR_PADDING
        spare = settings.motor.margin + planner.padding
        self.least_cm, self.turn_cm, self._ample_cm = (
            round(100 * min(radius + spare, MAX_CLEARANCE)) for radius in (passing, turning, turning + planner.comfort)
        )
        self._squeezed_cm = self.least_cm - _SQUEEZE_CM
        self._passed_cm = max(1, round(100 * footprint.inner_radius) - _SQUEEZE_CM)
        self._trail: deque[Point] = deque(maxlen=_MAX_TRAIL)
        self._max_waypoints = planner.max_waypoints
        self.terrain = Costmap(horizon=turning + spare + max(planner.comfort, 0.2))
        self.search = GridSearch(
            planner.neighbours, planner.heuristic_weight, planner.max_expansions, planner.max_queue
        )
        self._tolls = {squeeze: self._toll_table(squeeze) for squeeze in (False, True)}
        self._flat_tolls = {key: (FLAT_TOLL * (tolls > 0)).astype(np.uint8) for key, tolls in self._tolls.items()}

    def pass_through(self, point: Point) -> None:
        """Remembers tight places on the robot's track: walls thicken in the map, and a way in must stay a way out."""
        moved = not self._trail or math.dist(point, self._trail[-1]) >= self.terrain.resolution / 2
        if moved and self.terrain.room_at(point) < self.least_cm + 2 * _SQUEEZE_CM:
            self._trail.append(point)

    def flood(self, start: Point, reach: float, squeeze: bool = False) -> SearchFailure | None:
        """Leaves the distance to every cell within reach in `search.cost`; see `GridSearch.flood`."""
        terrain = self.terrain
        terrain.refresh()
        if terrain.room_at(start) == 0:
            return SearchFailure.START_BLOCKED
        with self._ways_out(squeeze, start):
            cell = terrain.cell_at(start)
            return self.search.flood(terrain.clearance, self._flat_tolls[squeeze], cell, reach / terrain.resolution)

    def plan(
        self, start: Transform, goal: MissionGoal, tolerance: float, squeeze: bool = False, reversing: bool = False
    ) -> PlannedPath | SearchFailure:
        terrain, tolls = self.terrain, self._tolls[squeeze]
        terrain.refresh()
        if terrain.room_at(start[:2]) == 0:
            return SearchFailure.START_BLOCKED
        if (end := self.standing_room((goal.x, goal.y), snug=goal.type is GoalType.RETURN_HOME)) is None:
            return SearchFailure.GOAL_BLOCKED
        with self._ways_out(squeeze, start[:2], end):
            cells = self.search.find(terrain.clearance, tolls, terrain.cell_at(start[:2]), terrain.cell_at(end))
            if isinstance(cells, SearchFailure):
                return cells
            points = terrain.centres(cells)
            if self.lattice:
                reach = self.search.cost[cells[-1]] / STRAIGHT + 12 * self.lattice.turning_radius / terrain.resolution
                self.search.flood(terrain.clearance, tolls, int(cells[-1]), reach)
        if self.lattice is None:
            return self._smooth_route(np.vstack([start[:2], points[1:-1], end]))
        found = self.lattice.find(terrain, tolls, self.search.cost, start, reversing, (*end, goal.theta), tolerance)
        return found if isinstance(found, SearchFailure) else self._car_route(*found, self.lattice.probes(found[0]))

    def way_out_of_flood(self, start: Point, goal: Point) -> Point:
        """Where the way to the goal leaves the last flood, which this uses up. The goal, if there is no such place."""
        terrain, search = self.terrain, self.search
        if self.has_reached(goal) or (end := self.standing_room(goal)) is None:
            return goal
        reach = search.cost[search.reached[-1]]
        with self._ways_out(False, start, end):
            cells = search.find(
                terrain.clearance, self._flat_tolls[False], terrain.cell_at(start), terrain.cell_at(end)
            )
        return goal if isinstance(cells, SearchFailure) else terrain.centre(cells[search.cost[cells] <= reach][-1])

    def nearest_reached(self, room: np.ndarray) -> Point | None:
        """The first cell of the last flood at which `room`, a copy of the clearance, lets the robot turn."""
        cells = self.search.reached[room.reshape(-1)[self.search.reached] >= self.turn_cm]
        return self.terrain.centre(int(cells[self.search.cost[cells].argmin()])) if len(cells) else None

    def holds(self, route: PlannedPath, first: int) -> bool:
        """Whether the route is still open from this point on."""
        self.terrain.refresh()
        probes = route.probes[first:]
        room = self.terrain.room_along(probes.reshape(-1, 2)).reshape(len(probes), -1)
        return bool((room >= route.needed[first:]).all())

    def has_reached(self, point: Point) -> bool:
        """Whether the last flood came near the point."""
        window, _ = self.terrain.around(point, GOAL_SLACK)
        shape = self.terrain.kinds.shape
        return bool((self.search.cost[: math.prod(shape)].reshape(shape)[window] < UNREACHED).any())

    def _toll_table(self, squeeze: bool) -> np.ndarray:
        room = np.arange(256)
        tightness = np.clip((self._ample_cm - room) / max(1, self._ample_cm - self.least_cm), 0, 1)
        tolls = np.round(FLAT_TOLL * (1 + _CLOSEST_TOLL * tightness**2))
        tolls[: self.turn_cm] += FLAT_TOLL * _NO_TURNING_TOLL
        tolls[: self.least_cm] = 0
        if squeeze:
            tolls[max(1, self._squeezed_cm) : self.least_cm] = 200
        tolls[_WAY_OUT] = 255
        return tolls.astype(np.uint8)

    def standing_room(self, goal: Point, snug: bool = False) -> Point | None:
        """The goal, or the nearest place to it where the robot fits. `snug` is for a place where it has stood."""
        room, needed = self.terrain.room_at(goal), self.least_cm
        if snug and self.lattice is None:
            needed = max(1, self._squeezed_cm)
        if room >= needed:
            return goal
        window, distances = self.terrain.around(goal, GOAL_SLACK)
        fits = (self.terrain.clearance[window] >= needed) & (distances <= GOAL_SLACK)
        if not fits.any():
            return goal if room >= max(1, self._squeezed_cm) else None
        row, column = np.unravel_index(np.where(fits, distances, np.inf).argmin(), fits.shape)
        return self.terrain.centre((window[0].start + row) * self.terrain.kinds.shape[1] + window[1].start + column)

    @contextmanager
    def _ways_out(self, squeeze: bool, *ends: Point) -> Iterator[None]:
        """Opens the cells round an end inside the margin that are no tighter than it; in a squeeze, the trail too."""
        terrain, clearance, opened = self.terrain, self.terrain.clearance.reshape(-1), []
        for end in ends:
            if 0 < (room := terrain.room_at(end)) < self.least_cm:
                rows, columns = np.ogrid[terrain.window(end, _WAY_OUT_RADIUS + self.least_cm / 100)]
                cells = (rows * terrain.kinds.shape[1] + columns).reshape(-1)
                opened.append(cells[(clearance[cells] >= room) & (clearance[cells] < self.least_cm)])
        if squeeze and self._trail:
            cells = terrain.cells_at((np.array(self._trail)[:, None] + _BESIDE * terrain.resolution).reshape(-1, 2))
            opened.append(cells[(clearance[cells] >= self._passed_cm) & (clearance[cells] < self._squeezed_cm)])
        cells = np.concatenate([np.zeros(0, np.int64), *opened])
        original, clearance[cells] = clearance[cells], _WAY_OUT
        try:
            yield
        finally:
            clearance[cells] = original

    def _smooth_route(self, points: np.ndarray) -> PlannedPath:
        terrain = self.terrain
        room = np.minimum(terrain.room_along(points), self._ample_cm)
        comfort = np.maximum(0, room - self.least_cm)  # smoothing may use up a part of this
        in_cells = (points - terrain.origin) / terrain.resolution
        straighten(terrain.clearance, in_cells, room - 0.15 * comfort)
        round_corners(terrain.clearance, in_cells, room - 0.6 * comfort)
        points = in_cells * terrain.resolution + terrain.origin
        return PlannedPath(points, self._thin(points), points[:, None], self._needed(points[:, None]))

    def _car_route(self, poses: np.ndarray, reverse: np.ndarray, probes: np.ndarray) -> PlannedPath:
        points = np.ascontiguousarray(poses[:, :2])
        waypoints = list(range(min(len(points), self._max_waypoints)))
        if len(waypoints) < len(points) and not reverse.any():
            waypoints = self._thin(points)
        return PlannedPath(points, waypoints, probes, self._needed(probes), poses[:, 2], reverse)

    def _needed(self, probes: np.ndarray) -> np.ndarray:
        """A little less than was planned with, so that a flickering wall cell does not void the route."""
        room = self.terrain.room_along(probes.reshape(-1, 2)).reshape(len(probes), -1)
        return np.maximum(1, np.minimum(room, self.least_cm) - 2)

    def _thin(self, points: np.ndarray) -> list[int]:
        """Waypoints for as much of the line as the limit allows."""
        terrain = self.terrain
        in_cells = (points - terrain.origin) / terrain.resolution
        needed = np.minimum(terrain.room_along(points) - 50 * terrain.resolution, self.least_cm).astype(np.float64)
        count, error = len(points), _THINNING_ERROR / terrain.resolution
        while (kept := thin(terrain.clearance, in_cells[:count], needed, self._max_waypoints, error)) is None:
            count = max(2, count * 3 // 4)
        return kept
