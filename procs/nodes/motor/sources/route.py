"""A path as legs between changes of direction, and how far along it the robot has come."""

import bisect
import cmath
import itertools
from collections.abc import Sequence

from protocol.messages import Waypoint

SEARCH_AHEAD = 0.5  # m
SHORTEST_SEGMENT = 1e-4  # m
PREFER_EARLIER = 0.05  # m by which a later leg must be nearer


class PathSegment:
    """A polyline of two or more points, x + iy, driven in one direction."""

    def __init__(self, points: Sequence[complex], reverse: bool) -> None:
        self.points, self.reverse = points, reverse
        self._stations = [0.0, *itertools.accumulate(abs(b - a) for a, b in itertools.pairwise(points))]
        self._directions = [(b - a) / abs(b - a) for a, b in itertools.pairwise(points)]
        self.length = self._stations[-1]

    def point_at(self, station: float) -> complex:
        """Past either end, the line goes straight on."""
        index = self._segment_at(station)
        return self.points[index] + self._directions[index] * (station - self._stations[index])

    def direction_at(self, station: float) -> complex:
        return self._directions[self._segment_at(station)]

    def nearest(self, position: complex, start: float, end: float) -> tuple[float, float]:
        """The distance to the leg between two stations, and the station where it is least."""
        candidates = []
        for index in range(self._segment_at(start), self._segment_at(end) + 1):
            direction, origin = self._directions[index], self._stations[index]
            offset = (position - self.points[index]) / direction
            station = min(max(origin + offset.real, origin, start), self._stations[index + 1])
            candidates.append((abs(offset - (station - origin)), station))
        return min(candidates)

    def _segment_at(self, station: float) -> int:
        return bisect.bisect_right(self._stations, station, 1, len(self._directions)) - 1


class Route:
    def __init__(self, waypoints: Sequence[Waypoint], position: complex, pivot_offset: float) -> None:
        """`position` and the legs are the pivot's."""
        self._origin, self._pivot_offset = position, pivot_offset
        self._legs = _split(waypoints, position, pivot_offset)
        # After a restart the robot may be anywhere along the path. Legs overlap at a cusp, so earlier ones win ties.
        nearest = [leg.nearest(position, 0.0, leg.length) for leg in self._legs]
        self._index = min(range(len(nearest)), key=lambda index: nearest[index][0] + PREFER_EARLIER * index)
        at_start = self._index == 0 and abs(self.leg.points[0] - position) < nearest[0][0] + PREFER_EARLIER
        self.offset, self.station = nearest[self._index][0], 0.0 if at_start else nearest[self._index][1]

    def shift(self, waypoints: Sequence[Waypoint]) -> None:
        """The same path, moved by a correction of the map."""
        self._legs = _split(waypoints, self._origin, self._pivot_offset)
        self._index = min(self._index, len(self._legs) - 1)

    def track(self, position: complex) -> None:
        self.offset, self.station = self.leg.nearest(position, self.station, self.station + SEARCH_AHEAD)

    def next_leg(self) -> None:
        self._index, self.station = self._index + 1, 0.0

    @property
    def leg(self) -> PathSegment:
        return self._legs[self._index]

    @property
    def on_last_leg(self) -> bool:
        return self._index == len(self._legs) - 1

    @property
    def remaining(self) -> float:
        """What is left of this leg."""
        return self.leg.length - self.station


def _split(waypoints: Sequence[Waypoint], position: complex, pivot_offset: float) -> list[PathSegment]:
    def pivot(waypoint: Waypoint) -> complex:
        behind = 0j if waypoint.theta is None else cmath.rect(pivot_offset, waypoint.theta)
        return complex(waypoint.x, waypoint.y) - behind

    last = pivot(waypoints[0])
    legs = []
    for reverse, group in itertools.groupby(waypoints[1:], key=lambda waypoint: waypoint.reverse):
        points = [last]
        for waypoint in group:
            if abs((point := pivot(waypoint)) - last) > SHORTEST_SEGMENT:
                points.append(last := point)
        if len(points) > 1:
            legs.append(PathSegment(points, reverse))
    # A lone waypoint is reached straight from where the robot stands.
    start = position if abs(position - last) > SHORTEST_SEGMENT else last - SHORTEST_SEGMENT
    return legs or [PathSegment([start, last], waypoints[-1].reverse)]
