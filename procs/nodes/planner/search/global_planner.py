"""The global planner: paths over the costmap that fit the robot's body."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from procs.nodes.planner.costmap.costmap import MAX_CLEARANCE, Costmap
from procs.nodes.planner.costmap.posts import with_wide_berths
from procs.nodes.planner.costmap.view import CostView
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
_SAME_TOLL = np.arange(256, dtype=np.uint8)  # for a grid that holds the tolls themselves
_WAY_OUT = 255  # stands in for the clearance of cells that are open only to leave a tight spot
_WAY_OUT_RADIUS = 0.5  # m
_SQUEEZE_TOLL, _WAY_OUT_TOLL = 200, 255
_LEAST_HORIZON = 0.2  # m of clearance that are measured beyond what the robot needs
_BERTH_BASE_CM = 6  # room that a wide berth round a post leaves to the walls, beyond what the robot needs to turn
_STRAIGHTENING_SHARE, _ROUNDING_SHARE = 0.15, 0.6  # of a path's spare room, which smoothing may use up
_FLICKER_CM = 2  # a path holds with this much less room than it was planned with
_THINNING_ERROR = 0.01  # m

Target = tuple[float, float, float | None]  # with any heading, if none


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

    def is_open(self, view: CostView, first: int) -> np.ndarray:
        """For each point from this one on, whether it still has its room."""
        room = view.room_along(self.probes[first:].reshape(-1, 2)).reshape(len(self.probes) - first, -1)
        return np.asarray((room >= self.needed[first:]).all(axis=1))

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

    def flood(
        self, start: Point, reach: float, squeeze: bool = False, view: CostView | None = None
    ) -> SearchFailure | None:
        """Leaves the distance to every cell within reach in `search.cost`; see `GridSearch.flood`."""
        view = view or self.costmap.view()
        if view.room_at(start) == 0:
            return SearchFailure.START_BLOCKED
        grid = self._with_ways_out(view, squeeze, start)
        return self.search.flood(grid, self._flat_tolls[squeeze], view.cell_at(start), reach / view.resolution)

    def plan(
        self,
        start: Transform,
        goal: MissionGoal,
        tolerance: float,
        squeeze: bool = False,
        reversing: bool = False,
        view: CostView | None = None,
    ) -> PlannedPath | SearchFailure:
        """The cheapest path. With `squeeze` it may give up a little of the robot's room."""
        view = view or self.costmap.view()
        if view.room_at(start[:2]) == 0:
            return SearchFailure.START_BLOCKED
        if (end := self.standing_room((goal.x, goal.y), goal.type is GoalType.RETURN_HOME, view)) is None:
            return SearchFailure.GOAL_BLOCKED
        return self._route(view, start, (*end, goal.theta), tolerance, squeeze, reversing)

    def _route(
        self, view: CostView, start: Transform, goal: Target, tolerance: float, squeeze: bool, reversing: bool
    ) -> PlannedPath | SearchFailure:
        view = view.with_layers(clearance=with_wide_berths(view, self.turn_cm + _BERTH_BASE_CM, self._ample_cm))
        end, tolls = goal[:2], self._tolls[squeeze]
        grid, table = self._with_ways_out(view, squeeze, start[:2], end), tolls
        if view.surcharge is not None:
            grid, table = tolls[grid], _SAME_TOLL
            grid += np.minimum(view.surcharge, 255 - grid) * (grid > 0)
        cells = self.search.find(grid, table, view.cell_at(start[:2]), view.cell_at(end))
        if isinstance(cells, SearchFailure):
            return cells
        if self.hybrid_astar is None:
            return self._smooth_route(view, np.vstack([start[:2], view.centres(cells)[1:-1], end]))

        # The cost to the goal from every cell near the path is Hybrid A*'s heuristic.
        detour = _CAR_DETOUR_RADII * self.hybrid_astar.turning_radius / view.resolution
        self.search.flood(grid, table, int(cells[-1]), self.search.cost[cells[-1]] / STRAIGHT + detour)
        found = self.hybrid_astar.find(view, tolls, self.search.cost, start, reversing, goal, tolerance)
        if isinstance(found, SearchFailure):
            return found
        return self._car_route(view, *found, self.hybrid_astar.probes(found[0]))

    def way_out_of_flood(self, start: Point, goal: Point) -> Point:
        """Where the way to the goal leaves the last flood, which this uses up. The goal, if there is no such place."""
        costmap, search = self.costmap, self.search
        if self.has_reached(goal) or (end := self.standing_room(goal)) is None:
            return goal
        reach = search.cost[search.reached[-1]]
        grid = self._with_ways_out(costmap, False, start, end)
        cells = search.find(grid, self._flat_tolls[False], costmap.cell_at(start), costmap.cell_at(end))
        return goal if isinstance(cells, SearchFailure) else costmap.centre(cells[search.cost[cells] <= reach][-1])

    def nearest_reached(self) -> Point | None:
        """The first cell of the last flood at which the robot has room to turn."""
        cells = self.search.reached[self.costmap.clearance.reshape(-1)[self.search.reached] >= self.turn_cm]
        return self.costmap.centre(int(cells[self.search.cost[cells].argmin()])) if len(cells) else None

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

    def standing_room(self, goal: Point, snug: bool = False, view: CostView | None = None) -> Point | None:
        """The goal, or the nearest place to it where the robot fits. `snug` is for a place where it has stood."""
        view = view or self.costmap
        room, needed = view.room_at(goal), self.least_cm
        if snug and self.hybrid_astar is None:
            needed = max(1, self._squeezed_cm)
        if room >= needed:
            return goal
        window, distances = view.around(goal, GOAL_SLACK)
        fits = (view.clearance[window] >= needed) & (distances <= GOAL_SLACK)
        if not fits.any():
            return goal if room >= max(1, self._squeezed_cm) else None
        row, column = np.unravel_index(np.where(fits, distances, np.inf).argmin(), fits.shape)
        return view.centre((window[0].start + row) * view.kinds.shape[1] + window[1].start + column)

    def _with_ways_out(self, view: CostView, squeeze: bool, *ends: Point) -> np.ndarray:
        """The clearance, opened round a tight end wherever it is no tighter and, in a squeeze, on the trail."""
        clearance, opened = view.clearance.reshape(-1), []
        for end in ends:
            if 0 < (room := view.room_at(end)) < self.least_cm:
                rows, columns = np.ogrid[view.window(end, _WAY_OUT_RADIUS + self.least_cm / 100)]
                cells = (rows * view.kinds.shape[1] + columns).reshape(-1)
                opened.append(cells[(clearance[cells] >= room) & (clearance[cells] < self.least_cm)])
        if squeeze and self._trail:
            cells = view.cells_near(np.array(self._trail), 1.5 * view.resolution)
            cells = np.unique(cells[(clearance[cells] >= self._passed_cm) & (clearance[cells] < self._squeezed_cm)])
            barred = [view.is_barred(view.centre(cell), self._body_radius) for cell in cells.tolist()]
            opened.append(cells[~np.array(barred, bool)])
        if not opened:
            return view.clearance
        grid = view.clearance.copy()
        grid.reshape(-1)[np.concatenate(opened)] = _WAY_OUT
        return grid

    def _smooth_route(self, view: CostView, points: np.ndarray) -> PlannedPath:
        room = np.minimum(view.room_along(points), self._ample_cm)
        comfort = np.maximum(0, room - self.least_cm)
        in_cells = (points - view.origin) / view.resolution
        straighten(view.clearance, in_cells, room - _STRAIGHTENING_SHARE * comfort)
        round_corners(view.clearance, in_cells, room - _ROUNDING_SHARE * comfort)
        return self._path_along(view, in_cells * view.resolution + view.origin)

    def _path_along(self, view: CostView, points: np.ndarray) -> PlannedPath:
        return PlannedPath(points, self._thin(view, points), points[:, None], self._needed(view, points[:, None]))

    def _car_route(self, view: CostView, poses: np.ndarray, reverse: np.ndarray, probes: np.ndarray) -> PlannedPath:
        points = np.ascontiguousarray(poses[:, :2])
        waypoints = list(range(min(len(points), self._max_waypoints)))
        if len(waypoints) < len(points) and not reverse.any():
            waypoints = self._thin(view, points)
        return PlannedPath(points, waypoints, probes, self._needed(view, probes), poses[:, 2], reverse)

    def _needed(self, view: CostView, probes: np.ndarray) -> np.ndarray:
        """A little less than was planned with, so that a flickering wall cell does not void the route."""
        room = view.room_along(probes.reshape(-1, 2)).reshape(len(probes), -1)
        return np.maximum(1, np.minimum(room, self.least_cm) - _FLICKER_CM)

    def _thin(self, view: CostView, points: np.ndarray) -> list[int]:
        """Waypoints for as much of the line as the limit allows."""
        in_cells = (points - view.origin) / view.resolution
        needed = np.minimum(view.room_along(points) - 50 * view.resolution, self.least_cm).astype(np.float64)
        count, error = len(points), _THINNING_ERROR / view.resolution
        while (kept := thin(view.clearance, in_cells[:count], needed, self._max_waypoints, error)) is None:
            count = max(2, count * 3 // 4)
        return kept
