"""Finding a route to one goal, with more and more assumptions when the mapped floor offers none.

A route that rests on assumptions is tentative: the robot drives only the part that it has seen, and looks at the rest.
"""

import math
from collections.abc import Collection, Hashable
from enum import Flag, auto

import msgspec
import numpy as np

from procs.nodes.planner.costmap.distance_transform import FLOOR, SOLID, UNKNOWN
from procs.nodes.planner.costmap.view import CostView
from procs.nodes.planner.navigation.recheck import Recheck
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import FLAT_TOLL, SearchFailure
from procs.nodes.planner.search.global_planner import PlannedPath
from protocol.geometry import Point
from protocol.grid import DRAWN, movable
from protocol.messages import GoalType, MissionGoal

_REVERSING_SPEED = 0.03  # m/s
_ASSUMED_TOLL = 3 * FLAT_TOLL  # more, for a cell that is only assumed to be floor
_GUESS_TOLL = 12 * FLAT_TOLL  # and near a guessed mark, so that a route tries no more of them than it must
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
        self,
        world: WorldModel,
        goal: MissionGoal,
        tolerance: float,
        squeeze: bool,
        look: bool,
        venture: bool,
        without: Collection[Hashable] = (),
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
        self.recheck = Recheck(world, without, when_due=look and self._ordered)
        self._leaving = {each for each in without if not isinstance(each, str)}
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
        if self._stops_short and self._world.costmap.room_at(self._point) >= self._world.planner.least_cm:
            return False
        if self.assumed:
            self._confirm_obstacles_in_view()
        view = self._view(self.assumed, self.recheck.lifted(), near=route.probes[first:].reshape(-1, 2))
        return bool(route.is_open(view, first).all())

    def last_seen(self, route: PlannedPath, first: int) -> int:
        """The index up to which a tentative route may be driven now."""
        world, costmap, points = self._world, self._world.costmap, route.points[first:]
        panes = world.marks.panes(self.recheck.lifted())
        if self._off_map and (view := world.view()):
            distances, ranges = np.hypot(*(points - view.origin).T), view.ranges_towards(points)
            seen = distances < np.where(np.isposinf(ranges), _SILENCE_RANGE, ranges)
            seen |= costmap.kinds.reshape(-1)[costmap.cells_at(points)] == FLOOR
            seen |= distances < world.footprint.outer_radius + _SHORTEST_LEG
            seen &= np.hypot(*(points[:, None] - panes).T).min(axis=0, initial=math.inf) > world.planner.turn_cm / 100
        else:
            near = route.probes[first:].reshape(-1, 2)
            seen = route.is_open(self._view(Assume.NOTHING, self.recheck.lifted(), near), first)
        return len(route.points) - 1 if seen.all() else first + max(0, int(seen.argmin()) - 1)

    def rule_out(self, point: Point) -> None:
        """Assumes nothing more round a place that the robot has looked at in vain."""
        self._dead_ends.append(point)
        self.recheck.rule_out(point)

    def explain(self, failure: SearchFailure) -> SearchFailure:
        """The most exact reason for having found no route. It costs a search or two, so ask it once, on giving up."""
        world, costmap = self._world, self._world.costmap
        if failure not in _NO_ROUTE or not self._ordered:
            return failure
        names = {mark.id for mark in world.marks}
        if names and isinstance(self._plan(self._view(Assume.NOTHING, names), self._squeeze), PlannedPath):
            return SearchFailure.HAZARD
        if failure is SearchFailure.NO_PATH or not self._may_leave_map:
            return failure
        view = costmap.view(floor=costmap.kinds == UNKNOWN)
        if (end := world.planner.standing_room(costmap.clamp(self._point), view=view)) is None:
            return SearchFailure.GOAL_INSIDE
        world.planner.flood(end, math.inf, view=view)
        region = world.planner.search.reached
        if (costmap.kinds.reshape(-1)[region] == FLOOR).any() or costmap.touches_rim(region):
            return SearchFailure.GOAL_WALLED_IN
        return SearchFailure.GOAL_INSIDE

    def _goal_is_unmapped(self) -> bool:
        """Whether only unknown cells keep the robot from standing on the goal."""
        costmap, least_cm = self._world.costmap, self._world.planner.least_cm
        if not self._off_map or costmap.kinds.flat[costmap.cell_at(self._point)] != UNKNOWN:
            return False
        return self._view(Assume.UNMAPPED, near=np.array([self._point])).room_at(self._point) >= least_cm

    def _over_mapped_floor(self) -> Result:
        found = self._plan(view := self._view(Assume.NOTHING), squeeze=False)
        if found is SearchFailure.NO_PATH and self._squeeze:
            found = self._plan(view, squeeze=True)
        # Then over the edges that were only guessed, and then over what was touched, which may have gone.
        touches = {mark.id: mark for mark in self.recheck.doubtful() if mark.cause != "pane"}
        for lifted in dict.fromkeys((frozenset(it for it in touches if touches[it].is_edge), frozenset(touches))):
            if found in _NO_ROUTE and lifted and (tried := self._assuming(Assume.NOTHING, lifted)) not in _NO_ROUTE:
                found = tried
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
        guesses, bolder = frozenset(mark.id for mark in self.recheck.doubtful()), likeliest | Assume.MOVED
        attempts = (likeliest, frozenset[str]()), *((it, guesses) for it in (bolder, boldest & ~Assume.STALE, boldest))
        for assumed, lifted in dict.fromkeys(attempts):
            if (found := self._assuming(assumed, lifted)) not in _NO_ROUTE:
                return found
        return SearchFailure.NO_PATH

    def _assuming(self, assumed: Assume, lifted: Collection[str]) -> Result:
        world, cells = self._world, self._cells(assumed, lifted)
        if not (lifted or cells.any()):
            return SearchFailure.NO_PATH
        tolls = cells * np.uint8(_ASSUMED_TOLL)
        tolls.flat[world.costmap.cells_near(world.marks.points(lifted), world.planner.least_cm / 100)] = _GUESS_TOLL
        view = world.costmap.view(without={*self._leaving, *lifted}, floor=cells).with_layers(surcharge=tolls)
        # A squeeze is allowed from the first: a tight gap in sight is a better bet than a long way round the unseen.
        self.assumed, found = assumed, self._plan(view, self._squeeze)
        if isinstance(found, PlannedPath):
            self.recheck.lift(lifted, found.points)
        return found

    def _plan(self, view: CostView, squeeze: bool) -> Result:
        world, goal = self._world, msgspec.structs.replace(self._goal, x=self.target[0], y=self.target[1])
        return world.planner.plan(
            world.pose, goal, self._tolerance, squeeze, world.odom.forward < -_REVERSING_SPEED, view
        )

    def _view(self, assumed: Assume, lifted: Collection[str] = (), near: np.ndarray | None = None) -> CostView:
        floor = self._cells(assumed, lifted) if assumed else None
        return self._world.costmap.view(without={*self._leaving, *lifted}, floor=floor, near=near)

    def _cells(self, assumed: Assume, lifted: Collection[str]) -> np.ndarray:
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
        if lifted:
            cells |= self._world.marks.pane_cells(costmap, lifted)
        for point in self._dead_ends:
            window, distances = costmap.around(point, _DEAD_END_RADIUS)
            cells[window] &= distances > _DEAD_END_RADIUS
        return cells

    def _confirm_obstacles_in_view(self) -> None:
        if view := self._world.view():
            cells = np.floor(view.returns_within(_CONFIRM_RANGE) / self._world.costmap.resolution).astype(np.int64)
            self._confirmed.update(map(tuple, (np.unique(cells, axis=0)[:, None] + _BESIDE).reshape(-1, 2).tolist()))
