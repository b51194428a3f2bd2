"""The survey: which frontiers are worth going to now, and what is left when none is."""

import math

import numpy as np

from procs.nodes.planner.costmap.marks import middle_of
from procs.nodes.planner.exploration.barriers import find_barriers
from procs.nodes.planner.exploration.frontiers import SIGHT, Frontier, FrontierFinder
from procs.nodes.planner.exploration.ledger import Ledger
from procs.nodes.planner.exploration.revisits import Revisits, spots_within_flood
from procs.nodes.planner.exploration.strategies import Nearest, Tour
from procs.nodes.planner.exploration.ventures import Ventures
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import UNREACHED, SearchFailure
from protocol.geometry import Point
from protocol.marks import POLICY

_NEAR = 14.0  # m of driving; the whole map is searched only when nothing lies within it
_VIEW_ROOM_CM = 12  # that a viewpoint should have, beyond what the robot needs to turn
_NARROWEST_OPENING = 0.5  # m: a shorter frontier that was given up is not worth reporting
_AT_BARRIER = 0.5  # m: a hidden obstacle this near a barrier is what makes it one
_BEFORE_PANE = 0.3  # m beyond the footprint, from which a pane is looked at
_SAME_OPENING = 1.5  # m
_CLOSED_CELL = 1.0  # m: frontiers this near share the time at which they were first found cut off
_MAX_CLOSED = 5000


class Survey:
    """After `candidates`, `failure` names a search limit, and `squeezing` says that they lie beyond a tight spot."""

    def __init__(
        self, world: WorldModel, ledger: Ledger, home: Point, strategy: Tour | Nearest, ventures: Ventures
    ) -> None:
        self._world, self._ledger, self._home = world, ledger, home
        self._strategy, self._ventures = strategy, ventures
        room_cm, least_cm = world.planner.turn_cm + _VIEW_ROOM_CM, world.planner.least_cm
        self._finder = FrontierFinder(world.costmap, world.settings.planner.min_frontier, room_cm, least_cm)
        world.settle()
        self.revisits = Revisits(world) if world.in_saved_map else None
        self.failure, self.squeezing = "", False
        self.awaits_retry = False  # a frontier is barred only for a while
        self._cut_off: list[Frontier] = []  # the robot cannot get within sight of these
        self._given_up: list[Frontier] = []  # it could, but they are blacklisted or out of range
        self._closed_since: dict[tuple[float, float], float] = {}

    def candidates(self) -> list[Frontier]:
        """The frontiers worth going to: near the robot, or else anywhere, or else through a squeeze."""
        world, planner = self._world, self._world.planner
        outcome, self.squeezing = planner.flood(world.position, _NEAR), False
        if outcome is not SearchFailure.START_BLOCKED and (found := self._sift(_NEAR + SIGHT, outcome)):
            return found
        outcome = outcome or planner.flood(world.position, math.inf)
        if outcome is SearchFailure.NO_PATH and not planner.has_reached(self._home):
            outcome, self.squeezing = planner.flood(world.position, math.inf, squeeze=True), True
        self.failure = "" if outcome is SearchFailure.NO_PATH else str(outcome)
        return [] if outcome is SearchFailure.START_BLOCKED else self._sift(math.inf, outcome)

    def remains(self, frontier: Frontier) -> bool:
        if self.revisits and frontier.kind == "revisit":
            return self.revisits.remains(frontier)
        return frontier.kind == "pane" or self._finder.remains(frontier)

    def barriers(self) -> list[Frontier]:
        """Gaps with a room behind them, but for zones and panes. Call it after a survey that found nothing."""
        world, planner = self._world, self._world.planner
        barriers = find_barriers(planner, self._cut_off, planner.costmap.cell_at(world.position))
        return [
            barrier
            for barrier in barriers
            if not world.zones_at(barrier.aim, planner.least_cm / 100)
            and not any(mark.cause == "pane" for mark in world.marks.near(barrier.aim, _AT_BARRIER))
        ]

    def may_open(self, barrier: Frontier) -> bool:
        """Whether it is not made by a drop or a bump that the robot remembers."""
        return not any(POLICY[mark.cause].saved for mark in self._world.marks.near(barrier.aim, _AT_BARRIER))

    def past_guesses(self, barriers: list[Frontier]) -> tuple[list[Frontier], set[str]]:
        """Frontiers that only guessed marks keep the robot from, and those marks.

        An opening is worth trying any. Less than that is worth only a jolt, which may have been a sill.
        """
        world, planner = self._world, self._world.planner
        untried = [it for it in world.marks.guesses if not self._ledger.has_tried("guess", middle_of(it))]
        guesses = [mark for mark in untried if mark.cause != "pane"]
        jolts = [mark for mark in guesses if mark.cause == "jolt" and not mark.is_edge]
        for wanted, marks in ([*barriers, *filter(_is_wide, self._given_up)], guesses), (self._cut_off, jolts):
            if wanted and (names := {mark.id for mark in marks}):
                planner.flood(world.position, math.inf, view=world.costmap.view(without=names))
                found = list(filter(self._strategy.wants, self._within_flood(wanted)))
                planner.flood(world.position, math.inf)
                if found := [it for it in found if planner.search.cost[world.costmap.cell_at(it.view)] == UNREACHED]:
                    return found, names
        return [], set()

    def before_old_panes(self) -> list[Frontier]:
        """Places from which to look at the panes of earlier runs, since a room may lie behind one that has gone."""
        world, spots = self._world, list[np.ndarray]()
        for pane in (mark for mark in world.marks if mark.cause == "pane" and mark.since is None):
            (x0, y0), (x1, y1) = pane.points
            normal = np.array([y0 - y1, x1 - x0]) / (math.dist(*pane.points) or 1)
            out = normal * (world.footprint.outer_radius + _BEFORE_PANE)
            spots += middle_of(pane) + out, middle_of(pane) - out
        if not spots:
            return []
        world.planner.flood(world.position, math.inf)
        return [spot for spot in spots_within_flood(world, np.array(spots), "pane") if self.allows(spot)]

    def closed_since(self, barrier: Frontier) -> float:
        """The mission time at which something behind it was first found cut off."""
        keys = (barrier.cells // _CLOSED_CELL).tolist()
        return min(self._closed_since.get((x, y), self._world.clock) for x, y in keys)

    def through_a_squeeze(self, barriers: list[Frontier]) -> list[Frontier]:
        """The frontiers behind barriers that the robot reaches with less room. A car might not get back out."""
        world, planner = self._world, self._world.planner
        if not barriers or planner.hybrid_astar:
            return []
        planner.flood(world.position, math.inf, squeeze=True)
        self.squeezing |= bool(found := self._within_flood(barriers))
        return found

    def allows(self, frontier: Frontier) -> bool:
        return self._ledger.barred_until(frontier) <= self._world.clock

    def openings(self, barriers: list[Frontier]) -> tuple[Point, ...]:
        """Where more floor may lie: the barriers, and the wide frontiers that were given up."""
        places = [barrier.aim for barrier in barriers]
        for frontier in sorted(self._given_up, key=lambda each: -each.length):
            if _is_wide(frontier) and all(math.dist(frontier.aim, place) >= _SAME_OPENING for place in places):
                places.append(frontier.aim)
        return tuple(places)

    def _within_flood(self, wanted: list[Frontier]) -> list[Frontier]:
        """The frontiers among the cells of these, that the last flood came in sight of."""
        world, cells = self._world, {tuple(cell) for each in wanted for cell in each.cells.tolist()}
        return [
            frontier
            for frontier in self._finder.find(world.planner.search, world.position, math.inf)
            if frontier.distance < math.inf and tuple(frontier.cells[0].tolist()) in cells and self.allows(frontier)
        ]

    def _sift(self, reach: float, flood_outcome: SearchFailure | None) -> list[Frontier]:
        """Sorts the frontiers within reach, and returns the candidates."""
        world = self._world
        wanted: list[Frontier] = []
        self.awaits_retry, self._cut_off, self._given_up = False, [], []
        for frontier in self._finder.find(world.planner.search, world.position, reach):
            if world.zones_at(frontier.aim):
                continue
            if frontier.distance == math.inf or not self._strategy.wants(frontier):
                self._cut_off.append(frontier)
            elif (until := self._ledger.barred_until(frontier)) > world.clock:
                self.awaits_retry |= until < math.inf
                self._given_up.append(frontier)
            else:
                (wanted if self._ventures.is_in_range(frontier.aim) else self._given_up).append(frontier)
        # Of a part of the map only the drivable area counts, so that what is skipped there need not be fetched later.
        surveyed_m2 = len(world.planner.search.reached) * world.costmap.resolution**2
        if flood_outcome is SearchFailure.NO_PATH:
            surveyed_m2 = world.costmap.floor_m2
            self._note_what_is_cut_off()
        worthwhile = self._strategy.worthwhile(wanted, surveyed_m2)
        return worthwhile + list(filter(self.allows, self.revisits.within_flood() if self.revisits else []))

    def _note_what_is_cut_off(self) -> None:
        keys = [(each.aim[0] // _CLOSED_CELL, each.aim[1] // _CLOSED_CELL) for each in self._cut_off[:_MAX_CLOSED]]
        self._closed_since = {key: self._closed_since.get(key, self._world.clock) for key in keys}


def _is_wide(frontier: Frontier) -> bool:
    return frontier.length >= _NARROWEST_OPENING and frontier.pocket_m2 == math.inf
