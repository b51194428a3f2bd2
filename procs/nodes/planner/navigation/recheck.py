"""Looking again at guessed marks that close a wanted way: the robot creeps over them, and drops what has gone."""

import math
from collections.abc import Collection, Hashable, Iterable

import numpy as np

from procs.nodes.planner.navigation.world_model import WorldModel
from protocol.geometry import Point
from protocol.marks import doubted_from
from protocol.messages import Mark

_CREEP_SPEED = 0.12  # m/s: a touch at this speed does no harm
_WARY_SPEED, _WARY_RANGE, _WARY_TIME = 0.18, 0.8, 60.0  # m/s within so many m of a touch, for so many s
_SLOWING = 0.25  # m before a mark, beyond the braking distance, from which the robot creeps
_TRIES_OF_TOUCH, _TRIES_OF_EDGE = 2, 5  # that may fail on one journey. Each failure at an edge rules out a part of it
_AT_DEAD_END = 0.5  # m
_COVERED = 0.02  # m inside the body's outline, at which a mark's point shows that nothing is there


class Recheck:
    """Of one journey. It may try the marks whose ids are `at_once` and, `when_due`, any that has become doubtful."""

    def __init__(self, world: WorldModel, at_once: Collection[Hashable] = (), when_due: bool = True) -> None:
        self._world, self._when_due, self._failures = world, when_due, 0
        self._at_once = {mark.id: mark.since for mark in world.marks.guesses if mark.id in at_once}
        self._trying: dict[str, float | None] = {}  # each with the time of its evidence, which a new touch changes
        self._covered: set[str] = set()
        self._room = world.planner.least_cm / 100 + world.costmap.resolution  # within which a mark closes a cell

    def doubtful(self) -> list[Mark]:
        """The marks that a route may lead over."""
        marks = self._world.marks.doubtful(self._world.clock) if self._when_due else self._unchanged(self._at_once)
        return list(filter(self._may_try, marks))

    def next_doubt(self) -> float:
        """When the last of the present guesses may be tried, if any may."""
        marks = filter(self._may_try, self._world.marks.guesses if self._when_due else ())
        return max(map(doubted_from, marks), default=-math.inf)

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
        beneath = world.marks.near(world.position, world.footprint.inner_radius - _COVERED)
        self._covered = (self._covered | {mark.id for mark in beneath if mark.cause != "pane"}) & lifted
        # It is kept until the robot is past it, since a touch takes a moment to be reported.
        here = () if has_arrived else world.marks.near(world.position, self._room)
        world.marks.remove(self._covered - {mark.id for mark in here})

    def speed_limit(self) -> float:
        """What lay unseen in one place often goes on beside it, and a slow robot does not climb onto it."""
        world, body = self._world, self._world.settings.body
        reach = world.footprint.outer_radius + _SLOWING + body.max_speed**2 / (2 * body.deceleration)
        if any(mark.id in self._trying for mark in world.marks.near(world.position, reach)):
            return _CREEP_SPEED
        touches = [it for it in world.marks.near(world.position, _WARY_RANGE) if it.cause != "pane" and not it.is_edge]
        return _WARY_SPEED if any(world.clock - (it.since or -math.inf) < _WARY_TIME for it in touches) else math.inf

    def _may_try(self, mark: Mark) -> bool:
        return self._failures < (_TRIES_OF_EDGE if mark.is_edge else _TRIES_OF_TOUCH)

    def _unchanged(self, since: dict[str, float | None]) -> list[Mark]:
        return [mark for mark in self._world.marks.guesses if mark.id in since and mark.since == since[mark.id]]
