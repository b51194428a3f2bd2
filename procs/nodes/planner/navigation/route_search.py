"""Finding a route to one goal, with more and more assumptions when the mapped floor offers none.

A route that rests on assumptions is tentative: the robot drives only the part that it has seen, and looks at the rest.
"""

import math
from enum import Flag, auto

import msgspec
import numpy as np

from procs.nodes.planner.costmap.distance_transform import FLOOR, SOLID, UNKNOWN
from procs.nodes.planner.costmap.hidden_obstacles import DOUBTFUL, LASTING, HiddenObstacle
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import SearchFailure
from procs.nodes.planner.search.global_planner import PlannedPath
from protocol.geometry import Point
from protocol.grid import DRAWN, movable
from protocol.messages import GoalType, MissionGoal

_REVERSING_SPEED = 0.03  # m/s
_OBSTRUCTION_TRUST = 30.0  # s before a hidden obstacle may be doubted
_MAX_DOUBTS = 2  # on one journey
_PLANNING_HORIZON = 12.0  # m: the costmap is grown this far towards a goal beyond it
_STALE_RADIUS = 5.0  # m round the goal, within which a saved map's walls are worth a look
_CONFIRM_RANGE = 2.5  # m: a return this near shows that an obstacle is still there
_SILENCE_RANGE = 3.0  # m: the farthest that a beam with no return is taken to have crossed floor
_SHORTEST_LEG = 0.15  # m beyond the footprint: enough to make the robot turn its lidar that way
_DEAD_END_RADIUS = 0.5  # m
_MAX_DEAD_ENDS = 8
_NO_ROUTE = (SearchFailure.NO_PATH, SearchFailure.GOAL_BLOCKED)
_BESIDE = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])

Result = PlannedPath | SearchFailure


class Assume(Flag):
    """Which closed cells a route takes to be floor."""

    NOTHING = 0
    UNMAPPED = auto()
    MOVED = auto()  # solid now, but once floor: a shut door, a person
    STALE = auto()  # a saved map's walls near the goal: a door may have been shut when it was made


class RouteSearch:
    """`assumed` and `target` belong to the last route found. The target falls short of a goal beyond the costmap."""

    def __init__(
        self, world: WorldModel, goal: MissionGoal, tolerance: float, squeeze: bool, look: bool, venture: bool
    ) -> None:
        self._world, self._goal, self._tolerance, self._squeeze = world, goal, tolerance, squeeze
        self._ordered = goal.type is not GoalType.EXPLORATION
        self._look, self._point = venture or (look and self._ordered), (goal.x, goal.y)
        may_leave_map = venture or (self._look and goal.type is GoalType.USER)
        self._may_leave_map = may_leave_map and not world.settings.planner.mapped_only
        # Only a goal off the map is a reason to drive where no beam has come back from: that may be a black wall.
        self._off_map = self._may_leave_map and world.costmap.kinds.flat[world.costmap.cell_at(self._point)] != FLOOR
        self.assumed, self.target = Assume.NOTHING, self._point
        self._confirmed: set[tuple[int, int]] = set()  # cells of the map
        self._dead_ends: list[Point] = []
        self._doubts = 0
        self._stops_short = False  # the goal had no room for the robot when the route was found

    @property
    def reaches_goal(self) -> bool:
        return self.target == self._point

    def find(self) -> Result:
        """Call it on a settled world."""
        world, self.assumed, self.target = self._world, Assume.NOTHING, self._point
        self._stops_short = self._ordered and world.costmap.room_at(self._point) < world.planner.least_cm
        if world.zones_at(self._point):
            return SearchFailure.GOAL_IN_ZONE

        # Over mapped floor, unless that would only end near a goal that lies just beyond it.
        found = SearchFailure.GOAL_BLOCKED if self._goal_is_unmapped() else self._over_mapped_floor()
        if found not in _NO_ROUTE or not self._look or len(self._dead_ends) >= _MAX_DEAD_ENDS:
            return found

        # Through what may turn out to be floor.
        tentative = self._through_assumed_floor()
        return found if tentative in _NO_ROUTE else tentative

    def holds(self, route: PlannedPath, first: int) -> bool:
        """Whether the route is still open from this point on, as far as is known."""
        costmap, planner = self._world.costmap, self._world.planner
        if self._stops_short and costmap.room_at(self._point) >= planner.least_cm:
            return False
        if not self.assumed:
            return planner.holds(route, first)
        self._confirm_obstacles_in_view()
        probes = route.probes[first:].reshape(-1, 2)
        with costmap.using(clearance=costmap.clearance_if_open(self._cells(self.assumed), near=probes)):
            return planner.holds(route, first)

    def last_seen(self, route: PlannedPath, first: int) -> int:
        """The index up to which a tentative route may be driven now."""
        world, costmap, points = self._world, self._world.costmap, route.points[first:]
        if self._off_map and (view := world.view()):
            distances, ranges = np.hypot(*(points - view.origin).T), view.ranges_towards(points)
            seen = distances < np.where(np.isposinf(ranges), _SILENCE_RANGE, ranges)
            seen |= costmap.kinds.reshape(-1)[costmap.cells_at(points)] == FLOOR
            seen |= distances < world.footprint.outer_radius + _SHORTEST_LEG
        else:
            room = costmap.room_along(route.probes[first:].reshape(-1, 2)).reshape(len(points), -1)
            seen = (room >= route.needed[first:]).all(axis=1)
        return len(route.points) - 1 if seen.all() else first + max(0, int(seen.argmin()) - 1)

    def rule_out(self, point: Point) -> None:
        """Assumes nothing more round a place that the robot has looked at in vain."""
        self._dead_ends.append(point)

    def explain(self, failure: SearchFailure) -> SearchFailure:
        """The most exact reason for having found no route. It costs a search or two, so ask it once, on giving up."""
        world, costmap = self._world, self._world.costmap
        if failure not in _NO_ROUTE or not self._ordered:
            return failure
        if world.hazards:
            remembered = world.obstructions
            world.remember(tuple(spot for spot in remembered if spot.cause not in LASTING))
            without_hazards = self._plan(self._squeeze)
            world.remember(remembered)
            if isinstance(without_hazards, PlannedPath):
                return SearchFailure.HAZARD
        if failure is SearchFailure.NO_PATH or not self._may_leave_map:
            return failure
        with costmap.using(clearance=costmap.clearance_if_open(costmap.kinds == UNKNOWN)):
            if (end := world.planner.standing_room(costmap.clamp(self._point))) is None:
                return SearchFailure.GOAL_INSIDE
            world.planner.flood(end, math.inf)
        region = world.planner.search.reached
        if (costmap.kinds.reshape(-1)[region] == FLOOR).any() or costmap.touches_rim(region):
            return SearchFailure.GOAL_WALLED_IN
        return SearchFailure.GOAL_INSIDE

    def _goal_is_unmapped(self) -> bool:
        """Whether only unknown cells keep the robot from standing on the goal."""
        costmap, least_cm = self._world.costmap, self._world.planner.least_cm
        if not self._off_map or costmap.kinds.flat[cell := costmap.cell_at(self._point)] != UNKNOWN:
            return False
        clearance = costmap.clearance_if_open(self._cells(Assume.UNMAPPED), near=np.array([self._point]))
        return bool(clearance.flat[cell] >= least_cm)

    def _over_mapped_floor(self) -> Result:
        found = self._plan(squeeze=False)
        if found is SearchFailure.NO_PATH and self._squeeze:
            found = self._plan(squeeze=True)
        if found in _NO_ROUTE and self._ordered:
            found = self._past_old_obstructions() or found
        return found

    def _past_old_obstructions(self) -> PlannedPath | None:
        """A route over hidden obstacles that may have been cleared away. Those on it are forgotten."""
        world, spots = self._world, self._world.obstructions

        def is_trusted(spot: HiddenObstacle) -> bool:
            return spot.cause not in DOUBTFUL or world.clock - spot.since < _OBSTRUCTION_TRUST

        if self._doubts >= _MAX_DOUBTS or all(map(is_trusted, spots)):
            return None
        world.remember(tuple(filter(is_trusted, spots)))
        found = self._plan(squeeze=False)
        if not isinstance(found, PlannedPath):
            world.remember(spots)
            return None
        room = world.planner.turn_cm / 100 + world.costmap.resolution
        world.remember(tuple(it for it in spots if is_trusted(it) or np.hypot(*(found.points - it[:2]).T).min() > room))
        self._doubts += 1
        return found

    def _through_assumed_floor(self) -> Result:
        world, costmap = self._world, self._world.costmap
        self._confirm_obstacles_in_view()
        likeliest, boldest = Assume.UNMAPPED if self._off_map else Assume.MOVED, Assume.MOVED
        if self._may_leave_map:
            boldest |= Assume.UNMAPPED | (Assume.STALE if world.in_saved_map else Assume.NOTHING)
            share = min(1.0, _PLANNING_HORIZON / max(math.dist(world.position, self._point), costmap.resolution))
            costmap.include(
                np.array([world.position, world.position + share * np.subtract(self._point, world.position)])
            )
            self.target = costmap.clamp(self._point)
        # A squeeze is allowed from the first: a tight gap in sight is a better bet than a long way round the unseen.
        for assumed in dict.fromkeys((likeliest, boldest & ~Assume.STALE, boldest)):
            cells = self._cells(assumed)
            if not cells.any():
                continue
            with costmap.using(costmap.clearance_if_open(cells), assumed=cells):
                self.assumed, found = assumed, self._plan(self._squeeze)
            if found not in _NO_ROUTE:
                return found
        return SearchFailure.NO_PATH

    def _plan(self, squeeze: bool) -> Result:
        world, goal = self._world, msgspec.structs.replace(self._goal, x=self.target[0], y=self.target[1])
        reversing = world.odom.forward < -_REVERSING_SPEED
        return world.planner.plan(world.pose, goal, self._tolerance, squeeze=squeeze, reversing=reversing)

    def _cells(self, assumed: Assume) -> np.ndarray:
        """The mask of the cells that are taken to be floor."""
        costmap = self._world.costmap
        cells = movable(costmap.values) if Assume.MOVED in assumed else np.zeros(costmap.kinds.shape, bool)
        if Assume.STALE in assumed:
            window, distances = costmap.around(self._point, _STALE_RADIUS)
            cells[window] |= (
                (costmap.kinds[window] == SOLID) & (costmap.values[window] != DRAWN) & (distances < _STALE_RADIUS)
            )
        if self._confirmed:
            cells.reshape(-1)[costmap.cells_at((np.array(list(self._confirmed)) + 0.5) * costmap.resolution)] = False
        if Assume.UNMAPPED in assumed:
            cells |= costmap.kinds == UNKNOWN
        for point in self._dead_ends:
            window, distances = costmap.around(point, _DEAD_END_RADIUS)
            cells[window] &= distances > _DEAD_END_RADIUS
        return cells

    def _confirm_obstacles_in_view(self) -> None:
        if view := self._world.view():
            cells = np.floor(view.returns_within(_CONFIRM_RANGE) / self._world.costmap.resolution).astype(np.int64)
            self._confirmed.update(map(tuple, (np.unique(cells, axis=0)[:, None] + _BESIDE).reshape(-1, 2).tolist()))
