"""The one ledger of what exploring has tried."""

import math

import msgspec

from procs.nodes.planner.costmap.costmap import Costmap
from procs.nodes.planner.costmap.distance_transform import FLOOR
from procs.nodes.planner.exploration.frontiers import Frontier, Kind
from protocol.geometry import Point

_SAME_PLACE = 0.5  # m
_WATCHED_RADIUS = 1.0  # m round a failed goal
_FORGIVING_CHANGE_M2 = 0.25  # of floor within that radius, after which it is tried again
_MAX_STRIKES = 3  # failures, after which it never is
_MAX_ATTEMPTS = 2000
# These kinds of goal are tried once in a place of this radius, in m. A frontier is tried again when the map changes.
_ONCE_WITHIN = {"revisit": 0.1, "guess": 1.5, "pane": 0.3, "barrier": 1.0}


class Attempt(msgspec.Struct, frozen=True):
    """Looking at `aim` from `view` failed, with this much floor round the two."""

    aim: Point
    view: Point
    floor_m2: float
    strikes: int = 1
    retry_at: float | None = None  # mission time; for a goal that something was in the way of
    kind: Kind = "frontier"


class Ledger:
    def __init__(self, terrain: Costmap) -> None:
        self._costmap = terrain
        self.bans: tuple[Attempt, ...] = ()

    def restore(self, bans: tuple[Attempt, ...] = ()) -> None:
        self.bans = bans

    def note(self, kind: Kind, place: Point) -> None:
        self.bans = (*self.bans[1 - _MAX_ATTEMPTS :], Attempt(place, place, 0.0, kind=kind))

    def count(self, kind: Kind) -> int:
        return sum(attempt.kind == kind for attempt in self.bans)

    def has_tried(self, kind: Kind, place: Point) -> bool:
        return any(attempt.kind == kind and math.dist(attempt.aim, place) < _ONCE_WITHIN[kind] for attempt in self.bans)

    def add(self, frontier: Frontier, retry_at: float | None) -> None:
        if frontier.kind != "frontier":
            self.note(frontier.kind, frontier.aim)
            return
        earlier = self._find(frontier)
        strikes = earlier.strikes + 1 if earlier else 1
        aim, view = frontier.aim, frontier.view
        attempt = Attempt(aim, view, self._floor_round(aim, view), strikes, retry_at)
        self.bans = (*(other for other in self.bans[1 - _MAX_ATTEMPTS :] if other is not earlier), attempt)

    def barred_until(self, frontier: Frontier) -> float:
        """The mission time from which it may be tried again."""
        if frontier.kind != "frontier":
            return math.inf if self.has_tried(frontier.kind, frontier.aim) else -math.inf
        attempt = self._find(frontier)
        if attempt is None:
            return -math.inf
        if attempt.strikes >= _MAX_STRIKES:
            return math.inf
        if abs(self._floor_round(attempt.aim, attempt.view) - attempt.floor_m2) >= _FORGIVING_CHANGE_M2:
            return -math.inf
        return math.inf if attempt.retry_at is None else attempt.retry_at

    def _find(self, frontier: Frontier) -> Attempt | None:
        for attempt in reversed(self.bans):
            gap = max(math.dist(attempt.aim, frontier.aim), math.dist(attempt.view, frontier.view))
            if attempt.kind == "frontier" and gap < _SAME_PLACE:
                return attempt
        return None

    def _floor_round(self, aim: Point, view: Point) -> float:
        window = self._costmap.window(((aim[0] + view[0]) / 2, (aim[1] + view[1]) / 2), _WATCHED_RADIUS)
        return int((self._costmap.kinds[window] == FLOOR).sum()) * self._costmap.resolution**2
