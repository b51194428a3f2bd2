"""Getting to one goal: planning, watching the route as the map changes, waiting, and giving up."""

import functools
import math
from collections.abc import Callable

import numpy as np

from procs.nodes.planner.astar import SearchFailure
from procs.nodes.planner.global_planner import PlannedPath
from procs.nodes.planner.world_model import WorldModel
from protocol.messages import GoalType, MissionGoal, PathProgress

_BLOCKED_WAIT = 1.5  # for something to move on, before going round it
_RETRY_PERIOD = 1.0
_FIRST_PLAN_WAIT = 2.0
_STALL_TIME, _STALL_DISTANCE = 12.0, 0.5
_OBSTRUCTION_TRUST = 30.0
_MAX_DRIFT = 0.04
_OFF_ROUTE, _CAR_OFF_ROUTE = 0.35, 0.12
_CAR_TOLERANCE = 0.08
_HOME_ENOUGH = 0.1  # a home beside a wall may be nearer to it than the safety gate lets the robot drive
_SLOWEST_SHARE = 0.1  # of top speed: a journey slower than this is going round in circles


class NavigateToPose:
    """Call `step` until `arrived` or `failure`.

    The way home waits out `patience` even if it never had a route. Exploration gives up room only with `squeeze`.
    """

    def __init__(
        self, situation: WorldModel, goal: MissionGoal, tolerance: float, patience: float, squeeze: bool = True
    ) -> None:
        self.goal, self._situation, self._patience, self._squeeze = goal, situation, patience, squeeze
        insist = goal.type is GoalType.RETURN_HOME
        self._tolerance = max(tolerance, _CAR_TOLERANCE) if situation.router.lattice else tolerance
        self.arrived, self.failure = False, ""
        self.route: PlannedPath | None = None
        self._index = self._checked = 0
        self._plan_at = self._free_at = self._moved_at = situation.clock
        self._give_up_at = situation.clock + (patience if insist else min(patience, _FIRST_PLAN_WAIT))
        self._anchor, self._deadline = situation.position, math.inf

    @property
    def set_out(self) -> bool:
        """Whether there ever was a route."""
        return self._deadline < math.inf

    def step(self) -> None:
        situation, pilot = self._situation, self._situation.pilot
        if self.route and self.route.is_whole and self._is_at_end(self.route):
            self.arrived = True
            return
        if pilot.progress is not PathProgress.BLOCKED:
            self._free_at = situation.clock
        if math.dist(self._anchor, situation.position) > _STALL_DISTANCE:
            self._anchor, self._moved_at = situation.position, situation.clock
        if situation.clock > min(self._deadline, self._moved_at + _STALL_TIME + self._patience):
            self.failure = f"no progress: {pilot.motor.reason or 'the way stays blocked'}"
        elif situation.clock - self._free_at >= _BLOCKED_WAIT:
            situation.mark_what_is_in_view()
            self._free_at = situation.clock
            self._plan()
        elif self._is_spoilt(self.route) if self.route else situation.clock >= self._plan_at:
            self._plan()

    def interrupt(self) -> None:
        """The path was taken away; the next step plans afresh."""
        self.route, self._plan_at = None, self._situation.clock

    def _is_at_end(self, route: PlannedPath) -> bool:
        situation, progress = self._situation, self._situation.pilot.progress
        if progress is PathProgress.BLOCKED and self.goal.type is GoalType.RETURN_HOME:
            return math.dist(situation.position, route.points[-1]) < _HOME_ENOUGH
        return progress is PathProgress.ARRIVED

    def _is_spoilt(self, route: PlannedPath) -> bool:
        situation, router = self._situation, self._situation.router
        if situation.pilot.progress is PathProgress.RECOVERING:
            return False
        ahead = route.points[self._index : self._index + (8 if router.lattice else 30)]
        gaps = np.hypot(ahead[:, 0] - situation.pose[0], ahead[:, 1] - situation.pose[1])
        self._index += int(gaps.argmin())
        allowed = _CAR_OFF_ROUTE + situation.settings.planner.padding if router.lattice else _OFF_ROUTE
        if gaps.min() > allowed or situation.pilot.drift(situation.odom.transform) > _MAX_DRIFT:
            return True
        if not route.is_whole and (
            self._index >= route.waypoints[-1] * 0.7 or situation.pilot.progress is PathProgress.ARRIVED
        ):
            return True
        if self._checked == situation.changes:
            return False
        self._checked = situation.changes
        situation.settle()
        return not router.holds(route, self._index)

    def _plan(self) -> None:
        situation = self._situation
        situation.settle()
        found = self._find_route()
        self._index, self._checked = 0, situation.changes
        if isinstance(found, SearchFailure):
            self.route, self._plan_at = None, situation.clock + _RETRY_PERIOD
            situation.pilot.halt(found)
            # The explorer has just found room to get there, so waiting will not help a car that cannot steer in.
            hopeless = situation.router.lattice and self.goal.type is GoalType.EXPLORATION and not self.set_out
            if hopeless or situation.clock >= self._give_up_at or found is SearchFailure.GOAL_IN_ZONE:
                self.failure = str(found)
            self._give_up_at = min(self._give_up_at, situation.clock + self._patience)
            return
        if not self.set_out:
            length = float(np.hypot(*np.diff(found.points, axis=0).T).sum())
            slowest = _SLOWEST_SHARE * situation.settings.body.max_speed
            self._deadline = situation.clock + 4 * self._patience + (length + 5) / slowest
        self.route, self._give_up_at = found, math.inf
        situation.pilot.follow(found, self.goal.theta, self._tolerance)

    def _find_route(self) -> PlannedPath | SearchFailure:
        situation, router = self._situation, self._situation.router
        if situation.zones_at((self.goal.x, self.goal.y)):
            return SearchFailure.GOAL_IN_ZONE
        reversing = situation.odom.forward < -0.03
        plan = functools.partial(router.plan, situation.pose, self.goal, self._tolerance, reversing=reversing)
        found = plan()
        if found is SearchFailure.NO_PATH and self._squeeze:
            found = plan(squeeze=True)
        if found is SearchFailure.NO_PATH and self.goal.type is not GoalType.EXPLORATION:
            found = self._doubt_old_obstructions(plan)
        return found

    def _doubt_old_obstructions(self, plan: Callable[[], PlannedPath | SearchFailure]) -> PlannedPath | SearchFailure:
        """Those that close the only way are forgotten: they may have been cleared away, or never have been there."""
        situation, spots = self._situation, self._situation.obstructions
        fresh = tuple(spot for spot in spots if situation.clock - spot.since < _OBSTRUCTION_TRUST)
        if len(fresh) == len(spots):
            return SearchFailure.NO_PATH
        situation.remember(fresh)
        found = plan()
        if isinstance(found, PlannedPath):
            room, points = situation.router.turn_cm / 100 + situation.terrain.resolution, found.points
            spots = tuple(spot for spot in spots if spot in fresh or np.hypot(*(points - spot[:2]).T).min() > room)
        situation.remember(spots)
        return found
