"""Exploring: find the frontiers, go to one, keep checking it, and know when none is left."""

import math
from collections import Counter

from procs.nodes.planner.exploration.blacklist import Blacklist
from procs.nodes.planner.exploration.frontiers import Frontier
from procs.nodes.planner.exploration.strategies import Nearest, Tour
from procs.nodes.planner.exploration.survey import Survey
from procs.nodes.planner.exploration.ventures import Ventures
from procs.nodes.planner.navigation.navigate_to_pose import NavigateToPose
from procs.nodes.planner.navigation.world_model import WorldModel
from protocol.geometry import Point, wrap
from protocol.messages import GoalType, MissionGoal

_VIEW_TOLERANCE, _CAR_VIEW_TOLERANCE = 0.12, 0.25  # m from a viewpoint
_TURN_COST_FACTOR = 1.5  # a turn on the spot also costs stopping and starting
_RETHINK_PERIOD, _RETHINK_GROWTH_M2 = 3.0, 0.5  # s and new floor, after both of which the goal is chosen again
_COMMIT_TIME, _COMMIT_RANGE = 1.4, 1.0  # s for which a goal farther than this, in m, is kept unchecked
_SAME_GOAL = 0.4  # m
_LONGEST_SWITCH = 6.0  # m: a goal is not given up for a farther one beyond this, or the robot would shuttle
_LOOK_TIME = 0.7  # s at the viewpoint, for the map to catch up
_GOAL_PATIENCE = 3.0  # s to wait for the way to one frontier
_RETRY_DELAY = 20.0  # s before a frontier is tried again that something was in the way of
_START_PATIENCE = 5.0  # s for the first scans to show a frontier
_CAR_FIRST_LOOK = 1.0  # s: the first scans leave unknown specks that a car could not steer between
_AT_START = 0.3  # m
_EMPTY_SEARCHES, _EMPTY_PERIOD = 3, 0.4  # surveys in a row, this many s apart, that must find nothing
_LEAST_GAIN_M2 = 0.01
_SAME_BARRIER = 1.0  # m


class Explorer:
    """Call `step` until `finished`; then `failure` is empty unless it was held at the start or by a search limit.

    `openings` are the ways to more floor that it has had to leave, and `unreachable` is their released name.
    """

    def __init__(self, situation: WorldModel, blacklist: Blacklist, home: Point, counts: Counter[str]) -> None:
        world = situation
        self._world, self._blacklist, self._home, self._counts = world, blacklist, home, counts
        body, car = world.settings.body, world.planner.hybrid_astar
        turn_cost = 2 * car.turning_radius if car else _TURN_COST_FACTOR * body.max_speed / body.max_turn_rate
        self._strategy = Tour(world.planner, turn_cost) if world.settings.planner.strategy == "tour" else Nearest()
        self._ventures = Ventures(world, home)
        self._survey = Survey(world, blacklist, home, self._strategy, self._ventures)
        self._tolerance = _CAR_VIEW_TOLERANCE if car else _VIEW_TOLERANCE
        self.journey: NavigateToPose | None = None
        self.frontiers: tuple[Point, ...] = ()
        self.openings: tuple[Point, ...] = ()
        self.finished, self.failure = False, ""
        self._target: Frontier | None = None  # none on a venture
        self._earliest_end = world.clock + _START_PATIENCE
        self._search_at = world.clock + (_CAR_FIRST_LOOK if car else 0.0)
        self._has_left, self._last_failure = False, ""
        self._empty_searches, self._empty_since = 0, math.inf
        self._barrier: Frontier | None = None  # the last target that was one
        self._checked_barriers: list[Point] = []
        self._looked_at, self._chosen_at, self._floor_m2, self._checked = math.inf, 0.0, 0.0, -1

    @property
    def unreachable(self) -> tuple[Point, ...]:
        return self.openings

    def step(self) -> None:
        world = self._world
        self._has_left = self._has_left or math.dist(world.position, self._home) > _AT_START
        if self._survey.revisits:
            self._survey.revisits.look()

        # Judge the present goal, and choose another when it is done with or the map has grown.
        if self._needs_new_goal():
            self._choose()

        # Drive.
        if self.journey and not self.journey.arrived:
            self.journey.step()

    def _needs_new_goal(self) -> bool:
        world, target, journey = self._world, self._target, self.journey
        if journey is None:
            return world.clock >= self._search_at
        if target is None:
            return journey.arrived or bool(journey.failure)
        if self._is_gone(target):
            # One that went with no floor gained may be a flicker of the map, and come back for ever.
            if world.costmap.floor_m2 < self._floor_m2 + _LEAST_GAIN_M2 and len(target.cells):
                self._blacklist.add(target, world.clock)
            self._target = None
            return True
        if journey.failure:
            self._last_failure = journey.failure
            self._give_up(target, world.clock + _RETRY_DELAY if journey.set_out else None)
            return True
        if journey.arrived:
            self._looked_at = min(self._looked_at, world.clock + _LOOK_TIME)
            if world.clock < self._looked_at:
                return False
            self._give_up(target, None)
            return not self._venture_beyond(target)
        return world.clock >= self._search_at and world.costmap.floor_m2 > self._floor_m2 + _RETHINK_GROWTH_M2

    def _is_gone(self, target: Frontier) -> bool:
        """A far one is checked late: a frontier that recedes would cost a search at every update of the map."""
        world = self._world
        young = world.clock < self._chosen_at + _COMMIT_TIME
        if self._checked == world.changes or (young and math.dist(target.view, world.position) > _COMMIT_RANGE):
            return False
        self._checked = world.changes
        return not self._survey.remains(target)

    def _give_up(self, target: Frontier, retry_at: float | None) -> None:
        self._counts["goals_blacklisted"] += 1
        if target is self._barrier:
            self._checked_barriers.append(target.aim)
        self._target = None
        if self._survey.revisits and not len(target.cells):
            self._survey.revisits.strike_off(target)
        else:
            self._blacklist.add(target, retry_at)

    def _venture_beyond(self, frontier: Frontier) -> bool:
        if (beyond := self._ventures.beyond(frontier)) is None:
            return False
        self._counts["ventures"] += 1
        goal = MissionGoal(GoalType.EXPLORATION, *beyond)
        self.journey = NavigateToPose(self._world, goal, self._tolerance, _GOAL_PATIENCE, venture=True)
        return True

    def _choose(self) -> None:
        world, survey = self._world, self._survey
        world.settle()
        self._search_at, self._floor_m2 = world.clock + _RETHINK_PERIOD, world.costmap.floor_m2

        # Go to a frontier that is worth the way.
        candidates = survey.candidates()
        self.frontiers = tuple(frontier.aim for frontier in candidates)
        if candidates:
            self._empty_searches, self._empty_since, self._earliest_end = 0, math.inf, -math.inf
            self._head_for(self._strategy.choose(candidates, world.pose, self._home))
            return

        # Or else try harder at a gap with a room behind it.
        self._empty_since, self.failure = min(self._empty_since, world.clock), survey.failure
        barriers = [] if self.failure else survey.barriers()
        self.openings = survey.openings(barriers)
        if beyond := survey.through_a_squeeze(barriers):
            self._head_for(self._strategy.choose(beyond, world.pose, self._home))
            return

        if survey.doubt_a_jolt(self.openings):
            self._target, self.journey, self._search_at = None, None, world.clock
            return

        # Or else see whether such a gap has opened, and give it time to.
        patience = world.settings.planner.patience
        barriers = list(filter(survey.may_open, barriers)) if world.clock < self._empty_since + patience else []
        if self._check_one_of(barriers):
            return
        self._target = self.journey = None
        if survey.awaits_retry or any(world.clock < survey.closed_since(each) + patience for each in barriers):
            world.publisher.halt("waiting for a blocked way to open")
            return

        # Or else finish.
        self._count_empty_search()

    def _check_one_of(self, barriers: list[Frontier]) -> bool:
        """Drives up to the nearest that it has not been to: only from close by will the map show that it has gone."""
        for barrier in sorted(barriers, key=lambda each: each.distance):
            is_new = all(math.dist(barrier.aim, other) >= _SAME_BARRIER for other in self._checked_barriers)
            if is_new and barrier.distance < math.inf and self._survey.allows(barrier):
                self._target = self._target if self._target is self._barrier else None
                self._head_for(barrier)
                self._barrier = self._target
                return True
        return False

    def _count_empty_search(self) -> None:
        world = self._world
        world.publisher.halt("looking for somewhere new")
        self._empty_searches += 1
        self._search_at = world.clock + _EMPTY_PERIOD
        self.finished = self._empty_searches >= _EMPTY_SEARCHES and world.clock >= self._earliest_end
        if self.finished and self._last_failure and not self._has_left:
            self.failure = self.failure or f"the robot could not leave its start ({self._last_failure})"

    def _head_for(self, chosen: Frontier) -> None:
        world = self._world
        if self._target and (
            math.dist(chosen.view, self._target.view) < _SAME_GOAL
            or chosen.distance > max(_LONGEST_SWITCH, math.dist(world.position, self._target.view))
        ):
            return
        self._counts["goals"] += 1
        goal = MissionGoal(GoalType.EXPLORATION, *chosen.view, self._heading_to_see(chosen))
        self._target, self._looked_at, self._chosen_at = chosen, math.inf, world.clock
        self.journey = NavigateToPose(world, goal, self._tolerance, _GOAL_PATIENCE, squeeze=self._survey.squeezing)

    def _heading_to_see(self, frontier: Frontier) -> float | None:
        """The heading that turns the lidar's blind sector, if it has one, away from the frontier."""
        blind = self._world.blind_side()
        if blind is None or self._world.planner.hybrid_astar:
            return None
        (x, y), (view_x, view_y) = frontier.aim, frontier.view
        return wrap(math.atan2(y - view_y, x - view_x) + math.pi - blind)
