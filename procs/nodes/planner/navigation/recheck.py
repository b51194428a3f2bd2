"""Looking again at guessed marks that close a wanted way: the robot creeps over them, and drops what has gone."""

import math
from collections.abc import Collection, Hashable, Iterable

import numpy as np

from procs.nodes.planner.navigation.world_model import WorldModel
from protocol.geometry import Point
from protocol.marks import doubted_from
from protocol.messages import Mark

_CREEP_SPEED = 0.12  # m/s: a touch at this speed does no harm
_SLOWING = 0.25  # m before a mark, beyond the braking distance, from which the robot creeps
_MOST_FAILURES = 2  # on one journey: an edge, and then the thing itself
_AT_DEAD_END = 0.5  # m


class Recheck:
    """Of one journey. It may try the marks whose ids are `at_once` and, `when_due`, any that has become doubtful."""

    def __init__(self, world: WorldModel, at_once: Collection[Hashable] = (), when_due: bool = True) -> None:
        self._world, self._when_due, self._failures = world, when_due, 0
        self._at_once = {mark.id: mark.since for mark in world.marks.guesses if mark.id in at_once}
        self._trying: dict[str, float | None] = {}  # each with the time of its evidence, which a new touch changes
        self._reached: set[str] = set()
        self._room = world.planner.least_cm / 100 + world.costmap.resolution  # within which a mark closes a cell

    def doubtful(self) -> list[Mark]:
        """The marks that a route may lead over."""
        if self._failures >= _MOST_FAILURES:
            return []
        return self._world.marks.doubtful(self._world.clock) if self._when_due else self._unchanged(self._at_once)

    def next_doubt(self) -> float:
        """When the last of the present guesses may be tried, if any may."""
        may_try = self._when_due and self._failures < _MOST_FAILURES
        return max((doubted_from(mark) for mark in self._world.marks.guesses if may_try), default=-math.inf)

    def lift(self, names: Iterable[str], route: np.ndarray) -> None:
        """The route was planned without these marks. Those that it passes are being tried."""
        for mark in (mark for mark in self._world.marks.guesses if mark.id in names):
            if np.hypot(*(self._world.marks.layers[mark.id][:, None] - route).T).min() < self._room:
                self._trying[mark.id] = mark.since

    def lifted(self) -> set[str]:
        return {mark.id for mark in self._unchanged(self._trying)}

    def rule_out(self, point: Point) -> None:
        """The robot has looked in vain here."""
        self._failures += any(mark.id in self._trying for mark in self._world.marks.near(point, _AT_DEAD_END))

    def step(self, has_arrived: bool = False) -> None:
        if not self._trying:
            return
        world, lifted = self._world, self.lifted()
        self._failures += any(mark.id in self._trying and mark.id not in lifted for mark in world.marks)
        self._trying = {name: self._trying[name] for name in lifted}
        # A pane goes only by what the lidar shows, since the robot stops short of it.
        here = {mark.id for mark in world.marks.near(world.position, self._room) if mark.cause != "pane"} & lifted
        world.marks.remove(((self._reached & lifted) - here) | (here if has_arrived else set()))
        self._reached = here

    def speed_limit(self) -> float:
        world, body = self._world, self._world.settings.body
        reach = world.footprint.outer_radius + _SLOWING + body.max_speed**2 / (2 * body.deceleration)
        is_near = self._trying and any(mark.id in self._trying for mark in world.marks.near(world.position, reach))
        return _CREEP_SPEED if is_near else math.inf

    def _unchanged(self, since: dict[str, float | None]) -> list[Mark]:
        return [mark for mark in self._world.marks.guesses if mark.id in since and mark.since == since[mark.id]]
