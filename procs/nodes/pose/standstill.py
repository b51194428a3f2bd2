"""Spares the matching of scans that show nothing new, while the robot stands still."""

import math

import numpy as np

from procs.nodes.pose.polar import depths_of
from procs.nodes.pose.prediction import Prediction, Source
from protocol.geometry import Transform
from protocol.messages import LidarScan

PREDICTED_STILL, MEASURED_STILL = 0.001, 0.006  # metres plus radians in one scan; a gyro's bias and ICP's noise
SAME_FLOOR, SAME_SHARE = 0.04, 0.015  # a smaller change in range, in metres and as a share of it, is noise
MOST_CHANGED = 0.1  # of the sectors with a return
MOST_SKIPPED = 20  # scans in a row; a push too slight to show is noticed after these


class StandstillDetector:
    def __init__(self) -> None:
        self._reference: tuple[np.ndarray, np.ndarray, float] | None = None  # depths, tolerances, sectors in view
        self._skipped = 0

    def note(self, scan: LidarScan, prediction: Prediction, measured: Transform | None) -> None:
        """After each scan that was matched in full. `measured` is the step that the match found, if it was good."""
        self._reference, self._skipped = None, 0
        if measured is not None and _says_still(prediction) and _size(measured) < MEASURED_STILL:
            depths = depths_of(scan)
            seen = np.isfinite(depths)
            self._reference = np.where(seen, depths, np.nan), SAME_FLOOR + SAME_SHARE * depths, float(seen.sum())

    def shows_nothing_new(self, scan: LidarScan, prediction: Prediction) -> bool:
        if self._reference is None or self._skipped >= MOST_SKIPPED or not _says_still(prediction):
            return False
        self._skipped += 1
        depths, tolerances, seen = self._reference
        return bool(np.count_nonzero(np.abs(depths_of(scan) - depths) < tolerances) > (1 - MOST_CHANGED) * seen)


def _says_still(prediction: Prediction) -> bool:
    return prediction.source is not Source.STEADY and _size(prediction.step) < PREDICTED_STILL


def _size(step: Transform) -> float:
    return math.hypot(step[0], step[1]) + abs(step[2])
