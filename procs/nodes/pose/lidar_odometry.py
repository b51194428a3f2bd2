"""Lidar odometry: predict, deskew, match against the local map, and add to it."""

import math
from collections import Counter

import numpy as np

from procs.nodes.pose.deskew import deskewed, sweep_duration, with_skew
from procs.nodes.pose.drift import DriftEstimate
from procs.nodes.pose.local_map import LocalMap
from procs.nodes.pose.matcher import CONTRADICTED, Matcher
from procs.nodes.pose.motion_model import sigmas_of
from procs.nodes.pose.odometry_bias import OdometryBiasEstimator
from procs.nodes.pose.prediction import PoseExtrapolator, Prediction, Source, scaled
from procs.nodes.pose.scan_period import ScanPeriodEstimator
from procs.scan_matching.surfel_map import MIN_SUPPORT, Match
from procs.scan_matching.surfels import MIN_SURFELS, surfels_of
from protocol.geometry import IDENTITY, Transform, between, compose
from protocol.messages import LidarScan, Pose2D, Tracking

MOST_MISSES, MOST_MISSES_ON_WHEELS = 10, 2  # failed matches in a row, before the local map is dropped
NARROW_VIEW = 1.1 * math.pi  # radians of returns, which one passer-by or one new wall can fill
MISPREDICTED = 0.03  # metres in one sweep
FAR = 0.6  # of the lidar's range
LEAST_SUPPORT = MIN_SUPPORT / 4  # surfels; without wheels, even this little beats the prediction
# The velocity estimate changes by at most this much a scan, so that one wild match does not become the next guess.
SHIFT_CHANGE_SIGMAS, TURN_CHANGE_SIGMAS, TURN_RATE_CHANGE = 1.5, 2, 0.5
UNMEASURED_DECAY = 0.5  # of the velocity, for each scan in which nothing measured it


class LidarOdometry:
    def __init__(self, counts: Counter[str]) -> None:
        self.predictor, self.local_map, self.drift = PoseExtrapolator(counts), LocalMap(), DriftEstimate()
        self.pose = IDENTITY
        self.segment = 0
        self.matched = False  # the last scan may be added to a map
        self.trouble = ""  # why the state is not TRACKING
        self.source = Source.STEADY
        self.misses = 0
        self._counts, self._matcher = counts, Matcher(counts)
        self._timing, self._bias = ScanPeriodEstimator(counts), OdometryBiasEstimator()
        self._step = IDENTITY  # the velocity, as the motion in one scan period
        self._in_the_open = True  # the last returns were all far away

    def track(self, raw: LidarScan) -> tuple[LidarScan, Pose2D]:
        """Lidar odometry for one scan. Returns the deskewed scan, and the pose at its last beam."""
        last_pose, sweep_s = self.pose, sweep_duration(raw)
        periods = self._timing.periods_until(raw.time_ns)
        period, steady = self._timing.period, scaled(self._step, periods)

        # Predict the motion, and deskew with it.
        prediction = self._bias.corrected(self.predictor.predict(raw.time_ns, sweep_s, steady, period * periods))
        scan = deskewed(raw, sweep_s, prediction)
        surfels = surfels_of(scan)
        self.source, has_geometry = prediction.source, len(surfels) >= MIN_SURFELS

        # Point-to-line ICP against the local map.
        match = None
        if has_geometry and self.local_map.added:
            match = self._matcher.match(self.local_map, surfels, last_pose, prediction, steady, self.misses)
        if match and sweep_s:
            match, prediction, surfels = self._rematch_if_mispredicted(raw, sweep_s, match, prediction, surfels)

        # Take the match, or dead-reckon.
        state = self._accept(match, prediction) if match else self._coast(prediction, raw, has_geometry)
        self._update_velocity(last_pose, periods, measured=match is not None or self.source is not Source.STEADY)

        # Deskew again with the rotation that ICP found, and grow the local map.
        if match and sweep_s:
            scan = deskewed(raw, sweep_s, with_skew(prediction, match.skew))
        if has_geometry:
            self._update_local_map(scan, surfels, match, sweep_s)

        return scan, Pose2D(raw.time_ns, *self.pose, *scaled(self._step, 1 / period), state)

    def _rematch_if_mispredicted(
        self, raw: LidarScan, sweep_s: float, match: Match, prediction: Prediction, surfels: np.ndarray
    ) -> tuple[Match, Prediction, np.ndarray]:
        """Deskews with the measured translation and aligns again, if the predicted one was far from it."""
        x, y, _ = scaled(between(match.pose, self.pose), min(1.0, sweep_s / prediction.seconds))
        first, middle = prediction.first, prediction.middle
        if self.misses or not match.constrained or math.hypot(x - first[0], y - first[1]) < MISPREDICTED:
            return match, prediction, surfels
        prediction = prediction._replace(first=(x, y, first[2]), middle=(x / 2, y / 2, middle[2]))
        surfels = surfels_of(deskewed(raw, sweep_s, prediction))
        sigmas = sigmas_of(prediction.step, Source.STEADY, prediction.seconds)
        return self.local_map.surfaces.align(surfels, match.pose, sigmas=sigmas), prediction, surfels

    def _accept(self, match: Match, prediction: Prediction) -> Tracking:
        last = self.pose
        self.pose, self.matched, self.misses, self.trouble = match.pose, True, 0, ""
        if any(self._matcher.doubt):
            self.drift.add_doubt(self._matcher.doubt)
        if match.constrained:
            self.drift.on_fix()
            if prediction.source is Source.WHEELS:
                self._bias.learn(between(last, self.pose))
        else:
            self._follow_prediction_along(match, compose(last, prediction.step), prediction)
        if not self.local_map.warm:
            return Tracking.WARMING_UP
        if self.predictor.imu_seen and not prediction.gyro:
            self.trouble = "the IMU has failed"
        return Tracking.DEGRADED if self.trouble else Tracking.TRACKING

    def _follow_prediction_along(self, match: Match, guess: Transform, prediction: Prediction) -> None:
        """Keeps the predicted position in the match's weakest direction, where ICP slides on noise."""
        self._counts["unconstrained_scans"] += 1
        cos, sin, wheels = math.cos(match.weakest), math.sin(match.weakest), prediction.source is Source.WHEELS
        if wheels or match.support < LEAST_SUPPORT:
            slid = (match.x - guess[0]) * cos + (match.y - guess[1]) * sin
            self.pose = (match.x - slid * cos, match.y - slid * sin, self.pose[2])
        self.drift.add_along(match.weakest, prediction, self.pose[2], self._timing.period)
        if not wheels:
            self.trouble = "it cannot tell how far it moves along these bare walls"

    def _coast(self, prediction: Prediction, scan: LidarScan, has_geometry: bool) -> Tracking:
        """Dead reckoning, for a scan with no match."""
        self.pose = compose(self.pose, prediction.step)
        self.matched = has_geometry and not self.local_map.added
        if self.matched:
            return Tracking.WARMING_UP
        self._counts["unmatched_scans"] += 1
        self.drift.add_step(prediction, self.pose[2], self._timing.period)
        wheels = prediction.source is Source.WHEELS
        if has_geometry:
            return self._miss(scan, wheels)
        # Walls that passed out of range leave open floor. A lidar that was covered leaves nothing to be mapped.
        self.trouble, self.matched = "the lidar sees too little", self._in_the_open and wheels
        return Tracking.DEGRADED

    def _miss(self, scan: LidarScan, wheels: bool) -> Tracking:
        """Counts a scan that fits nowhere. After too many, begins a new local map and perhaps a new segment."""
        self.trouble, self.misses = "the scan does not fit the map", self.misses + 1
        # When nothing fits all round, the robot has been carried, whatever its wheels say.
        trust_wheels = wheels and float(np.ptp(scan.angles) * np.isfinite(scan.ranges).mean()) < NARROW_VIEW
        brief = wheels and self.misses <= MOST_MISSES_ON_WHEELS
        if self.misses > (MOST_MISSES_ON_WHEELS if trust_wheels else MOST_MISSES):
            self._counts["fresh_starts"] += 1
            self.segment += not trust_wheels
            self.local_map.clear()
            self._matcher.start_afresh()
            self.misses = 0
        return Tracking.DEGRADED if trust_wheels or brief else Tracking.LOST

    def _update_velocity(self, last_pose: Transform, periods: float, measured: bool) -> None:
        """Follows the last step, within the limits of acceleration."""
        if not measured:
            self._step = scaled(self._step, UNMEASURED_DECAY)
            return
        (x, y, turn), step = self._step, scaled(between(last_pose, self.pose), 1 / periods)
        shift_sigma, turn_sigma, _ = sigmas_of(self._step, Source.STEADY, self._timing.period)
        share = min(1.0, SHIFT_CHANGE_SIGMAS * shift_sigma / (math.hypot(step[0] - x, step[1] - y) + 1e-9))
        most_turn = TURN_CHANGE_SIGMAS * turn_sigma + TURN_RATE_CHANGE * self._timing.period
        turn += min(max(step[2] - turn, -most_turn), most_turn)
        self._step = x + share * (step[0] - x), y + share * (step[1] - y), turn

    def _update_local_map(self, scan: LidarScan, surfels: np.ndarray, match: Match | None, sweep_s: float) -> None:
        if match and self._matcher.poor and self._is_torn(scan):
            self._counts["torn_scans"] += 1
            self.matched = False
        if self.matched and self.local_map.wants(self.pose, match.fit if match else 0.0):
            self._in_the_open = bool(np.hypot(surfels[:, 0], surfels[:, 1]).min() > FAR * scan.range_max)
            self.local_map.add(surfels_of(scan) if sweep_s else surfels, self.pose)

    def _is_torn(self, scan: LidarScan) -> bool:
        """Whether part of the scan lies in known free space, as when the lidar was jolted or hit the floor."""
        return self.local_map.free_space.contradicts(surfels_of(scan), self.pose) > CONTRADICTED
