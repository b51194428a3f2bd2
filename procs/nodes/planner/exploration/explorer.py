"""Exploring: find the frontiers, go to one, keep checking it, and know when none is left."""

import math
from collections import Counter
from collections.abc import Collection

from procs.nodes.planner.exploration.frontiers import Frontier
from procs.nodes.planner.exploration.ledger import Ledger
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


class Explorer:
    """Call `step` until `finished`; then `failure` is empty unless it was held at the start or by a search limit.

    `openings` are the ways to more floor that it has had to leave.
    """

    def __init__(self, situation: WorldModel, blacklist: Ledger, home: Point, counts: Counter[str]) -> None:
        world = situation
        self._world, self._ledger, self._home, self._counts = world, blacklist, home, counts
        body, car = world.settings.body, world.planner.hybrid_astar
        turn_cost = 2 * car.turning_radius if car else _TURN_COST_FACTOR * body.max_speed / body.max_turn_rate
        self._strategy = Tour(world.planner, turn_cost) if world.settings.planner.strategy == "tour" else Nearest()
        self._ventures = Ventures(world, home, blacklist)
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
        self._tries_guesses = False  # on the way to the target
        self._looked_at, self._chosen_at, self._floor_m2, self._checked = math.inf, 0.0, 0.0, -1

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
            if world.costmap.floor_m2 < self._floor_m2 + _LEAST_GAIN_M2 and target.kind != "revisit":
                self._ledger.add(target, world.clock)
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
        if self._tries_guesses:
            self._ledger.note("guess", self._world.position)
        self._ledger.add(target, retry_at)
        self._target = None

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

        # Or else look again at a guess that closes the way to one.
        beyond, guesses = survey.past_guesses(barriers)
        if beyond:
            self._head_for(_nearest(beyond), guesses)
            return

        # Or else see whether such a gap has opened, which the map shows only from close by, and give it time to.
        patience = world.settings.planner.patience
        barriers = list(filter(survey.may_open, barriers)) if world.clock < self._empty_since + patience else []
        unseen = [it for it in barriers if it.distance < math.inf and survey.allows(it)] or survey.before_old_panes()
        if unseen:
            self._head_for(_nearest(unseen))
            return
        self._target = self.journey = None
        if survey.awaits_retry or any(world.clock < survey.closed_since(each) + patience for each in barriers):
            world.publisher.halt("waiting for a blocked way to open")
            return

        # Or else finish.
        self._count_empty_search()

    def _count_empty_search(self) -> None:
        world = self._world
        world.publisher.halt("looking for somewhere new")
        self._empty_searches += 1
        self._search_at = world.clock + _EMPTY_PERIOD
        self.finished = self._empty_searches >= _EMPTY_SEARCHES and world.clock >= self._earliest_end
        if self.finished and self._last_failure and not self._has_left:
            self.failure = self.failure or f"the robot could not leave its start ({self._last_failure})"

    def _head_for(self, chosen: Frontier, guesses: Collection[str] = ()) -> None:
        world, old = self._world, self._target
        if old and (old.kind == chosen.kind or chosen.kind != "barrier"):
            is_far = chosen.distance > max(_LONGEST_SWITCH, math.dist(world.position, old.view))
            if is_far or math.dist(chosen.view, old.view) < _SAME_GOAL:
                return
        self._counts["goals"] += 1
        goal = MissionGoal(GoalType.EXPLORATION, *chosen.view, self._heading_to_see(chosen))
        self._target, self._tries_guesses = chosen, bool(guesses)
        self._looked_at, self._chosen_at = math.inf, world.clock
        self.journey = NavigateToPose(
            world, goal, self._tolerance, _GOAL_PATIENCE, self._survey.squeezing, without=guesses
        )

    def _heading_to_see(self, frontier: Frontier) -> float | None:
        """The heading that turns the lidar's blind sector, if it has one, away from the frontier."""
        blind = self._world.blind_side()
        if blind is None or self._world.planner.hybrid_astar:
            return None
        (x, y), (view_x, view_y) = frontier.aim, frontier.view
        return wrap(math.atan2(y - view_y, x - view_x) + math.pi - blind)


def _nearest(goals: list[Frontier]) -> Frontier:
    return min(goals, key=lambda goal: goal.distance)
