"""What is near the robot, from the last few raw scans and the sonar. Points are complex numbers, x + iy."""

import cmath
import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from procs.nodes.motor.perception.motion_predictor import MotionPredictor
from procs.nodes.motor.perception.scan_sectors import SAME_SURFACE, SECTORS, ScanSectors
from protocol.clock import MILLISECOND, SECOND
from protocol.footprint import Footprint
from protocol.geometry import into, out_of
from protocol.messages import LidarScan, SonarRange

MISSED_NS = 250 * MILLISECOND  # a thin leg must go unseen in three scans running
OUT_OF_VIEW_NS = 3 * SECOND
SONAR_NS = 500 * MILLISECOND
SAME_POINT = 1e-6  # m
MOST_RECENT, MOST_REMEMBERED = 10, 2000  # scans, and points


class BlindDisc(NamedTuple):
    """Where the lidar gives no return, in the base frame."""

    centre: complex
    radius: float


def in_view(scan: LidarScan, from_lidar: np.ndarray, beams: np.ndarray | None = None) -> np.ndarray:
    """Which of these points, measured from the lidar, lie where the scan has a valid beam, or one of a mask."""
    count = _sector_count(scan.angles)
    watched = np.zeros(count, bool)
    watched[_sectors(scan.angles, count)[~np.isnan(scan.ranges) if beams is None else beams]] = True
    return np.asarray(watched[_sectors(np.angle(from_lidar), count)])


class ObstacleBuffer:
    """Holds one point a sector from each scan, in the trail's frame, out to `reach` from the robot's centre."""

    def __init__(self, footprint: Footprint, blind: BlindDisc, reach: float, predictor: MotionPredictor) -> None:
        self._footprint, self._reach, self._predictor = footprint, reach, predictor
        self._blind_range = blind.radius + SAME_SURFACE
        self.scan: LidarScan | None = None
        self._recent: deque[tuple[int, list[complex]]] = deque()  # by scan, with its time
        self._remembered: list[tuple[int, complex]] = []  # older, where no later scan could speak of them
        self._points: list[complex] = []  # both of those
        self._virtual: list[complex] = []  # the outlines of barriers
        self._echo: list[complex] = []
        self._echo_ns, self._echo_distance = 0, math.inf

    def set_virtual(self, points: list[complex]) -> None:
        """Points in the base frame that no sensor sees. They replace the last ones."""
        self._virtual = out_of(self._predictor.on_trail, np.array(points)).tolist() if points else []

    def is_virtual(self, point: complex) -> bool:
        on_trail = complex(out_of(self._predictor.on_trail, np.array(point)))
        return any(abs(each - on_trail) < SAME_POINT for each in self._virtual)

    def add_scan(self, scan: LidarScan) -> None:
        self.scan = scan
        if not (self._points or np.count_nonzero(scan.ranges < self._reach + math.hypot(scan.mount_x, scan.mount_y))):
            self._recent.clear()
            return
        surfaces, recent = ScanSectors(scan, self._footprint), self._recent
        expired = []
        while recent and (scan.time_ns - recent[0][0] >= MISSED_NS or len(recent) == MOST_RECENT):
            expired.append(recent.popleft())
        if surfaces.all_round:
            self._remembered = []
        elif old := self._remembered + [(seen_ns, point) for seen_ns, points in expired for point in points]:
            self._remembered = list(itertools.compress(old, self._still_believed(scan, old)))[-MOST_REMEMBERED:]
        recent.append((scan.time_ns, surfaces.within(self._reach, self._predictor)))
        self._points = [point for _, point in self._remembered]
        for _, points in recent:
            self._points += points

    def add_sonar(self, echo: SonarRange) -> None:
        self._echo, self._echo_ns, self._echo_distance = [], echo.time_ns, max(echo.distance, 0.0)
        if self._echo_distance < self._reach:
            across = np.array([-0.5j, 0, 0.5j]) * self._footprint.half_width
            ahead = self._footprint.front + self._echo_distance
            self._echo = out_of(self._predictor.trail_at(echo.time_ns), ahead + across).tolist()

    def along(self, end: complex, radius: float) -> list[complex]:
        """At least everything within `radius` of the line from the centre to `end`, in this instant's base frame."""
        points = self._points + self._echo if self._echo and self._hears_echo else self._points
        points = points + self._virtual if self._virtual else points
        if not points:
            return []
        x, y, heading = self._predictor.on_trail
        here, to_base, length = complex(x, y), cmath.rect(1, -heading), abs(end)
        middle, reach = here + end / 2 / to_base, radius + length / 2
        near = [(point - here) * to_base for point in points if abs(point - middle) < reach]
        return [point for point in near if abs((point / end).imag) * length < radius] if near and end else near

    def only_sonar_hears(self, point: complex) -> bool:
        """Whether this point of the base frame is an echo from something that the lidar misses."""
        heard, seen = (
            (np.abs(into(self._predictor.on_trail, np.array(points)) - point) < 2 * SAME_SURFACE).any()
            for points in (self._echo, self._points)
        )
        return bool(heard and not seen)

    def clear_ahead(self) -> float | None:
        """How far the footprint could go straight on; None when nothing is in sight that way."""
        gaps = self._gaps_ahead(self.scan) if self.scan else np.zeros(0)
        nearest = float(gaps[gaps <= gaps.min() + SAME_SURFACE].mean()) if gaps.size else math.inf
        nearest = min(nearest, self._echo_distance if self._hears_echo else math.inf)
        return nearest if math.isfinite(nearest) else None

    @property
    def _hears_echo(self) -> bool:
        return self._predictor.now_ns - self._echo_ns < SONAR_NS

    def _gaps_ahead(self, scan: LidarScan) -> np.ndarray:
        """From the footprint to each return in its lane."""
        footprint, points = self._footprint, scan.points()
        ahead, aside = points[(np.abs(points[:, 1]) < footprint.half_width) & (points[:, 0] > scan.mount_x)].T
        gaps = ahead - (np.sqrt(footprint.front**2 - aside**2) if footprint.is_circle else footprint.front)
        return np.asarray(gaps[gaps > 0])

    def _still_believed(self, scan: LidarScan, old: list[tuple[int, complex]]) -> list[bool]:
        """Which of these points lie in the blind range, or have lately gone out of view."""
        seen_ns, points = (np.array(column) for column in zip(*old, strict=True))
        from_lidar = into(self._predictor.trail_at(scan.time_ns), points) - complex(scan.mount_x, scan.mount_y)
        answered, watched = (in_view(scan, from_lidar, beams) for beams in (np.isfinite(scan.ranges), scan.ranges > 0))
        blind = watched & ~answered & (np.abs(from_lidar) < self._blind_range)
        believed: list[bool] = (blind | (~watched & (scan.time_ns - seen_ns < OUT_OF_VIEW_NS))).tolist()
        return believed


def _sector_count(angles: np.ndarray) -> int:
    """Sectors are wide enough for each one in view to hold a beam, also on a ranger with eight."""
    spacing = abs(math.remainder(float(angles[1] - angles[0]), math.tau)) if 1 < angles.size < SECTORS else 0.0
    return int(math.tau / spacing) if spacing > math.tau / SECTORS else SECTORS


def _sectors(angles: np.ndarray, count: int) -> np.ndarray:
    return np.floor(angles * (count / math.tau)).astype(np.intp) % count
