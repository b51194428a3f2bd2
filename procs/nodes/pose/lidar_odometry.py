"""Follows the robot from scan to scan: predict, remove the skew, match, add to the local map."""

import cmath
import math
from collections import Counter

import numpy as np

from procs.nodes.pose.deskew import deskew
from procs.nodes.pose.local_map import LocalMap
from procs.nodes.pose.matcher import CONTRADICTED, Matcher, sigmas_of
from procs.nodes.pose.odometry_bias import OdometryBiasEstimator
from procs.nodes.pose.prediction import PoseExtrapolator, Prediction, Source, scaled
from procs.nodes.pose.scan_period import ScanPeriodEstimator
from procs.scan_matching.surfel_map import MIN_SUPPORT, Match
from procs.scan_matching.surfels import MIN_SURFELS, surfels_of
from protocol.geometry import IDENTITY, Transform, between, compose
from protocol.messages import LidarScan, Pose2D, Tracking

PATIENCE, PATIENCE_ON_WHEELS = 10, 2  # failed matches before the local map is dropped
MISPREDICTED = 0.03  # metres in one turn of the lidar
FAR = 0.6  # of the lidar's range
UNCHECKED_ERROR = {Source.WHEELS: 0.03, Source.COMMANDS: 0.2, Source.STEADY: 0.4}  # as a share of the distance


class LidarOdometry:
    def __init__(self, counts: Counter[str]) -> None:
        self.predictor, self.local_map = PoseExtrapolator(counts), LocalMap()
        self.pose = IDENTITY
        self.slack = (0.0, 0.0, 0.0, 0.0)
        self.segment = 0
        self.matched = False
        self.trouble = ""  # why the state is not TRACKING
        self.source = Source.STEADY
        self.misses = 0
        self._counts, self._matcher = counts, Matcher(counts)
        self._cadence = ScanPeriodEstimator(counts)
        self._step = IDENTITY  # the last motion, over one period
        self._gauge = OdometryBiasEstimator()
        self._unchecked = 0j  # how far the robot has moved since a match last fixed its position
        self._in_the_open = True  # the last returns were all far away

    def track(self, raw: LidarScan) -> tuple[LidarScan, Pose2D]:
        """The scan without its skew, and the pose at its end."""
        periods = self._cadence.periods_until(raw.time_ns)
        period, steady = self._cadence.period, scaled(self._step, periods)
        span = min(-float(min(raw.offsets[0], raw.offsets[-1])), 1.0) if raw.offsets.size else 0.0
        prediction = self._gauge.corrected(
            self.predictor.predict(raw.time_ns, max(span, 0.0), steady, period * periods)
        )
        scan = deskew(raw, span, prediction.first, prediction.middle) if span > 0 else raw
        surfels, last, match = surfels_of(scan), self.pose, None
        self.source, visible = prediction.source, len(surfels) >= MIN_SURFELS
        if visible and self.local_map.added:
            match = self._matcher.match(self.local_map, surfels, last, prediction, steady, self.misses)
        if match and span > 0 and (mended := self._with_measured_shift(prediction, match, span)):
            prediction, surfels = mended, surfels_of(deskew(raw, span, mended.first, mended.middle))
            sigmas = sigmas_of(prediction.step, Source.STEADY, prediction.seconds)
            match = self.local_map.surfaces.align(surfels, match.pose, sigmas=sigmas)
        state = self._accept(match, prediction) if match else self._coast(prediction, raw, visible)
        if match or self.source is not Source.STEADY:
            self._follow_speed(scaled(between(last, self.pose), 1 / periods))
        else:
            self._step = scaled(self._step, 0.5)
        if match and span > 0:
            first = compose(prediction.first, (0.0, 0.0, -match.skew))
            middle = compose(prediction.middle, (0.0, 0.0, -match.skew / 2))
            scan = deskew(raw, span, first, middle)
        if match and self._matcher.poor and self._is_torn(scan):
            self._counts["torn_scans"] += 1
            self.matched = False
        if visible and self.matched and self.local_map.wants(self.pose, match.fit if match else 0.0):
            self._in_the_open = bool(np.hypot(surfels[:, 0], surfels[:, 1]).min() > FAR * scan.range_max)
            self.local_map.add(surfels_of(scan) if span > 0 else surfels, self.pose)
        forward, left, turn = scaled(self._step, 1 / period)
        return scan, Pose2D(raw.time_ns, *self.pose, forward, left, turn, state)

    def _with_measured_shift(self, prediction: Prediction, match: Match, span: float) -> Prediction | None:
        """If the robot moved quite otherwise than predicted, the scan was straightened wrongly."""
        x, y, _ = scaled(between(match.pose, self.pose), min(1.0, span / prediction.seconds))
        first, middle = prediction.first, prediction.middle
        if self.misses or not match.constrained or math.hypot(x - first[0], y - first[1]) < MISPREDICTED:
            return None
        return prediction._replace(first=(x, y, first[2]), middle=(x / 2, y / 2, middle[2]))

    def _is_torn(self, scan: LidarScan) -> bool:
        """As when the lidar was jolted in mid-turn, or hit the floor."""
        return self.local_map.sightlines.contradicts(surfels_of(scan), self.pose) > CONTRADICTED

    def _follow_speed(self, step: Transform) -> None:
        """No robot changes its speed in an instant, so one wild match does not become the next guess."""
        x, y, turn = self._step
        shift_sigma, turn_sigma, _ = sigmas_of(self._step, Source.STEADY, self._cadence.period)
        share = min(1.0, 1.5 * shift_sigma / (math.hypot(step[0] - x, step[1] - y) + 1e-9))
        most_turn = 2 * turn_sigma + self._cadence.period / 2
        turn += min(max(step[2] - turn, -most_turn), most_turn)
        self._step = x + share * (step[0] - x), y + share * (step[1] - y), turn

    def _accept(self, match: Match, prediction: Prediction) -> Tracking:
        last = self.pose
        self.pose, self.matched, self.misses, self.trouble = match.pose, True, 0, ""
        if any(doubt := self._matcher.doubt):
            self._loosen(doubt[0] ** 2, doubt[0] * doubt[1], doubt[1] ** 2, doubt[2] ** 2)
        if match.constrained:
            self._unchecked = 0j
            if prediction.source is Source.WHEELS:
                self._gauge.learn(between(last, self.pose))
        else:
            self._follow_prediction_along(match, compose(last, prediction.step), prediction)
        if self.predictor.imu_seen and not prediction.gyro and self.local_map.warm:
            self.trouble = "the IMU has failed"
        if not self.local_map.warm:
            return Tracking.WARMING_UP
        return Tracking.DEGRADED if self.trouble else Tracking.TRACKING

    def _follow_prediction_along(self, match: Match, guess: Transform, prediction: Prediction) -> None:
        """Along bare walls a match slides on noise. Without wheels, though, the least support beats the prediction."""
        self._counts["unconstrained_scans"] += 1
        cos, sin, wheels = math.cos(match.weakest), math.sin(match.weakest), prediction.source is Source.WHEELS
        if wheels or match.support < MIN_SUPPORT / 4:
            slid = (match.x - guess[0]) * cos + (match.y - guess[1]) * sin
            self.pose = (match.x - slid * cos, match.y - slid * sin, self.pose[2])
        variance = self._unchecked_variance(prediction)
        self._loosen(variance * cos * cos, variance * cos * sin, variance * sin * sin, 0.0)
        if not wheels:
            self.trouble = "it cannot tell how far it moves along these bare walls"

    def _coast(self, prediction: Prediction, scan: LidarScan, visible: bool) -> Tracking:
        """Keeps the prediction. When the local map goes on not fitting, a new one is begun."""
        self.pose = compose(self.pose, prediction.step)
        self.matched = visible and not self.local_map.added
        if self.matched:
            return Tracking.WARMING_UP
        self._counts["unmatched_scans"] += 1
        variance, wheels = self._unchecked_variance(prediction), prediction.source is Source.WHEELS
        still = wheels and prediction.step == IDENTITY
        heading = (
            0.0 if still else sigmas_of(prediction.step, prediction.source, prediction.seconds, prediction.gyro)[1]
        )
        self._loosen(variance, 0.0, variance, heading**2)
        if not visible:
            # Walls that passed out of range leave open floor. A lidar that was covered leaves nothing to be mapped.
            self.trouble, self.matched = "the lidar sees too little", self._in_the_open and wheels
            return Tracking.DEGRADED
        self.trouble, self.misses = "the scan does not fit the map", self.misses + 1
        # One passer-by or new wall can fill a narrow view. When nothing fits all round, the robot has been carried.
        trust_wheels = wheels and float(np.ptp(scan.angles) * np.isfinite(scan.ranges).mean()) < 1.1 * math.pi
        if self.misses > (PATIENCE_ON_WHEELS if trust_wheels else PATIENCE):
            self._counts["fresh_starts"] += 1
            self.segment += not trust_wheels
            self.local_map.clear()
            self._matcher.start_afresh()
            self.misses = 0
        return Tracking.DEGRADED if trust_wheels or (wheels and 0 < self.misses < 3) else Tracking.LOST

    def _unchecked_variance(self, prediction: Prediction) -> float:
        """A wrong wheel size or speed adds up over a stretch, where noise would average out."""
        distance, share = math.hypot(*prediction.step[:2]), UNCHECKED_ERROR[prediction.source]
        if prediction.source is Source.STEADY:
            distance = max(distance, 0.2 * self._cadence.period)  # it may have set off unnoticed
        before, bearing = self._unchecked, self.pose[2] + math.atan2(prediction.step[1], prediction.step[0])
        self._unchecked += cmath.rect(distance, bearing)
        return share**2 * max(0.0, abs(self._unchecked) ** 2 - abs(before) ** 2) + 0.001 * distance

    def _loosen(self, xx: float, xy: float, yy: float, heading: float) -> None:
        self.slack = (self.slack[0] + xx, self.slack[1] + xy, self.slack[2] + yy, self.slack[3] + heading)
