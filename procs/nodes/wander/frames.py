"""Scans as the navigator takes them: a few evenly spaced ranges in millimetres."""

import math

import numpy as np

from bridges.firmware.bundle.tuning import tenths
from bridges.firmware.navigator.surroundings import FAR_MM
from protocol.messages import LidarScan

Frame = tuple[int, int, list[int]]  # the first bearing, the step between bearings, and the ranges
BINS = 48
_BIN = math.tau / BINS


def ranger_frame(scan: LidarScan) -> Frame:
    """A ranger's columns pass as they are, measured from its mount."""
    bearings = scan.angles.tolist() or [0.0]
    step = (bearings[-1] - bearings[0]) / max(len(bearings) - 1, 1)
    ranges = [0 if math.isnan(metres) else round(min(max(metres * 1000, 1), FAR_MM)) for metres in scan.ranges.tolist()]
    return tenths(bearings[0]), tenths(step), ranges


def lidar_frame(scan: LidarScan) -> Frame:
    """The nearest return in each 7.5 degrees round the footprint's centre, so that no table leg is lost."""
    ranges = np.full(BINS, np.inf)
    ranges[_bins(scan.angles[scan.ranges == np.inf])] = FAR_MM
    x, y = scan.points().T
    np.minimum.at(ranges, _bins(np.arctan2(y, x)), np.minimum(np.hypot(x, y) * 1000, FAR_MM))
    ranges[ranges == np.inf] = 0
    return -1800, tenths(_BIN), ranges.astype(int).tolist()


def _bins(bearings: np.ndarray) -> np.ndarray:
    return (np.rint(bearings / _BIN).astype(int) + BINS // 2) % BINS
