"""Exploring: find the frontiers, go to one, keep checking it, and know when none is left."""

import math
from collections import Counter

from procs.nodes.planner.astar import SearchFailure
from procs.nodes.planner.exploration.barriers import find_barriers
from procs.nodes.planner.exploration.blacklist import Blacklist
from procs.nodes.planner.exploration.frontiers import SIGHT, Frontier, FrontierFinder
from procs.nodes.planner.exploration.strategies import Nearest, Tour
from procs.nodes.planner.navigate_to_pose import NavigateToPose
from procs.nodes.planner.world_model import WorldModel
from protocol.geometry import Point, wrap
from protocol.messages import GoalType, MissionGoal

_NEAR = 14.0  # of driving; the whole map is searched only when nothing lies within it
_VIEW_ROOM_CM = 12  # beyond the least that the robot needs
_VIEW_TOLERANCE, _CAR_VIEW_TOLERANCE = 0.12, 0.25
_RETHINK_PERIOD, _RETHINK_GROWTH_M2 = 3.0, 0.5
_COMMIT_TIME, _COMMIT_RANGE = 1.4, 1.0
_SAME_GOAL = 0.4
_LONGEST_SWITCH = 6.0  # a goal is not given up for a farther one beyond this, or the robot would shuttle between them
_LOOK_TIME = 0.7  # at the viewpoint, for the map to catch up
_GOAL_PATIENCE, _RETRY_DELAY = 3.0, 20.0
_START_PATIENCE = 5.0
_CAR_FIRST_LOOK = 1.0  # the first scans leave unknown specks that a car could not steer between
_AT_START = 0.3
_EMPTY_SEARCHES, _EMPTY_PERIOD = 3, 0.4
_LEAST_GAIN_M2 = 0.01


class Explorer:
    """Call `step` until `finished`; then `failure` is empty unless it was held at the start or by a search limit."""

    def __init__(self, world: WorldModel, blacklist: Blacklist, home: Point, counts: Counter[str]) -> None:
        self._world, self._blacklist, self._home, self._counts = world, blacklist, home, counts
        planner, body, settings = world.planner, world.settings.body, world.settings.planner
        self._finder = FrontierFinder(planner.costmap, settings.min_frontier, planner.turn_cm + _VIEW_ROOM_CM)
        turn_cost = (
            2 * planner.hybrid_astar.turning_radius
            if planner.hybrid_astar
            else 1.5 * body.max_speed / body.max_turn_rate
        )
        self._strategy = Tour(planner, turn_cost) if settings.strategy == "tour" else Nearest()
        self.journey: NavigateToPose | None = None
        self.frontiers: tuple[Point, ...] = ()
        self.unreachable: tuple[Point, ...] = ()
        self.openings: tuple[Point, ...] = ()  # ways to more floor that it has had to leave
        self.finished, self.failure = False, ""
        self._target: Frontier | None = None
        self._earliest_end = world.clock + _START_PATIENCE
        self._search_at = world.clock + (_CAR_FIRST_LOOK if planner.hybrid_astar else 0.0)
        self._has_left, self._last_failure = False, ""
        self._empty_searches, self._empty_since = 0, math.inf
        self._looked_at, self._chosen_at, self._floor_m2, self._checked = math.inf, 0.0, 0.0, -1
        self._waiting = self._cut_off = False
        self._left_over: list[Frontier] = []

    def step(self) -> None:
        world, target, journey = self._world, self._target, self.journey
        self._has_left = self._has_left or math.dist(world.position, self._home) > _AT_START
        if target is None or journey is None:
            if world.clock >= self._search_at:
                self._choose()
        elif self._is_gone(target):
            # One that went with no floor gained may be a flicker of the map, and come back for ever.
            if world.costmap.floor_m2 < self._floor_m2 + _LEAST_GAIN_M2:
                self._blacklist.add(target, world.clock)
            self._drop_target()
        elif journey.failure:
            self._last_failure = journey.failure
            self._ban(target, world.clock + _RETRY_DELAY if journey.set_out else None)
        elif journey.arrived:
            self._looked_at = min(self._looked_at, world.clock + _LOOK_TIME)
            if world.clock >= self._looked_at:
                self._ban(target, None)
        elif world.clock >= self._search_at and world.costmap.floor_m2 > self._floor_m2 + _RETHINK_GROWTH_M2:
            self._choose()
        if self.journey and not self.journey.arrived:
            self.journey.step()

    def _is_gone(self, target: Frontier) -> bool:
        """A far one is checked late: a frontier that recedes would cost a search at every update of the map."""
        world = self._world
        young = world.clock < self._chosen_at + _COMMIT_TIME
        if self._checked == world.changes or (young and math.dist(target.view, world.position) > _COMMIT_RANGE):
            return False
        self._checked = world.changes
        return not self._finder.remains(target)

    def _ban(self, target: Frontier, retry_at: float | None) -> None:
        self._counts["goals_blacklisted"] += 1
        self._blacklist.add(target, retry_at)
        self._drop_target()

    def _drop_target(self) -> None:
        self._target = self.journey = None
        self._choose()

    def _choose(self) -> None:
        world = self._world
        world.settle()
        self._search_at, self._floor_m2 = world.clock + _RETHINK_PERIOD, world.costmap.floor_m2
        if candidates := self._survey():
            self._empty_searches, self._empty_since, self._earliest_end = 0, math.inf, -math.inf
            self._head_for(self._strategy.choose(candidates, world.pose, self._home))
        else:
            self._come_up_empty()

    def _head_for(self, chosen: Frontier) -> None:
        world = self._world
        if self._target and (
            math.dist(chosen.view, self._target.view) < _SAME_GOAL
            or chosen.distance > max(_LONGEST_SWITCH, math.dist(world.position, self._target.view))
        ):
            return
        self._counts["goals"] += 1
        tolerance = _CAR_VIEW_TOLERANCE if world.planner.hybrid_astar else _VIEW_TOLERANCE
        goal = MissionGoal(GoalType.EXPLORATION, *chosen.view, self._heading_to_see(chosen))
        self._target, self._looked_at, self._chosen_at = chosen, math.inf, world.clock
        self.journey = NavigateToPose(world, goal, tolerance, _GOAL_PATIENCE, squeeze=self._cut_off)

    def _survey(self) -> list[Frontier]:
        """The frontiers worth going to: near the robot, or else anywhere, or else through a squeeze."""
        world, planner = self._world, self._world.planner
        outcome, self._cut_off = planner.flood(world.position, _NEAR), False
        if outcome is not SearchFailure.START_BLOCKED and (candidates := self._sift(_NEAR + SIGHT, outcome)):
            return candidates
        outcome = outcome or planner.flood(world.position, math.inf)
        if outcome is SearchFailure.NO_PATH and not planner.has_reached(self._home):
            outcome, self._cut_off = planner.flood(world.position, math.inf, squeeze=True), True
        self.failure = "" if outcome is SearchFailure.NO_PATH else str(outcome)
        return [] if outcome is SearchFailure.START_BLOCKED else self._sift(math.inf, outcome)

    def _sift(self, reach: float, flood_outcome: SearchFailure | None) -> list[Frontier]:
        world, candidates, left_over = self._world, [], []
        self._waiting = False
        for frontier in self._finder.find(world.planner.search, world.position, reach):
            if world.zones_at(frontier.aim):
                continue
            if frontier.distance == math.inf or not self._strategy.wants(frontier):
                left_over.append(frontier)
            elif (until := self._blacklist.barred_until(frontier)) <= world.clock:
                candidates.append(frontier)
            else:
                self._waiting |= until < math.inf
                left_over.append(frontier)
        self.frontiers = tuple(frontier.aim for frontier in candidates)
        if flood_outcome is SearchFailure.NO_PATH:
            self._left_over, self.unreachable = left_over, tuple(frontier.aim for frontier in left_over)
        return candidates

    def _come_up_empty(self) -> None:
        world = self._world
        self._empty_since = min(self._empty_since, world.clock)
        barriers = [] if self.failure else self._barriers()
        self.openings = tuple(barrier.aim for barrier in barriers)
        if beyond := self._squeeze_past(barriers):
            self._cut_off = True
            self._head_for(self._strategy.choose(beyond, world.pose, self._home))
            return
        if world.clock >= self._empty_since + world.settings.planner.patience:
            barriers = []
        for barrier in barriers:
            # Only from close by will the map show that it has gone.
            if barrier.distance < math.inf and self._is_allowed(barrier):
                self._head_for(barrier)
                return
        self._target = self.journey = None
        self._empty_searches += 1
        if self._waiting or barriers:
            world.publisher.halt("waiting for a blocked way to open")
            return
        world.publisher.halt("looking for somewhere new")
        self._search_at = world.clock + _EMPTY_PERIOD
        self.finished = self._empty_searches >= _EMPTY_SEARCHES and world.clock >= self._earliest_end
        if self.finished and self._last_failure and not self._has_left:
            self.failure = self.failure or f"the robot could not leave its start ({self._last_failure})"

    def _barriers(self) -> list[Frontier]:
        """Not those of a keep-out zone, which will not open."""
        world, planner = self._world, self._world.planner
        barriers = find_barriers(planner, self._left_over, planner.costmap.cell_at(world.position))
        return [barrier for barrier in barriers if not world.zones_at(barrier.aim, planner.least_cm / 100)]

    def _squeeze_past(self, barriers: list[Frontier]) -> list[Frontier]:
        """Walls are thicker on the map than they are, so a gap may do after all. A car might not get back out."""
        world, planner = self._world, self._world.planner
        if not barriers or planner.hybrid_astar:
            return []
        planner.flood(world.position, math.inf, squeeze=True)
        behind = {tuple(cell) for barrier in barriers for cell in barrier.cells.tolist()}
        return [
            frontier
            for frontier in self._finder.find(planner.search, world.position, math.inf)
            if frontier.distance < math.inf
            and tuple(frontier.cells[0].tolist()) in behind
            and self._is_allowed(frontier)
        ]

    def _is_allowed(self, frontier: Frontier) -> bool:
        return self._blacklist.barred_until(frontier) <= self._world.clock

    def _heading_to_see(self, frontier: Frontier) -> float | None:
        """A lidar with a blind sector turns it away from the frontier."""
        blind = self._world.blind_side()
        if blind is None or self._world.planner.hybrid_astar:
            return None
        (x, y), (view_x, view_y) = frontier.aim, frontier.view
        return wrap(math.atan2(y - view_y, x - view_x) + math.pi - blind)
