"""Getting to one goal: planning, watching the route as the map changes, waiting, and giving up."""

import math
from collections.abc import Collection, Hashable, Iterator

import numpy as np

from procs.nodes.planner.costmap.silence import lookahead, speed_limit
from procs.nodes.planner.navigation.route_search import RouteSearch
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import SearchFailure
from procs.nodes.planner.search.global_planner import PlannedPath
from protocol.geometry import length_of
from protocol.messages import GoalType, MissionGoal, PathProgress

_BLOCKED_WAIT = 1.5  # s for something to move on, before going round it
_RETRY_PERIOD = 1.0  # s between searches while there is no route
_IDLE_RETRY_DELAY = 4.0  # s more while the map stays the same
_FIRST_PLAN_WAIT = 2.0  # s for the map to offer a first route
_STALL_TIME, _STALL_DISTANCE = 12.0, 0.5  # s beyond the patience in which the robot must move this far, in m
_MAX_DRIFT = 0.04  # m that a loop closure may move the path before it is planned again
_OFF_ROUTE, _CAR_OFF_ROUTE = 0.35, 0.12  # m
_TRACKED_POINTS = 30  # ahead, among which the robot's place is sought
_CAR_TRACKED_POINTS = 8  # fewer, since a car's path doubles back
_WATCHED_POINTS = 60  # ahead, near which mirrors and glass are looked for
_CAR_TOLERANCE = 0.08  # m
_HOME_ENOUGH = 0.1  # m: a home beside a wall may be nearer to it than the safety gate lets the robot drive
_SLOWEST_SHARE = 0.1  # of top speed: a journey slower than this is going round in circles
_DETOUR, _WAITS = 5.0, 4  # m and spells of patience that the deadline allows on top of the route
_NEWS_M2 = 1.0  # this much new floor renews the deadline
_NEXT_LEG_SHARE = 0.7  # of a leg is driven before the next is planned
_LEG_STEP = 4  # points by which the seen part of a route must grow to be sent again
_TIME_TO_LOOK = 1.5  # s that the seen part of a tentative route must last, so that the robot can still change its way
_LOOKING_SPEED = 0.8  # m/s: the least that this slows it to
_RETHINK_PERIOD, _RETHINK_M2 = 0.5, 0.3  # s and new floor, after both of which a tentative route is planned again
_LOOK_TIME = 3.0  # s at the end of the seen part, for the mapper to clear what has gone
_LOOK_RANGE = 0.3  # m from that end
_LOOK_AHEAD = 6  # points from there to what closes the way


class NavigateToPose:
    """One journey. Call `step` until `arrived` or `failure`.

    The way home waits out `patience` even if it never had a route. With `squeeze` a route may give up a little room.
    With `look`, an ordered goal that the mapped floor does not lead to is tried by tentative routes; see `RouteSearch`.
    With `venture`, so is a goal of exploring. It may pass the barriers, and try the guessed marks, in `without`.
    """

    def __init__(
        self,
        situation: WorldModel,
        goal: MissionGoal,
        tolerance: float,
        patience: float,
        squeeze: bool = True,
        look: bool = True,
        venture: bool = False,
        without: Collection[Hashable] = (),
    ) -> None:
        self.goal, self._world, self._patience = goal, situation, patience
        world = self._world
        self._tolerance = max(tolerance, _CAR_TOLERANCE) if world.planner.hybrid_astar else tolerance
        self._search = RouteSearch(world, goal, self._tolerance, squeeze, look, venture, without)
        self.arrived, self.failure = False, ""
        self.route: PlannedPath | None = None
        self._index = self._sent_until = 0  # of the route's points
        self._checked, self._planned_m2 = -1, 0.0
        self._plan_at = self._free_at = self._moved_at = self._saw_more_at = world.clock
        insist = goal.type is GoalType.RETURN_HOME
        self._give_up_at = world.clock + (patience if insist else min(patience, _FIRST_PLAN_WAIT))
        self._anchor, self._deadline, self._floor_m2 = world.position, math.inf, 0.0

    @property
    def set_out(self) -> bool:
        """Whether there ever was a route."""
        return self._deadline < math.inf

    def step(self) -> None:
        world, publisher = self._world, self._world.publisher
        if self.route and self._is_at_goal(self.route):
            self.arrived = True
            self._search.recheck.step(has_arrived=True)
            return

        # Give up when it gets nowhere.
        if math.dist(self._anchor, world.position) > _STALL_DISTANCE:
            self._anchor, self._moved_at = world.position, world.clock
        if self.route and self._is_stalled():
            self.failure = f"no progress: {publisher.motor.reason or 'the way stays blocked'}"
            return

        # Plan round what blocks the way, and whenever there is no route that holds.
        if publisher.progress is not PathProgress.BLOCKED:
            self._free_at = world.clock
        is_held = world.clock - self._free_at >= _BLOCKED_WAIT
        if world.look_for_panes(self.route.points[self._index :][:_WATCHED_POINTS] if self.route else None, is_held):
            publisher.halt("looking whether that is a mirror or glass")
            self.interrupt()
            return
        self._search.recheck.step()
        if is_held:
            self._free_at = world.clock
            world.mark_what_is_in_view()
            self._plan()
        elif self._is_spoilt(self.route) if self.route else self._is_worth_a_search():
            self._plan()

        # Drive as far and as fast as the seen floor allows.
        if self.route and self._search.assumed:
            world.tread()
            self._extend_leg(self.route)
        if self.route:
            publisher.limit_speed(*self._speed_limits(self.route), self._search.recheck.speed_limit())

    def interrupt(self) -> None:
        """The path was taken away; the next step plans afresh."""
        self.route, self._plan_at, self._checked = None, self._world.clock, -1

    def _is_stalled(self) -> bool:
        return self._world.clock > min(self._deadline, self._moved_at + _STALL_TIME + self._patience)

    def _speed_limits(self, route: PlannedPath) -> Iterator[float | None]:
        world, body = self._world, self._world.settings.body
        ahead = route.points[self._index :][: math.ceil(lookahead(body) / world.costmap.resolution) + 1]
        if not world.costmap.is_proven(ahead).all():
            yield speed_limit(world.view(), ahead, body)
        if self._sent_until < route.waypoints[-1]:
            seen = (self._sent_until - self._index) * world.costmap.resolution
            yield max(_LOOKING_SPEED, round(seen / _TIME_TO_LOOK, 1))

    def _is_worth_a_search(self) -> bool:
        """With no route: soon if the map has changed, and else seldom, since a failing search visits every cell."""
        world = self._world
        delay = 0.0 if self._checked != world.changes or world.clock >= self._give_up_at else _IDLE_RETRY_DELAY
        return world.clock >= self._plan_at + delay

    def _is_at_goal(self, route: PlannedPath) -> bool:
        world, progress = self._world, self._world.publisher.progress
        if self._sent_until < len(route.points) - 1 or not self._search.reaches_goal:
            return False
        if progress is PathProgress.BLOCKED and self.goal.type is GoalType.RETURN_HOME:
            return math.dist(world.position, route.points[-1]) < _HOME_ENOUGH
        return progress is PathProgress.ARRIVED

    def _is_spoilt(self, route: PlannedPath) -> bool:
        """Whether the robot has left the route, has nearly used it up, or the map has closed it."""
        world, publisher, is_car = self._world, self._world.publisher, self._world.planner.hybrid_astar is not None
        if publisher.progress is PathProgress.RECOVERING:
            return False
        ahead = route.points[self._index : self._index + (_CAR_TRACKED_POINTS if is_car else _TRACKED_POINTS)]
        gaps = np.hypot(ahead[:, 0] - world.pose[0], ahead[:, 1] - world.pose[1])
        self._index += int(gaps.argmin())
        allowed = _CAR_OFF_ROUTE + world.settings.planner.padding if is_car else _OFF_ROUTE
        if gaps.min() > allowed or publisher.drift(world.odom.transform) > _MAX_DRIFT:
            return True
        if not (route.is_whole and self._search.reaches_goal):
            at_end = publisher.progress is PathProgress.ARRIVED and self._sent_until == route.waypoints[-1]
            if at_end or self._index >= route.waypoints[-1] * _NEXT_LEG_SHARE:
                return True
        if self._checked == world.changes:
            return False
        has_learnt = world.clock >= self._plan_at and world.costmap.floor_m2 > self._planned_m2 + _RETHINK_M2
        if self._search.assumed and has_learnt:
            return True
        self._checked = world.changes
        world.settle()
        return not self._search.holds(route, self._index)

    def _plan(self) -> None:
        world = self._world
        world.settle()
        found = self._search.find()
        self._index, self._checked = 0, world.changes
        if isinstance(found, SearchFailure):
            self._wait_or_give_up(found)
            return
        if not self.set_out or (self._search.assumed and world.costmap.floor_m2 > self._floor_m2 + _NEWS_M2):
            slowest = _SLOWEST_SHARE * world.settings.body.max_speed
            self._deadline = world.clock + _WAITS * self._patience + (length_of(found.points) + _DETOUR) / slowest
            self._floor_m2 = world.costmap.floor_m2
        self.route, self._give_up_at = found, math.inf
        self._plan_at, self._planned_m2 = world.clock + _RETHINK_PERIOD, world.costmap.floor_m2
        self._send(found, self._search.last_seen(found, 0) if self._search.assumed else len(found.points) - 1)

    def _wait_or_give_up(self, failure: SearchFailure) -> None:
        world = self._world
        self.route, self._plan_at = None, world.clock + _RETRY_PERIOD
        world.publisher.halt(failure)
        # The explorer has just found room to get there, so waiting will not help a car that cannot steer in.
        hopeless = world.planner.hybrid_astar and self.goal.type is GoalType.EXPLORATION and not self.set_out
        if hopeless or world.clock >= self._give_up_at or self._is_stalled() or failure is SearchFailure.GOAL_IN_ZONE:
            failure = self._search.explain(failure)
            # A fresh guess that closes the way is worth waiting for, until it may be tried.
            due = self._search.recheck.next_doubt() if failure is SearchFailure.HAZARD else -math.inf
            self._give_up_at, self._moved_at, self.failure = due, due, "" if due > world.clock else str(failure)
        self._give_up_at = min(self._give_up_at, world.clock + self._patience)

    def _extend_leg(self, route: PlannedPath) -> None:
        """Sends more of a tentative route as it comes into view. Where no more does, that way is given up."""
        world, last = self._world, route.waypoints[-1]
        if self._sent_until == last:
            return
        seen_until = self._search.last_seen(route, self._index)
        if seen_until >= min(self._sent_until + _LEG_STEP, last):
            self._send(route, seen_until)
        elif self._index < self._sent_until and math.dist(world.position, route.points[self._sent_until]) > _LOOK_RANGE:
            self._saw_more_at = world.clock
        elif world.clock > self._saw_more_at + _LOOK_TIME:
            x, y = route.points[min(self._sent_until + _LOOK_AHEAD, last)].tolist()
            self._search.rule_out((x, y))
            self._plan()

    def _send(self, route: PlannedPath, until: int) -> None:
        world = self._world
        self._sent_until, self._saw_more_at = min(until, route.waypoints[-1]), world.clock
        if self._sent_until > self._index or self._sent_until == len(route.points) - 1:
            world.publisher.follow(route.leg(self._index, until), self.goal.theta, self._tolerance)
        else:
            world.publisher.halt("looking whether the way is open")
