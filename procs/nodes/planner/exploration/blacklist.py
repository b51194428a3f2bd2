"""Goals that failed, until the map there changes."""

import math

import msgspec

from procs.nodes.planner.costmap.costmap import Costmap
from procs.nodes.planner.costmap.distance_transform import FLOOR
from procs.nodes.planner.exploration.frontiers import Frontier
from protocol.geometry import Point

_SAME_PLACE = 0.5  # m
_WATCHED_RADIUS = 1.0  # m round a failed goal
_FORGIVING_CHANGE_M2 = 0.25  # of floor within that radius, after which it is tried again
_MAX_STRIKES = 3  # failures, after which it never is
_MAX_BANS = 2000


class Ban(msgspec.Struct, frozen=True):
    """Looking at `aim` from `view` failed, with this much floor round the two."""

    aim: Point
    view: Point
    floor_m2: float
    strikes: int = 1
    retry_at: float | None = None  # mission time; for a goal that something was in the way of


class Blacklist:
    def __init__(self, terrain: Costmap) -> None:
        self._costmap = terrain
        self.bans: tuple[Ban, ...] = ()

    def add(self, frontier: Frontier, retry_at: float | None) -> None:
        earlier = self._find(frontier)
        strikes = earlier.strikes + 1 if earlier else 1
        ban = Ban(frontier.aim, frontier.view, self._floor_round(frontier.aim, frontier.view), strikes, retry_at)
        self.bans = (*(other for other in self.bans[1 - _MAX_BANS :] if other is not earlier), ban)

    def barred_until(self, frontier: Frontier) -> float:
        """The mission time from which it may be tried again."""
        ban = self._find(frontier)
        if ban is None:
            return -math.inf
        if ban.strikes >= _MAX_STRIKES:
            return math.inf
        if abs(self._floor_round(ban.aim, ban.view) - ban.floor_m2) >= _FORGIVING_CHANGE_M2:
            return -math.inf
        return math.inf if ban.retry_at is None else ban.retry_at

    def _find(self, frontier: Frontier) -> Ban | None:
        for ban in reversed(self.bans):
            if math.dist(ban.aim, frontier.aim) < _SAME_PLACE and math.dist(ban.view, frontier.view) < _SAME_PLACE:
                return ban
        return None

    def _floor_round(self, aim: Point, view: Point) -> float:
        window = self._costmap.window(((aim[0] + view[0]) / 2, (aim[1] + view[1]) / 2), _WATCHED_RADIUS)
        return int((self._costmap.kinds[window] == FLOOR).sum()) * self._costmap.resolution**2
