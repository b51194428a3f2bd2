"""What a scan says about floor that is not mapped yet.

Beams with no return may have crossed open floor, or have met a black wall or glass. Such a wall would most likely run
straight between the returns on either side of them, which is the sector's chord.
"""

import math
from typing import NamedTuple

import numpy as np

from config.sections.body import Body
from procs.nodes.planner.hidden_obstacles import distance_to_segment
from protocol.geometry import Point, Transform, invert, transform_points
from protocol.messages import LidarScan

_FEWEST_BEAMS, _NARROWEST = 8, 0.1  # beams and radians: shorter runs without a return are chance
_NEIGHBOURS = np.arange(-2, 3)  # the beams round a bearing that speak for it, since single ones drop out
_WIDEST_BEAM = math.radians(10)  # a bearing farther than this from every beam is out of view
_SILENT_SPEED_SHARE = 0.6  # of top speed, with nothing at all in sight ahead
_CREEP_SPEED = 0.15  # m/s: a touch at this speed does no harm
_CHORD_DEPTH = 0.08  # m to each side of a chord, within which its wall may stand


class SilentSector(NamedTuple):
    """Neighbouring beams with no return. `start` and `width` are in radians, counter-clockwise in the map frame."""

    start: float
    width: float
    chord: tuple[Point, Point] | None  # none over half a turn or more, where no straight wall fits

    def holds(self, bearing: float) -> bool:
        return (bearing - self.start) % math.tau <= self.width


class ScanView:
    """One scan, placed in the map frame, with its beams in counter-clockwise order."""

    def __init__(self, scan: LidarScan, map_from_base: Transform) -> None:
        angles = scan.angles.astype(np.float64) % math.tau
        order = np.argsort(angles, kind="stable")
        self._angles, self._ranges = angles[order], scan.ranges[order].astype(np.float64)
        x, y = transform_points(map_from_base, np.array([[scan.mount_x, scan.mount_y]]))[0].tolist()
        self.origin: Point = x, y
        self._map_from_lidar = x, y, map_from_base[2]

    def ranges_towards(self, points: np.ndarray) -> np.ndarray:
        """The nearest return in the direction of each point: +inf in silence, NaN where the lidar does not look."""
        if not len(self._angles):
            return np.full(len(points), np.nan)
        x, y = transform_points(invert(self._map_from_lidar), points).T
        bearings = np.arctan2(y, x) % math.tau
        beams = (np.searchsorted(self._angles, bearings)[:, None] + _NEIGHBOURS) % len(self._angles)
        off = np.abs((self._angles[beams] - bearings[:, None] + math.pi) % math.tau - math.pi)
        return np.asarray(np.fmin.reduce(np.where(off < _WIDEST_BEAM, self._ranges[beams], np.nan), axis=1))

    def returns_within(self, reach: float) -> np.ndarray:
        """Rows of x, y."""
        near = np.flatnonzero((self._ranges > 0) & (self._ranges < reach))
        return self._ends(near)

    def silent_sectors(self) -> list[SilentSector]:
        silent, heading = np.isposinf(self._ranges), self._map_from_lidar[2]
        returns = np.flatnonzero(np.isfinite(self._ranges))
        if not len(returns):
            return [SilentSector(heading, math.tau, None)] if silent.sum() >= _FEWEST_BEAMS else []
        following = np.append(returns[1:], returns[0] + len(silent))
        silent_before = np.concatenate([[0], np.cumsum(np.tile(silent, 2))])
        sectors = []
        for run in np.flatnonzero(silent_before[following] - silent_before[returns] >= _FEWEST_BEAMS).tolist():
            ends = np.array([returns[run], following[run] % len(silent)])
            angles = self._angles[ends]
            width = float(angles[1] - angles[0]) % math.tau or math.tau
            if width >= _NARROWEST:
                (x0, y0), (x1, y1) = self._ends(ends).tolist()
                chord = ((x0, y0), (x1, y1)) if width < math.pi else None
                sectors.append(SilentSector(heading + float(angles[0]), width, chord))
        return sectors

    def sector_towards(self, point: Point) -> SilentSector | None:
        bearing = math.atan2(point[1] - self.origin[1], point[0] - self.origin[0])
        return next((sector for sector in self.silent_sectors() if sector.holds(bearing)), None)

    def _ends(self, beams: np.ndarray) -> np.ndarray:
        directions = np.column_stack([np.cos(self._angles[beams]), np.sin(self._angles[beams])])
        return transform_points(self._map_from_lidar, self._ranges[beams, None] * directions)


def lookahead(body: Body) -> float:
    """How far along a path the floor decides the speed: twice the braking distance, before the footprint."""
    return body.footprint.front + _CHORD_DEPTH + body.max_speed**2 / body.deceleration


def speed_limit(view: ScanView | None, path: np.ndarray, body: Body) -> float | None:
    """The speed for a path that starts at the robot: low where no beam comes back, and a creep across a chord."""
    if view is None or len(path) < 2:
        return None
    along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(path, axis=0).T))])
    front = body.footprint.front
    ahead = np.flatnonzero((along > front) & (along < lookahead(body)))
    silent = ahead[np.isposinf(view.ranges_towards(path[ahead]))]
    if not len(silent) or (sector := view.sector_towards(path[silent[0]])) is None:
        return None
    if sector.chord is None:
        return _SILENT_SPEED_SHARE * body.max_speed
    crossing = ahead[distance_to_segment(path[ahead], sector.chord) < _CHORD_DEPTH]
    if not len(crossing):
        return None
    return max(_CREEP_SPEED, round(math.sqrt(body.deceleration * (along[crossing[0]] - front)), 1))
