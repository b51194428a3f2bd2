"""What is near the robot, from the last few raw scans and the sonar. Points are complex numbers, x + iy."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from procs.motor.reckoning import Reckoning
from protocol.clock import MILLISECOND, SECOND, to_ns
from protocol.footprint import Footprint
from protocol.geometry import Transform
from protocol.messages import LidarScan, SonarRange

NARROWEST_SECTOR = math.radians(4)
SAME_SURFACE = 0.045  # three times a cheap lidar's noise
TOO_CLOSE_GAP = 0.02
MISSED_NS = 250 * MILLISECOND  # a thin leg must go unseen in three scans running
OUT_OF_VIEW_NS = 3 * SECOND
SONAR_NS = 500 * MILLISECOND
NOTHING = np.zeros(0, dtype=np.complex128)


class BlindDisc(NamedTuple):
    """Where the lidar gives no return, in the base frame."""

    centre: complex
    radius: float


def into(frame: Transform, points: np.ndarray) -> np.ndarray:
    """The points as seen from this pose."""
    return (points - complex(frame[0], frame[1])) * cmath.rect(1, -frame[2])


def out_of(frame: Transform, points: np.ndarray) -> np.ndarray:
    return points * cmath.rect(1, frame[2]) + complex(frame[0], frame[1])


class Surroundings:
    """Holds one point a sector from each scan, in the trail's frame, out to `reach` from the robot's centre."""

    def __init__(self, footprint: Footprint, blind: BlindDisc, reach: float, reckoning: Reckoning) -> None:
        self._footprint, self._reach, self._reckoning = footprint, reach, reckoning
        self._blind_range = blind.radius + SAME_SURFACE
        self._scan: LidarScan | None = None
        self._points, self._seen_ns = NOTHING, np.zeros(0, dtype=np.int64)
        self._free_centre, self._free_radius = 0j, math.inf  # a disc with no point in it
        self._echo, self._echo_ns, self._echo_distance = NOTHING, 0, math.inf

    def add_scan(self, scan: LidarScan) -> None:
        self._scan = scan
        near = (scan.ranges < self._reach + math.hypot(scan.mount_x, scan.mount_y)).nonzero()[0]
        if not (near.size or self._points.size):
            return
        count = _sector_count(scan.angles)
        sectors = _sectors(scan.angles, count)
        kept = self._still_believed(scan, sectors, count)
        fresh = self._nearest_surfaces(scan, near, sectors[near], count) if near.size else NOTHING
        self._points = np.concatenate([self._points[kept], fresh])
        self._seen_ns = np.concatenate([self._seen_ns[kept], np.full(fresh.size, scan.time_ns)])
        self._free_centre = complex(*self._reckoning.on_trail[:2])
        self._free_radius = float(np.abs(self._points - self._free_centre).min(initial=np.inf))

    def add_sonar(self, echo: SonarRange) -> None:
        self._echo, self._echo_ns, self._echo_distance = NOTHING, echo.time_ns, max(echo.distance, 0.0)
        if self._echo_distance < self._reach:
            across = np.array([-0.5j, 0, 0.5j]) * self._footprint.half_width
            ahead = self._footprint.front + self._echo_distance
            self._echo = out_of(self._reckoning.trail_at(echo.time_ns), ahead + across)

    def points(self, radius: float) -> np.ndarray:
        """Everything within this radius of the centre, in the base frame of this instant."""
        on_trail, hears_echo = self._reckoning.on_trail, self._echo.size and self._hears_echo
        here = complex(on_trail[0], on_trail[1])
        # In the open, which is most of the time, one subtraction shows that there is nothing to do.
        if not hears_echo and self._free_radius - abs(here - self._free_centre) > radius:
            return NOTHING
        offsets = (np.concatenate([self._points, self._echo]) if hears_echo else self._points) - here
        return offsets[np.abs(offsets) < radius] * cmath.rect(1, -on_trail[2])

    def only_sonar_hears(self, point: complex) -> bool:
        """Whether this point of the base frame is an echo from something that the lidar misses."""
        heard, seen = (
            (np.abs(into(self._reckoning.on_trail, points) - point) < 2 * SAME_SURFACE).any()
            for points in (self._echo, self._points)
        )
        return bool(heard and not seen)

    def clear_ahead(self) -> float | None:
        """How far the footprint could go straight on; None when nothing is in sight that way."""
        nearest = self._echo_distance if self._hears_echo else math.inf
        if self._scan is not None:
            scan, footprint = self._scan, self._footprint
            ahead = (np.isfinite(scan.ranges) & (np.cos(scan.angles) > 0)).nonzero()[0]
            ranges, angles = scan.ranges[ahead], scan.angles[ahead]
            y = scan.mount_y + ranges * np.sin(angles)
            lane = (np.abs(y) < footprint.half_width).nonzero()[0]
            front = np.sqrt(np.abs(footprint.front**2 - y[lane] ** 2)) if footprint.is_circle else footprint.front
            gaps = scan.mount_x + ranges[lane] * np.cos(angles[lane]) - front
            gaps = gaps[gaps > 0]
            if gaps.size:
                gaps = gaps[gaps <= gaps.min() + SAME_SURFACE]
                nearest = min(nearest, float(gaps.sum()) / gaps.size)
        return nearest if math.isfinite(nearest) else None

    @property
    def _hears_echo(self) -> bool:
        return self._reckoning.now_ns - self._echo_ns < SONAR_NS

    def _nearest_surfaces(self, scan: LidarScan, near: np.ndarray, sectors: np.ndarray, count: int) -> np.ndarray:
        """The mean of each sector's nearest returns: less noisy than any one, yet a single return is enough."""
        mount = complex(scan.mount_x, scan.mount_y)
        ranges, bearings = scan.ranges[near].astype(np.float64), np.exp(1j * scan.angles[near])
        if ranges.min() < 0:
            ranges[ranges < 0] = self._just_outside(mount, bearings[ranges < 0])
        least = np.full(count, np.inf)
        np.minimum.at(least, sectors, ranges)
        front = ranges < least[sectors] + SAME_SURFACE
        beams = self._without_skew(scan, mount + ranges * bearings, scan.offsets[near])
        sums, members = np.zeros(count, dtype=np.complex128), np.bincount(sectors, front, count)
        np.add.at(sums, sectors, beams * front)
        filled = members.nonzero()[0]
        return sums[filled] / members[filled]

    def _just_outside(self, mount: complex, bearings: np.ndarray) -> np.ndarray:
        """The ranges at which to put things that are too close to measure."""
        ranges = np.full(bearings.size, TOO_CLOSE_GAP)
        for _ in range(4):
            beams = mount + ranges * bearings
            ranges += np.maximum(TOO_CLOSE_GAP - self._footprint.distance(beams.real, beams.imag), 0.0)
        return ranges

    def _without_skew(self, scan: LidarScan, beams: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        span = max(-float(offsets.min()), 1e-3)
        first, last = self._reckoning.trail_at(scan.time_ns - to_ns(span)), self._reckoning.trail_at(scan.time_ns)
        back = offsets.astype(np.float64) / span
        origins = complex(last[0], last[1]) + back * complex(last[0] - first[0], last[1] - first[1])
        return origins + beams * np.exp(1j * (last[2] + back * (last[2] - first[2])))

    def _still_believed(self, scan: LidarScan, sectors: np.ndarray, count: int) -> np.ndarray:
        """Old points last a few scans, and longer where the new scan cannot speak of them."""
        age_ns = scan.time_ns - self._seen_ns
        answered = np.zeros(count, dtype=bool)
        answered[sectors[np.isfinite(scan.ranges)]] = True
        if not age_ns.size or answered.all():
            return age_ns < MISSED_NS
        watched = np.zeros(count, dtype=bool)
        watched[sectors[scan.ranges > 0]] = True
        from_lidar = into(self._reckoning.trail_at(scan.time_ns), self._points) - complex(scan.mount_x, scan.mount_y)
        own = _sectors(np.angle(from_lidar), count)
        blind = watched[own] & ~answered[own] & (np.abs(from_lidar) < self._blind_range)
        return (age_ns < MISSED_NS) | blind | (~watched[own] & (age_ns < OUT_OF_VIEW_NS))


def _sector_count(angles: np.ndarray) -> int:
    """Sectors are wide enough for each one in view to hold a beam, also on a ranger with eight."""
    spacing = abs(math.remainder(float(angles[1] - angles[0]), math.tau)) if 1 < angles.size < 90 else 0.0
    return int(math.tau / max(spacing, NARROWEST_SECTOR))


def _sectors(angles: np.ndarray, count: int) -> np.ndarray:
    return np.floor(angles * (count / math.tau)).astype(np.intp) % count
