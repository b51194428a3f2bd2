"""Finds routes that fit the robot's body."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from config.settings import Settings
from procs.planner.lattice import Lattice
from procs.planner.search import FLAT_TOLL, STRAIGHT, UNREACHED, Failure, GridSearch
from procs.planner.shaping import smooth, thin
from procs.planner.terrain import MAX_CLEARANCE, Terrain
from protocol.geometry import Point, Transform
from protocol.messages import MissionGoal

GOAL_SLACK = 0.3  # a goal too near a wall is moved by up to this
_SQUEEZE_CM = 4  # how much of its room the robot gives up when there is no other way
_CAR_PADDING = 0.03  # a car cannot sidestep an error in following
_CLOSEST_TOLL = 3.0  # on top of 1, for a cell with the least room allowed
_WAY_OUT = 255  # stands in for the clearance of cells that are open only to leave a tight spot
_WAY_OUT_RADIUS = 0.5
_THINNING_ERROR = 0.01


@dataclass(frozen=True)
class Route:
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


class Router:
    """Owns the terrain and the searches. A body that turns on the spot is planned as the circle that it sweeps."""

    def __init__(self, settings: Settings) -> None:
        body, planner = settings.body, settings.planner
        self.lattice = None
        radius = body.footprint.outer_radius
        if body.chassis == "ackermann":
            self.lattice = Lattice(body, planner.max_expansions, planner.max_queue)
            radius = self.lattice.disc_radius + _CAR_PADDING
        least = min(radius + settings.motor.margin + planner.padding, MAX_CLEARANCE)
        self.least_cm, self._ample_cm = round(100 * least), round(100 * min(least + planner.comfort, MAX_CLEARANCE))
        self._squeezed_cm = self.least_cm - _SQUEEZE_CM
        self._max_waypoints = planner.max_waypoints
        self.terrain = Terrain(horizon=least + max(planner.comfort, 0.2))
        self.search = GridSearch(
            planner.neighbours, planner.heuristic_weight, planner.max_expansions, planner.max_queue
        )
        self._tolls = {squeeze: self._toll_table(squeeze) for squeeze in (False, True)}
        self._flat_tolls = {key: (FLAT_TOLL * (tolls > 0)).astype(np.uint8) for key, tolls in self._tolls.items()}

    def flood(self, start: Point, reach: float, squeeze: bool = False) -> Failure | None:
        """Leaves the distance to every cell within reach in `search.cost`; see `GridSearch.flood`."""
        terrain = self.terrain
        terrain.refresh()
        if terrain.room_at(start) == 0:
            return Failure.START_BLOCKED
        with self._ways_out(start):
            cell = terrain.cell_at(start)
            return self.search.flood(terrain.clearance, self._flat_tolls[squeeze], cell, reach / terrain.resolution)

    def plan(
        self, start: Transform, goal: MissionGoal, tolerance: float, squeeze: bool = False, reversing: bool = False
    ) -> Route | Failure:
        terrain, tolls = self.terrain, self._tolls[squeeze]
        terrain.refresh()
        if terrain.room_at(start[:2]) == 0:
            return Failure.START_BLOCKED
        if (end := self._standing_room((goal.x, goal.y))) is None:
            return Failure.GOAL_BLOCKED
        with self._ways_out(start[:2], end):
            cells = self.search.find(terrain.clearance, tolls, terrain.cell_at(start[:2]), terrain.cell_at(end))
            if isinstance(cells, Failure):
                return cells
            points = terrain.centres(cells)
            if self.lattice:
                reach = self.search.cost[cells[-1]] / STRAIGHT + 12 * self.lattice.turning_radius / terrain.resolution
                self.search.flood(terrain.clearance, tolls, int(cells[-1]), reach)
        if self.lattice is None:
            return self._smooth_route(np.vstack([start[:2], points[1:-1], end]))
        found = self.lattice.find(terrain, tolls, self.search.cost, start, reversing, (*end, goal.theta), tolerance)
        return found if isinstance(found, Failure) else self._car_route(*found, self.lattice.probes(found[0]))

    def holds(self, route: Route, first: int) -> bool:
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
        tolls[: self.least_cm] = 0
        if squeeze:
            tolls[max(1, self._squeezed_cm) : self.least_cm] = 200
        tolls[_WAY_OUT] = 255
        return tolls.astype(np.uint8)

    def _standing_room(self, goal: Point) -> Point | None:
        """The goal, or the nearest place to it where the robot fits."""
        room = self.terrain.room_at(goal)
        if room >= self.least_cm:
            return goal
        window, distances = self.terrain.around(goal, GOAL_SLACK)
        fits = (self.terrain.clearance[window] >= self.least_cm) & (distances <= GOAL_SLACK)
        if not fits.any():
            return goal if room >= max(1, self._squeezed_cm) else None
        row, column = np.unravel_index(np.where(fits, distances, np.inf).argmin(), fits.shape)
        cell = (window[0].start + row) * self.terrain.kinds.shape[1] + window[1].start + column
        x, y = self.terrain.centres(np.array([cell]))[0].tolist()
        return x, y

    @contextmanager
    def _ways_out(self, *ends: Point) -> Iterator[None]:
        """Round an end that lies inside the margin, opens the cells that are no tighter than it."""
        clearance, saved = self.terrain.clearance, []
        for end, room in [(end, self.terrain.room_at(end)) for end in ends]:
            if 0 < room < self.least_cm:
                window, _ = self.terrain.around(end, _WAY_OUT_RADIUS + self.least_cm / 100)
                patch = clearance[window]
                saved.append((patch, patch.copy()))
                patch[(patch >= room) & (patch < self.least_cm)] = _WAY_OUT
        try:
            yield
        finally:
            for patch, original in reversed(saved):
                patch[:] = original

    def _smooth_route(self, points: np.ndarray) -> Route:
        terrain = self.terrain
        room = np.minimum(terrain.room_along(points), self._ample_cm)
        # Smoothing may use up a little of the room that is only for comfort.
        needed = room - np.maximum(0, room - self.least_cm) * 0.2
        in_cells = (points - terrain.origin) / terrain.resolution
        smooth(terrain.clearance, in_cells, needed)
        points = in_cells * terrain.resolution + terrain.origin
        return Route(points, self._thin(points), points[:, None], self._needed(points[:, None]))

    def _car_route(self, poses: np.ndarray, reverse: np.ndarray, probes: np.ndarray) -> Route:
        points = np.ascontiguousarray(poses[:, :2])
        waypoints = list(range(min(len(points), self._max_waypoints)))
        if len(waypoints) < len(points) and not reverse.any():
            waypoints = self._thin(points)
        return Route(points, waypoints, probes, self._needed(probes), poses[:, 2], reverse)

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
