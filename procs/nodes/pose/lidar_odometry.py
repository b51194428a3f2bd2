"""Lidar odometry: predict, deskew, match against the local map, and add to it."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from procs.nodes.pose.deskew import deskewed, finally_deskewed, sweep_duration
from procs.nodes.pose.drift import DriftEstimate
from procs.nodes.pose.fallback import FallbackPose
from procs.nodes.pose.local_map import LocalMap
from procs.nodes.pose.matcher import Alignment, Matcher
from procs.nodes.pose.motion_model import sigmas_of
from procs.nodes.pose.odometry_bias import OdometryBiasEstimator
from procs.nodes.pose.odometry_check import OdometryCheck
from procs.nodes.pose.prediction import PoseExtrapolator, Prediction, Source, constant_velocity, scaled
from procs.nodes.pose.ride_along import RideAlongFilter, masked
from procs.nodes.pose.scan_checks import is_covered, is_garbled, is_whole
from procs.nodes.pose.scan_period import ScanPeriodEstimator
from procs.nodes.pose.standstill import StandstillDetector
from procs.nodes.pose.tilt import TiltDetector
from procs.nodes.pose.velocity import VelocityEstimate
from procs.scan_matching.surfel_map import MIN_SUPPORT, Match
from procs.scan_matching.surfels import MIN_SURFELS, surfels_of
from protocol.geometry import IDENTITY, Transform, between, compose
from protocol.messages import LidarScan, Pose2D, Tracking

MOST_MISSES, FEW_MISSES = 10, 2  # failed matches in a row, before the local map is dropped
NARROW_VIEW = 1.1 * math.pi  # radians of returns, which one passer-by or one new wall can fill
MISPREDICTED = 0.03  # metres in one sweep
FAR = 0.6  # of the lidar's range
LEAST_SUPPORT = MIN_SUPPORT / 4  # surfels; without wheels, even this little beats the prediction
SECOND_CHOICE_LEAD = 0.03  # of fit, by which a less likely guess must win
PAUSE_S = 5.0  # after so long without a scan, the last velocity and the gyro's total mean nothing


class Attempt(NamedTuple):
    """A scan's surfels, deskewed with one prediction, and their place in the local map if they have one."""

    prediction: Prediction
    surfels: np.ndarray
    alignment: Alignment | None


def _better(first: Attempt, second: Attempt) -> Attempt:
    """The second only if it fits well, and clearly better."""
    fit_to_beat = first.alignment.match.fit + SECOND_CHOICE_LEAD if first.alignment else 0.0
    convincing = second.alignment and not second.alignment.poor and second.alignment.match.fit > fit_to_beat
    return second if convincing else first


class LidarOdometry:
    def __init__(self, counts: Counter[str]) -> None:
        self.predictor, self.local_map, self.drift = PoseExtrapolator(counts), LocalMap(), DriftEstimate()
        self.odometry_check, self.riders = OdometryCheck(), RideAlongFilter()
        self.pose = IDENTITY
        self.segment = 0
        self.matched = False  # the last scan may be added to a map
        self.trouble = ""  # why the state is not TRACKING
        self.source = Source.STEADY
        self.misses = 0
        self.tilted = False  # as `motor` has judged; nothing is mapped meanwhile
        self.restarts = 0  # new segments after a good start
        self.worst_guess = 0.0  # metres: the largest standard deviation of an unchecked stretch that was mapped
        self._counts, self._matcher = counts, Matcher(counts)
        self._timing, self._bias = ScanPeriodEstimator(counts), OdometryBiasEstimator()
        self._standstill, self._tilt, self._fallback = StandstillDetector(), TiltDetector(), FallbackPose()
        self._state = Tracking.WARMING_UP
        self._velocity = VelocityEstimate()
        self._published = False  # a scan of this local map has been given out as matched

    def resume(self, misses: int) -> None:
        """Goes on from a restored local map, searching as widely as after so many failed matches."""
        self.misses, self._published = misses, True

    def track(self, raw: LidarScan) -> tuple[LidarScan, Pose2D]:
        """Lidar odometry for one scan. Returns the deskewed scan, and the pose at its last beam."""
        last_pose, sweep_s, scan = self.pose, sweep_duration(raw), masked(raw, self.riders.mask)

        # Predict the motion. A robot that stands still in an unchanged scene needs no more.
        odometry, steady, jumped = self._predict(raw.time_ns, sweep_s)
        if not self.tilted and self._standstill.shows_nothing_new(scan, odometry):
            self._velocity.step = IDENTITY
            return finally_deskewed(scan, sweep_s, odometry, 0.0), Pose2D(raw.time_ns, *self.pose, state=self._state)

        # Deskew, and align with the local map by point-to-line ICP.
        prediction, surfels, alignment = self._best_attempt(scan, sweep_s, odometry, steady, jumped)
        self.source = prediction.source

        # Take the match, or dead-reckon.
        self._state = self._accept(alignment, prediction) if alignment else self._coast(prediction, scan, surfels)
        step = between(last_pose, self.pose)
        self._update_velocity(step, odometry.seconds, alignment, jumped)

        # Deskew again with the rotation that ICP found, and grow the local map.
        deskewed_scan = finally_deskewed(scan, sweep_s, prediction, alignment.match.skew if alignment else 0.0)
        self.matched = self.matched and not self.tilted
        if alignment and self.matched:
            self._update_local_map(deskewed_scan, None if sweep_s else surfels, alignment)
            self._matcher.learn(len(surfels), alignment)

        # Check the sensors against the step that the scan has measured.
        measured = self.matched and alignment is not None
        fixed = measured and alignment is not None and alignment.match.constrained
        self._learn_from(raw, odometry, step if fixed and not jumped else None)
        self._fallback.update(last_pose, self.pose, odometry.step, steady, fixed)
        self._standstill.note(scan, odometry, step if measured and self._state is not Tracking.WARMING_UP else None)

        velocity = scaled(self._velocity.step, 1 / self._timing.period)
        return deskewed_scan, Pose2D(raw.time_ns, *self.pose, *velocity, self._state)

    def _predict(self, time_ns: int, sweep_s: float) -> tuple[Prediction, Transform, bool]:
        """The best source's prediction, the step at constant velocity, and whether the former is an impossible jump."""
        timing, periods = self._timing, self._timing.periods_until(time_ns)
        if timing.elapsed > PAUSE_S and timing.elapsed > MOST_MISSES * timing.period:
            self._velocity.step, self.predictor.imu.taken = IDENTITY, None
            self._standstill = StandstillDetector()
        steady, seconds = scaled(self._velocity.step, periods), timing.period * periods
        odometry = self.predictor.predict(time_ns, sweep_s, steady, seconds)
        if odometry.source is Source.STEADY:
            self.misses = max(self.misses, timing.missing)  # it may have gone anywhere in a gap
        jumped = self.predictor.has_jumped(odometry, steady, sweep_s, max(seconds, timing.elapsed))
        return odometry, steady, jumped or self._fallback.is_undone_by(odometry.step, self.pose)

    def _best_attempt(
        self, scan: LidarScan, sweep_s: float, odometry: Prediction, steady: Transform, jumped: bool
    ) -> Attempt:
        """Odometry that contradicts the scans is mended or ignored. A jump counts only if the scan bears it out."""
        disagreement = self.odometry_check.disagreement
        ignored = disagreement is not None and not disagreement.is_mendable
        if disagreement and not ignored:
            step, first, middle = map(disagreement.rescaled, (odometry.step, odometry.first, odometry.middle))
            odometry = odometry._replace(step=step, first=first, middle=middle)
        corrected = self._bias.corrected(odometry)
        prediction = constant_velocity(steady, sweep_s, odometry.seconds) if jumped or ignored else corrected
        best = self._attempt(scan, sweep_s, self.pose, prediction, steady)
        if jumped and not ignored:
            best = _better(best, self._attempt(scan, sweep_s, self.pose, corrected, steady))
            self._counts["odometry_jumps"] += best.prediction is not corrected
        if self._fallback.pose and not (best.alignment and not best.alignment.poor):
            best = _better(best, self._attempt(scan, sweep_s, self._fallback.pose, prediction, steady))
        return best

    def _attempt(
        self, scan: LidarScan, sweep_s: float, last: Transform, prediction: Prediction, steady: Transform
    ) -> Attempt:
        surfels = surfels_of(deskewed(scan, sweep_s, prediction))
        if len(surfels) < MIN_SURFELS or not self.local_map.added:
            return Attempt(prediction, surfels, None)
        alignment = self._matcher.match(self.local_map, surfels, last, prediction, steady, self.misses)
        if alignment and sweep_s and last is self.pose and not self.misses and alignment.match.constrained:
            return self._rematched_if_mispredicted(scan, sweep_s, prediction, surfels, alignment)
        return Attempt(prediction, surfels, alignment)

    def _rematched_if_mispredicted(
        self, scan: LidarScan, sweep_s: float, prediction: Prediction, surfels: np.ndarray, alignment: Alignment
    ) -> Attempt:
        """Deskews with the measured translation and aligns again, if the predicted one was far from it."""
        x, y, _ = scaled(between(alignment.match.pose, self.pose), min(1.0, sweep_s / prediction.seconds))
        first, middle = prediction.first, prediction.middle
        after_gap = self._timing.elapsed > 2 * prediction.seconds  # so the step says little about the sweep
        if after_gap or math.hypot(x - first[0], y - first[1]) < MISPREDICTED:
            return Attempt(prediction, surfels, alignment)
        prediction = prediction._replace(first=(x, y, first[2]), middle=(x / 2, y / 2, middle[2]))
        surfels = surfels_of(deskewed(scan, sweep_s, prediction))
        sigmas = sigmas_of(prediction.step, Source.STEADY, prediction.seconds)
        match = self.local_map.surfaces.align(surfels, alignment.match.pose, sigmas=sigmas)
        return Attempt(prediction, surfels, alignment._replace(match=match))

    def _accept(self, alignment: Alignment, prediction: Prediction) -> Tracking:
        last, match = self.pose, alignment.match
        self.pose, self.misses, self.trouble = match.pose, 0, ""
        self.matched = self._published = True
        if alignment.doubt is not IDENTITY:
            self.drift.add_doubt(alignment.doubt)
        if match.constrained:
            self.drift.on_fix()
        else:
            self._follow_prediction_along(match, compose(last, prediction.step), prediction)
        if not self.local_map.warm:
            return Tracking.WARMING_UP
        if self.predictor.imu_failed:
            self.trouble = "the IMU has failed"
        return Tracking.DEGRADED if self.trouble else Tracking.TRACKING

    def _follow_prediction_along(self, match: Match, guess: Transform, prediction: Prediction) -> None:
        """Keeps the predicted position in the match's weakest direction, where ICP slides on noise."""
        self._counts["unconstrained_scans"] += 1
        cos, sin, wheels = math.cos(match.weakest), math.sin(match.weakest), prediction.source is Source.WHEELS
        if wheels or match.support < LEAST_SUPPORT:
            slid = (match.x - guess[0]) * cos + (match.y - guess[1]) * sin
            self.pose = (match.x - slid * cos, match.y - slid * sin, self.pose[2])
        self.drift.add_along(match.weakest, prediction, self.pose[2], self._unseen_seconds())
        if not wheels:
            self.trouble = "it cannot tell how far it moves along these bare walls"

    def _unseen_seconds(self) -> float:
        return min(self._timing.elapsed, PAUSE_S) if self._timing.missing else self._timing.period

    def _coast(self, prediction: Prediction, scan: LidarScan, surfels: np.ndarray) -> Tracking:
        """Dead reckoning, for a scan with no match."""
        self.pose, wheels = compose(self.pose, prediction.step), prediction.source is Source.WHEELS
        covered = is_covered(scan, surfels)
        has_geometry = len(surfels) >= MIN_SURFELS and not covered and not is_garbled(scan)
        if has_geometry and not self.local_map.added:
            return self._begin_local_map(scan, surfels)
        self._counts["unmatched_scans"] += 1
        self.drift.add_step(prediction, self.pose[2], self._unseen_seconds())
        if has_geometry:
            return self._miss(scan, wheels)
        # Walls that passed out of range leave open floor. A lidar that was covered leaves nothing to be mapped.
        self._counts["blind_scans"] += 1
        self.trouble = "the lidar is covered" if covered else "the lidar sees too little"
        self.matched = (
            wheels and len(surfels) < MIN_SURFELS and not covered and self.local_map.nearest_seen > FAR * scan.range_max
        )
        return Tracking.DEGRADED

    def _begin_local_map(self, scan: LidarScan, surfels: np.ndarray) -> Tracking:
        """A first scan has nothing to be checked against, so it is mapped only if it looks whole."""
        self.matched = self._published = is_whole(scan)
        self._add_to_local_map(surfels)
        self._matcher.learn(len(surfels), None)
        return Tracking.WARMING_UP

    def _miss(self, scan: LidarScan, wheels: bool) -> Tracking:
        """Counts a scan that fits nowhere. After too many, begins a new local map and perhaps a new segment."""
        self.trouble, self.misses, self.matched = "the scan does not fit the map", self.misses + 1, False
        # When nothing fits all round, the robot has been carried, whatever its wheels say.
        trust_wheels = wheels and float(np.ptp(scan.angles) * np.isfinite(scan.ranges).mean()) < NARROW_VIEW
        brief, warm = wheels and self.misses <= FEW_MISSES, self.local_map.warm
        if not self._published or self.misses > (MOST_MISSES if warm and not trust_wheels else FEW_MISSES):
            self._start_afresh(new_segment=self._published and not trust_wheels)
        return Tracking.DEGRADED if trust_wheels or brief else Tracking.LOST if warm else Tracking.WARMING_UP

    def _start_afresh(self, new_segment: bool) -> None:
        self._counts["fresh_starts"] += 1
        if new_segment:
            self.segment += 1
            self.restarts += self.local_map.has_moved
            self.drift.on_fix()
        self.local_map.clear()
        self._fallback.pose = None
        self._matcher.start_afresh()
        self.riders.forget_poses()
        self.misses = 0

    def _update_velocity(self, step: Transform, seconds: float, alignment: Alignment | None, jumped: bool) -> None:
        period, guessed = self._timing.period, self.source is Source.STEADY
        if alignment or jumped or not guessed:
            support = alignment.match.support if alignment and guessed else math.inf
            self._velocity.follow(scaled(step, period / seconds), period, support)
        else:
            self._velocity.decay()

    def _update_local_map(self, scan: LidarScan, surfels: np.ndarray | None, alignment: Alignment) -> None:
        """`surfels` are those of the deskewed scan, if they are at hand."""
        wanted = alignment.opened or self.local_map.wants(self.pose, alignment.match.fit)
        if not ((suspect := self._tilt.suspects(alignment)) or wanted):
            return
        surfels = surfels_of(scan) if surfels is None else surfels
        if suspect and self._tilt.is_torn(self.local_map.free_space, surfels, alignment, self._timing.period):
            self._counts["torn_scans"] += 1
            self.matched = False
        elif wanted:
            self._add_to_local_map(surfels)

    def _add_to_local_map(self, surfels: np.ndarray) -> None:
        if self.local_map.has_moved or self.source is Source.WHEELS:
            self.worst_guess = max(self.worst_guess, self.drift.unchecked_sigma)
        self.local_map.add(surfels, self.pose)

    def _learn_from(self, raw: LidarScan, odometry: Prediction, step: Transform | None) -> None:
        wheels = odometry.source is Source.WHEELS
        if step is not None and self.source is Source.WHEELS:
            self._bias.learn(step)
        if step is not None and (wheels or odometry.gyro):
            self.odometry_check.add(step, odometry.step, wheels)
        else:
            self.odometry_check.interrupt()
        if self.matched:
            self.riders.observe(raw, self.pose)
