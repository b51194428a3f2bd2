"""The last few scans as points x + iy in the odom frame, to tell what has newly entered free space."""

import math
from collections import deque
from functools import cached_property

import numpy as np

from procs.nodes.motor.twist import Twist
from protocol.clock import MILLISECOND, SECOND
from protocol.geometry import Transform, compose, into, out_of
from protocol.messages import LidarScan

KEPT_SCANS = 8
BINS = 180  # of bearing; each holds two or three beams of a cheap lidar
COMPARED_NS = 280 * MILLISECOND  # the least age of the scan that a new one is compared with
INTRUSION = 0.1  # m inside free space: several times the errors of range and pose
FAR = np.float32(100)  # m, for a beam with no return
SURFACE_GAP = 0.12  # m between neighbouring returns, at which one thing ends


class PlacedScan:
    """A scan, the pose at its end and the motion during it."""

    def __init__(self, scan: LidarScan, pose: Transform, motion: Twist) -> None:
        self.scan, self.pose, self._motion = scan, pose, motion
        self._lidar = compose(pose, (scan.mount_x, scan.mount_y, 0.0))

    @cached_property
    def _ends(self) -> np.ndarray:
        """Each beam's end, from the lidar at the last beam: a fast robot moves by more than `INTRUSION` in a sweep."""
        scan, (forward, left, turn) = self.scan, self._motion
        bearings, metres = scan.angles + turn * scan.offsets, np.minimum(np.abs(scan.ranges), FAR)
        ends = np.empty(metres.size, np.complex64)
        ends.real = metres * np.cos(bearings) + forward * scan.offsets
        ends.imag = metres * np.sin(bearings) + left * scan.offsets
        return ends

    def points(self, reach: float) -> np.ndarray:
        """The returns within `reach` of the lidar, in the order of the beams, without skew."""
        return out_of(self._lidar, self._ends[(self.scan.ranges > 0) & (self.scan.ranges < reach)].astype(complex))

    def saw_free(self, points: np.ndarray) -> np.ndarray:
        """Which of these points the beams passed well beyond, on both sides."""
        valid = (self.scan.ranges > 0) | (too_near := self.scan.ranges < 0)
        nearest = np.full(BINS, np.nan, np.float32)
        np.fmin.at(nearest, _bins(self._ends[valid]), (np.abs(self._ends) * ~too_near)[valid])
        wrapped = np.concatenate([nearest[-1:], nearest, nearest[:1]])
        free = np.minimum(np.minimum(wrapped[:-2], nearest), wrapped[2:]) - INTRUSION
        from_lidar = into(self._lidar, points).astype(np.complex64)
        return np.asarray(free[_bins(from_lidar)] > np.abs(from_lidar))


class ScanHistory:
    def __init__(self) -> None:
        self._scans: deque[PlacedScan] = deque(maxlen=KEPT_SCANS)

    def add(self, placed: PlacedScan) -> None:
        if self._scans and not 0 < placed.scan.time_ns - self._scans[-1].scan.time_ns < SECOND:
            self._scans.clear()
        self._scans.append(placed)

    def compared_with(self, time_ns: int) -> PlacedScan | None:
        """The newest scan that is old enough for a walker to have moved since."""
        return next((each for each in reversed(self._scans) if time_ns - each.scan.time_ns >= COMPARED_NS), None)


def surfaces(points: np.ndarray) -> list[slice]:
    """Runs of neighbouring returns that lie on one thing."""
    ends = [0, *((np.abs(np.diff(points)) > SURFACE_GAP).nonzero()[0] + 1).tolist(), points.size]
    return [slice(start, end) for start, end in zip(ends, ends[1:], strict=False) if end > start]


def _bins(points: np.ndarray) -> np.ndarray:
    """Negative ones count from the end, as indices do."""
    return np.floor(np.arctan2(points.imag, points.real) * (BINS / math.tau)).astype(np.intp)
