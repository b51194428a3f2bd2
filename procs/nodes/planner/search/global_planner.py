"""The global planner: paths over the costmap that fit the robot's body."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from procs.nodes.planner.costmap.costmap import MAX_CLEARANCE, Costmap
from procs.nodes.planner.costmap.posts import with_wide_berths
from procs.nodes.planner.search.astar import FLAT_TOLL, STRAIGHT, UNREACHED, GridSearch, SearchFailure
from procs.nodes.planner.search.hybrid_astar import HybridAStar
from procs.nodes.planner.search.smoothing import round_corners, straighten, thin
from protocol.config.settings import Settings
from protocol.geometry import Point, Transform
from protocol.messages import GoalType, MissionGoal

GOAL_SLACK = 0.3  # m: a goal too near a wall is moved by up to this
_SQUEEZE_CM = 4  # how much of its room the robot gives up when there is no other way
_SWING = 0.06  # m beside a long body that passes a gap lengthwise
_MAX_TRAIL = 5000  # points
_CAR_DETOUR_RADII = 12  # turning radii that a car may need beyond the grid's path
_CAR_PADDING = 0.03  # m: a car cannot sidestep an error in following
_CLOSEST_TOLL = 3.0  # on top of 1, for a cell with the least room allowed
_NO_TURNING_TOLL = 3.0  # more, where a long body has no room to turn
_ASSUMED_TOLL = 3.0  # more, for a cell that is only assumed to be floor
_SAME_TOLL = np.arange(256, dtype=np.uint8)  # for a grid that holds the tolls themselves
_WAY_OUT = 255  # stands in for the clearance of cells that are open only to leave a tight spot
_WAY_OUT_RADIUS = 0.5  # m
_SQUEEZE_TOLL, _WAY_OUT_TOLL = 200, 255
_LEAST_HORIZON = 0.2  # m of clearance that are measured beyond what the robot needs
_BERTH_BASE_CM = 6  # room that a wide berth round a post leaves to the walls, beyond what the robot needs to turn
_STRAIGHTENING_SHARE, _ROUNDING_SHARE = 0.15, 0.6  # of a path's spare room, which smoothing may use up
_FLICKER_CM = 2  # a path holds with this much less room than it was planned with
_BESIDE = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
_THINNING_ERROR = 0.01  # m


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

    def leg(self, first: int, last: int) -> "PlannedPath":
        """The same line, of which only the part between two points is sent."""
        last = min(last, self.waypoints[-1])
        return replace(self, waypoints=[first, *(index for index in self.waypoints if first < index < last), last])


class GlobalPlanner:
    """Owns the costmap and the searches. The robot needs `least_cm` of clearance to pass, and `turn_cm` to turn."""

    def __init__(self, settings: Settings) -> None:
        body, planner, footprint = settings.body, settings.planner, settings.body.footprint
        self.hybrid_astar = None
        passing, turning = min(footprint.outer_radius, footprint.half_width + _SWING), footprint.outer_radius
        if body.chassis == "ackermann":
            self.hybrid_astar = HybridAStar(body, planner.max_expansions, planner.max_queue)
            passing = turning = self.hybrid_astar.disc_radius + _CAR_PADDING
        spare = settings.motor.margin + planner.padding
        self.least_cm, self.turn_cm, self._ample_cm = (
            round(100 * min(radius + spare, MAX_CLEARANCE)) for radius in (passing, turning, turning + planner.comfort)
        )
        self._squeezed_cm = self.least_cm - _SQUEEZE_CM
        self._passed_cm = max(1, round(100 * footprint.inner_radius) - _SQUEEZE_CM)
        self._body_radius = footprint.inner_radius
        self._trail: deque[Point] = deque(maxlen=_MAX_TRAIL)
        self._max_waypoints = planner.max_waypoints
        self.costmap = Costmap(horizon=turning + spare + max(planner.comfort, _LEAST_HORIZON))
        self.terrain, self.lattice = self.costmap, self.hybrid_astar  # their released names
        self.search = GridSearch(
            planner.neighbours, planner.heuristic_weight, planner.max_expansions, planner.max_queue
        )
        self._tolls = {squeeze: self._toll_table(squeeze) for squeeze in (False, True)}
        self._flat_tolls = {key: (FLAT_TOLL * (tolls > 0)).astype(np.uint8) for key, tolls in self._tolls.items()}

    def pass_through(self, point: Point) -> None:
        """Remembers tight places on the robot's track: walls thicken in the map, and a way in must stay a way out."""
        moved = not self._trail or math.dist(point, self._trail[-1]) >= self.costmap.resolution / 2
        if moved and self.costmap.room_at(point) < self.least_cm + 2 * _SQUEEZE_CM:
            self._trail.append(point)

    def flood(self, start: Point, reach: float, squeeze: bool = False) -> SearchFailure | None:
        """Leaves the distance to every cell within reach in `search.cost`; see `GridSearch.flood`."""
        costmap = self.costmap
        costmap.refresh()
        if costmap.room_at(start) == 0:
            return SearchFailure.START_BLOCKED
        with self._ways_out(squeeze, start):
            cell = costmap.cell_at(start)
            return self.search.flood(costmap.clearance, self._flat_tolls[squeeze], cell, reach / costmap.resolution)

    def plan(
        self, start: Transform, goal: MissionGoal, tolerance: float, squeeze: bool = False, reversing: bool = False
    ) -> PlannedPath | SearchFailure:
        """The cheapest path. With `squeeze` it may give up a little of the robot's room."""
        with self.costmap.using(clearance=self.preferred_clearance()):
            return self._plan(start, goal, tolerance, squeeze, reversing)

    def preferred_clearance(self) -> np.ndarray:
        """The clearance by which paths and viewpoints are chosen: less than the true one near lone posts."""
        self.costmap.refresh()
        return with_wide_berths(self.costmap, self.turn_cm + _BERTH_BASE_CM, self._ample_cm)

    def _plan(
        self, start: Transform, goal: MissionGoal, tolerance: float, squeeze: bool, reversing: bool
    ) -> PlannedPath | SearchFailure:
        costmap, tolls = self.costmap, self._tolls[squeeze]
        if costmap.room_at(start[:2]) == 0:
            return SearchFailure.START_BLOCKED
        if (end := self.standing_room((goal.x, goal.y), snug=goal.type is GoalType.RETURN_HOME)) is None:
            return SearchFailure.GOAL_BLOCKED
        with self._ways_out(squeeze, start[:2], end):
            grid, table = costmap.clearance, tolls
            if costmap.assumed is not None:
                dearer = np.minimum(tolls + _ASSUMED_TOLL * FLAT_TOLL * (tolls > 0), 255).astype(np.uint8)
                grid, table = np.where(costmap.assumed, dearer[grid], tolls[grid]), _SAME_TOLL
            cells = self.search.find(grid, table, costmap.cell_at(start[:2]), costmap.cell_at(end))
            if isinstance(cells, SearchFailure):
                return cells
            points = costmap.centres(cells)
            if self.hybrid_astar:
                # The cost to the goal from every cell near the path is Hybrid A*'s heuristic.
                detour = _CAR_DETOUR_RADII * self.hybrid_astar.turning_radius / costmap.resolution
                reach = self.search.cost[cells[-1]] / STRAIGHT + detour
                self.search.flood(grid, table, int(cells[-1]), reach)
        if self.hybrid_astar is None:
            return self._smooth_route(np.vstack([start[:2], points[1:-1], end]))
        found = self.hybrid_astar.find(
            costmap, tolls, self.search.cost, start, reversing, (*end, goal.theta), tolerance
        )
        return (
            found if isinstance(found, SearchFailure) else self._car_route(*found, self.hybrid_astar.probes(found[0]))
        )

    def way_out_of_flood(self, start: Point, goal: Point) -> Point:
        """Where the way to the goal leaves the last flood, which this uses up. The goal, if there is no such place."""
        costmap, search = self.costmap, self.search
        if self.has_reached(goal) or (end := self.standing_room(goal)) is None:
            return goal
        reach = search.cost[search.reached[-1]]
        with self._ways_out(False, start, end):
            cells = search.find(
                costmap.clearance, self._flat_tolls[False], costmap.cell_at(start), costmap.cell_at(end)
            )
        return goal if isinstance(cells, SearchFailure) else costmap.centre(cells[search.cost[cells] <= reach][-1])

    def nearest_reached(self, room: np.ndarray) -> Point | None:
        """The first cell of the last flood at which `room`, a copy of the clearance, lets the robot turn."""
        cells = self.search.reached[room.reshape(-1)[self.search.reached] >= self.turn_cm]
        return self.costmap.centre(int(cells[self.search.cost[cells].argmin()])) if len(cells) else None

    def holds(self, route: PlannedPath, first: int) -> bool:
        """Whether the route is still open from this point on."""
        self.costmap.refresh()
        probes = route.probes[first:]
        room = self.costmap.room_along(probes.reshape(-1, 2)).reshape(len(probes), -1)
        return bool((room >= route.needed[first:]).all())

    def has_reached(self, point: Point) -> bool:
        """Whether the last flood came near the point."""
        window, _ = self.costmap.around(point, GOAL_SLACK)
        shape = self.costmap.kinds.shape
        return bool((self.search.cost[: math.prod(shape)].reshape(shape)[window] < UNREACHED).any())

    def _toll_table(self, squeeze: bool) -> np.ndarray:
        room = np.arange(256)
        tightness = np.clip((self._ample_cm - room) / max(1, self._ample_cm - self.least_cm), 0, 1)
        tolls = np.round(FLAT_TOLL * (1 + _CLOSEST_TOLL * tightness**2))
        tolls[: self.turn_cm] += FLAT_TOLL * _NO_TURNING_TOLL
        tolls[: self.least_cm] = 0
        if squeeze:
            tolls[max(1, self._squeezed_cm) : self.least_cm] = _SQUEEZE_TOLL
        tolls[_WAY_OUT] = _WAY_OUT_TOLL
        return tolls.astype(np.uint8)

    def standing_room(self, goal: Point, snug: bool = False) -> Point | None:
        """The goal, or the nearest place to it where the robot fits. `snug` is for a place where it has stood."""
        room, needed = self.costmap.room_at(goal), self.least_cm
        if snug and self.hybrid_astar is None:
            needed = max(1, self._squeezed_cm)
        if room >= needed:
            return goal
        window, distances = self.costmap.around(goal, GOAL_SLACK)
        fits = (self.costmap.clearance[window] >= needed) & (distances <= GOAL_SLACK)
        if not fits.any():
            return goal if room >= max(1, self._squeezed_cm) else None
        row, column = np.unravel_index(np.where(fits, distances, np.inf).argmin(), fits.shape)
        return self.costmap.centre((window[0].start + row) * self.costmap.kinds.shape[1] + window[1].start + column)

    @contextmanager
    def _ways_out(self, squeeze: bool, *ends: Point) -> Iterator[None]:
        """Opens the cells round an end inside the margin that are no tighter than it; in a squeeze, the trail too."""
        costmap, clearance, opened = self.costmap, self.costmap.clearance.reshape(-1), []
        for end in ends:
            if 0 < (room := costmap.room_at(end)) < self.least_cm:
                rows, columns = np.ogrid[costmap.window(end, _WAY_OUT_RADIUS + self.least_cm / 100)]
                cells = (rows * costmap.kinds.shape[1] + columns).reshape(-1)
                opened.append(cells[(clearance[cells] >= room) & (clearance[cells] < self.least_cm)])
        if squeeze and self._trail:
            cells = costmap.cells_at((np.array(self._trail)[:, None] + _BESIDE * costmap.resolution).reshape(-1, 2))
            cells = np.unique(cells[(clearance[cells] >= self._passed_cm) & (clearance[cells] < self._squeezed_cm)])
            barred = [costmap.is_barred(costmap.centre(cell), self._body_radius) for cell in cells.tolist()]
            opened.append(cells[~np.array(barred, bool)])
        cells = np.concatenate([np.zeros(0, np.int64), *opened])
        original, clearance[cells] = clearance[cells], _WAY_OUT
        try:
            yield
        finally:
            clearance[cells] = original

    def _smooth_route(self, points: np.ndarray) -> PlannedPath:
        costmap = self.costmap
        room = np.minimum(costmap.room_along(points), self._ample_cm)
        comfort = np.maximum(0, room - self.least_cm)
        in_cells = (points - costmap.origin) / costmap.resolution
        straighten(costmap.clearance, in_cells, room - _STRAIGHTENING_SHARE * comfort)
        round_corners(costmap.clearance, in_cells, room - _ROUNDING_SHARE * comfort)
        points = in_cells * costmap.resolution + costmap.origin
        return PlannedPath(points, self._thin(points), points[:, None], self._needed(points[:, None]))

    def _car_route(self, poses: np.ndarray, reverse: np.ndarray, probes: np.ndarray) -> PlannedPath:
        points = np.ascontiguousarray(poses[:, :2])
        waypoints = list(range(min(len(points), self._max_waypoints)))
        if len(waypoints) < len(points) and not reverse.any():
            waypoints = self._thin(points)
        return PlannedPath(points, waypoints, probes, self._needed(probes), poses[:, 2], reverse)

    def _needed(self, probes: np.ndarray) -> np.ndarray:
        """A little less than was planned with, so that a flickering wall cell does not void the route."""
        room = self.costmap.room_along(probes.reshape(-1, 2)).reshape(len(probes), -1)
        return np.maximum(1, np.minimum(room, self.least_cm) - _FLICKER_CM)

    def _thin(self, points: np.ndarray) -> list[int]:
        """Waypoints for as much of the line as the limit allows."""
        costmap = self.costmap
        in_cells = (points - costmap.origin) / costmap.resolution
        needed = np.minimum(costmap.room_along(points) - 50 * costmap.resolution, self.least_cm).astype(np.float64)
        count, error = len(points), _THINNING_ERROR / costmap.resolution
        while (kept := thin(costmap.clearance, in_cells[:count], needed, self._max_waypoints, error)) is None:
            count = max(2, count * 3 // 4)
        return kept
