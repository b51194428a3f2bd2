"""The uncertainty of motion that no scan match could check."""

import cmath
import math

from procs.nodes.pose.motion_model import sigmas_of
from procs.nodes.pose.prediction import Prediction, Source
from protocol.geometry import IDENTITY, Transform

SCALE_ERROR = {Source.WHEELS: 0.03, Source.COMMANDS: 0.2, Source.STEADY: 0.4}  # as a share of the distance
VARIANCE_PER_METRE = 0.001  # m², of random slip
UNNOTICED_SPEED = 0.2  # m/s; with nothing to measure it, a robot that stood still may have set off
GAP_SPEED = 0.4  # m/s; in a gap between scans it has time to reach its usual speed


class DriftEstimate:
    """`slack` is the running total of the variance: xx, xy, yy and heading, in the odom frame."""

    def __init__(self) -> None:
        self.slack = (0.0, 0.0, 0.0, 0.0)
        self._unchecked = 0j  # the displacement since a match last fixed the position
        self._unchecked_variance = 0.0

    @property
    def unchecked_sigma(self) -> float:
        """How far off the position may well be, in metres, since a match last fixed it."""
        return math.sqrt(self._unchecked_variance)

    def on_fix(self) -> None:
        self._unchecked, self._unchecked_variance = 0j, 0.0

    def add_doubt(self, doubt: Transform) -> None:
        """For a match that may be off by this vector."""
        self._add(doubt[0] ** 2, doubt[0] * doubt[1], doubt[1] ** 2, doubt[2] ** 2)

    def add_along(self, bearing: float, prediction: Prediction, heading: float, seconds: float) -> None:
        """For a step that was checked in every direction but this one."""
        variance, cos, sin = self._variance(prediction, heading, seconds), math.cos(bearing), math.sin(bearing)
        self._add(variance * cos * cos, variance * cos * sin, variance * sin * sin, 0.0)

    def add_step(self, prediction: Prediction, heading: float, seconds: float) -> None:
        """For a step that was not checked at all."""
        variance = self._variance(prediction, heading, seconds)
        still = prediction.source is Source.WHEELS and prediction.step == IDENTITY
        _, turn, _ = sigmas_of(prediction.step, prediction.source, prediction.seconds, prediction.gyro)
        self._add(variance, 0.0, variance, 0.0 if still else turn**2)

    def _variance(self, prediction: Prediction, heading: float, seconds: float) -> float:
        """What this step adds. A wrong wheel size or speed adds up over a stretch, where noise would average out."""
        x, y, _ = prediction.step
        distance, before = math.hypot(x, y), abs(self._unchecked)
        if prediction.source is Source.STEADY:
            distance = max(distance, (UNNOTICED_SPEED if seconds <= prediction.seconds else GAP_SPEED) * seconds)
        self._unchecked += cmath.rect(distance, heading + math.atan2(y, x))
        growth = max(0.0, abs(self._unchecked) ** 2 - before**2)
        variance = SCALE_ERROR[prediction.source] ** 2 * growth + VARIANCE_PER_METRE * distance
        self._unchecked_variance += variance
        return variance

    def _add(self, xx: float, xy: float, yy: float, heading: float) -> None:
        self.slack = (self.slack[0] + xx, self.slack[1] + xy, self.slack[2] + yy, self.slack[3] + heading)
