"""A scan's nearest surfaces, as one point for each few degrees. Points are complex numbers, x + iy.

They are few, so plain loops cost less than the dozens of numpy calls that would replace them.
"""

import cmath
import math

import numpy as np

from procs.nodes.motor.perception.motion_predictor import MotionPredictor
from protocol.clock import to_ns
from protocol.footprint import Footprint
from protocol.messages import LidarScan

SECTORS = 90
SAME_SURFACE = 0.045  # three times a cheap lidar's noise
TOO_CLOSE_GAP = 0.02  # m outside the footprint, at which a return too close to measure is placed
SHORTEST_SWEEP_S = 1e-3
WIDEST_SEAM = math.radians(10)


class ScanSectors:
    """A sector is a run of neighbouring beams."""

    def __init__(self, scan: LidarScan, footprint: Footprint) -> None:
        self._scan, self._ranges = scan, scan.ranges
        self._mount = complex(scan.mount_x, scan.mount_y)
        self._width = max(round(scan.ranges.size / SECTORS), 1)
        starts = np.arange(0, scan.ranges.size, self._width)
        self._nearest: list[float] = np.fmin.reduceat(self._ranges, starts).tolist()
        self._all_answer = math.isfinite(sum(self._nearest))
        if not self._all_answer and -math.inf in self._nearest:
            self._ranges = self._with_too_close_just_outside(footprint)
            self._nearest = np.fmin.reduceat(self._ranges, starts).tolist()

    @property
    def all_round(self) -> bool:
        """Whether every direction gave a return."""
        angles = self._scan.angles
        seam = math.remainder(angles.item(0) - angles.item(-1), math.tau)
        return self._all_answer and angles.size >= SECTORS and abs(seam) < WIDEST_SEAM

    def within(self, reach: float, predictor: MotionPredictor) -> list[complex]:
        """In the trail's frame, free of skew. Each is a mean, and so less noisy, yet a single return is enough."""
        scan, mount, width = self._scan, self._mount, self._width
        reach += abs(mount)
        near = [(sector * width, least) for sector, least in enumerate(self._nearest) if least < reach]
        if not near:
            return []
        ranges, angle_of, offset_of = self._ranges.tolist(), scan.angles.item, scan.offsets.item
        span = max(-offset_of(0), SHORTEST_SWEEP_S)
        first, (x, y, heading) = predictor.trail_at(scan.time_ns - to_ns(span)), predictor.trail_at(scan.time_ns)
        here, velocity, turn = complex(x, y), complex(x - first[0], y - first[1]) / span, (heading - first[2]) / span
        points = []
        for start, least in near:
            beams, limit = ranges[start : start + width], least + SAME_SURFACE
            front = [metres for metres in beams if metres <= limit]
            middle = start + beams.index(front[len(front) // 2])
            point, seconds = mount + cmath.rect(sum(front) / len(front), angle_of(middle)), offset_of(middle)
            points.append(here + velocity * seconds + point * cmath.rect(1, heading + turn * seconds))
        return points

    def _with_too_close_just_outside(self, footprint: Footprint) -> np.ndarray:
        ranges, too_close = self._ranges.copy(), np.isneginf(self._ranges)
        bearings = np.exp(1j * self._scan.angles[too_close])
        outside = np.full(bearings.size, TOO_CLOSE_GAP)
        for _ in range(4):
            beams = self._mount + outside * bearings
            outside += np.maximum(TOO_CLOSE_GAP - footprint.distance(beams.real, beams.imag), 0.0)
        ranges[too_close] = outside
        return ranges
