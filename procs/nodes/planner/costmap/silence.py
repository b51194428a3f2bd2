"""What a scan says about floor that is not mapped yet.

Beams with no return may have crossed open floor, or have met a black wall or glass. Such a wall would most likely run
straight between the returns on either side of them, which is the sector's chord.
"""

import math
from typing import NamedTuple

import numpy as np

from protocol.config.sections.body import Body
from protocol.geometry import Point, Segment, Transform, distance_to_segment, invert, transform_points
from protocol.messages import LidarScan

_FEWEST_BEAMS, _NARROWEST = 8, 0.1  # beams and radians: shorter runs without a return are chance
_NEIGHBOURS = np.arange(-2, 3)  # the beams round a bearing that speak for it, since single ones drop out
_WIDEST_BEAM = math.radians(10)  # a bearing farther than this from every beam is out of view
_SILENT_SPEED_SHARE = 0.6  # of top speed, with nothing at all in sight ahead
_CREEP_SPEED = 0.15  # m/s: a touch at this speed does no harm
_CREEP_SHARE = 0.25  # of top speed, if that is more: a fast robot is a sturdy one
_SETTLING = 0.09  # m at a creep before a chord, since the wheels lag
_CHORD_DEPTH = 0.08  # m to each side of a chord, within which its wall may stand
_WIDEST_DOORWAY = 3.0  # m
_JAMB_DEPTH = 0.025, 0.45  # m: from a thin partition, less the lidar's noise, to an outer wall
_WALL_FACE = 0.06, 0.4  # m to the side of a doorway, between which the wall's near face is looked for
_FEWEST_FACE_RETURNS = 2
_LONE_OBJECT = 1.2  # m across, at most


class SilentSector(NamedTuple):
    """Neighbouring beams with no return. `start` and `width` are in radians, counter-clockwise in the map frame."""

    start: float
    width: float
    chord: Segment | None  # none over half a turn or more, where no straight wall fits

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

    def is_doorway(self, chord: Segment) -> bool:
        """Whether a chord runs between the far edges of two door jambs. A black panel in a wall would hide those."""
        start, end = np.array(chord)
        width = math.dist(start, end)
        if not 0 < width <= _WIDEST_DOORWAY:
            return False
        along = (end - start) / width
        normal = np.array([-along[1], along[0]])
        normal *= np.sign((self.origin - start) @ normal)
        offsets = self.returns_within(math.dist(self.origin, start) + width + _WALL_FACE[1]) - start
        depths = []
        for beside in (-(offsets @ along), offsets @ along - width):
            face = (offsets @ normal)[(beside > _WALL_FACE[0]) & (beside < _WALL_FACE[1])]
            face = face[face < _JAMB_DEPTH[1]]
            depths.append(float(np.median(face)) if len(face) >= _FEWEST_FACE_RETURNS else -math.inf)
        return min(depths) > 0 and sum(depths) / 2 >= _JAMB_DEPTH[0]

    def shows_no_wall(self) -> bool:
        """Whether all that answers is small and stands alone, as a pillar does."""
        returns = self.returns_within(math.inf)
        runs = np.split(returns, np.flatnonzero(np.hypot(*np.diff(returns, axis=0).T) > _LONE_OBJECT) + 1)
        return all(not len(run) or math.hypot(*np.ptp(run, axis=0)) <= _LONE_OBJECT for run in runs)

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
    ahead = np.flatnonzero((along > front - _CHORD_DEPTH) & (along < lookahead(body)))
    silent = ahead[np.isposinf(view.ranges_towards(path[ahead]))]
    if not len(silent) or (sector := view.sector_towards(path[silent[0]])) is None:
        return None
    if sector.chord is None:
        return _SILENT_SPEED_SHARE * body.max_speed
    crossing = ahead[distance_to_segment(path[ahead], sector.chord) < _CHORD_DEPTH]
    if not len(crossing):
        return None
    creep = max(_CREEP_SPEED, _CREEP_SHARE * body.max_speed)
    left = max(0.0, along[crossing[0]] - front - _SETTLING)
    return round(math.sqrt(creep**2 + body.deceleration * left), 2)
