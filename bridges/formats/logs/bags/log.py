"""A bag's scans and odometry as Tandem's messages."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bridges.formats.logs.bags.bag import IMU_TYPE, ODOMETRY_TYPE, SCAN_TYPES, TF_TYPES, Bag, decode, stamp_of
from bridges.formats.logs.bags.imu import HeadingIntegrator
from bridges.formats.logs.bags.tf_tree import frame_name, matrix_of, planar, pose_parts
from bridges.formats.logs.bags.topics import TF, OdometrySource, TopicSelection
from bridges.formats.logs.log import Log, LogOptions, Reading, describe_mount
from bridges.formats.logs.scans import (
    beam_offsets,
    bearings,
    find_no_return,
    mark_no_returns,
    sweeps_backwards,
    unknown_qualities,
)
from protocol.clock import SECOND, to_ns
from protocol.errors import InputError
from protocol.geometry import IDENTITY, Transform
from protocol.messages import ImuState, LidarScan, WheelState
from protocol.messages.sensing import MAX_BEAMS

_LONGEST_RANGE_M = 100.0
_LONGEST_SWEEP_S = 1.0
_MOST_TILT_DEG = 30
# Odometry is waited for this long. Stamps that lag by more than the scans' do come from another clock.
_PATIENCE_NS = SECOND


class BagLog(Log):
    stamps_first_beam = True

    def __init__(self, path: Path, files: list[Path], options: LogOptions) -> None:
        super().__init__(path)
        self._bag = Bag(files)
        survey = self._survey = TopicSelection(path, self._bag, options)
        self.scans = survey.scan_count
        self.warnings += survey.remarks
        self.mount, self.upside_down = self._find_mount(options)
        self._no_return = find_no_return([_ranges_of(message) for _, message in survey.scans])
        circles = [pair for pair in survey.successive_scans() if all(map(_is_full_circle, pair))]
        self._backwards = sweeps_backwards([(_ranges_of(earlier), _ranges_of(later)) for earlier, later in circles])
        odometry = survey.odometry
        self.facts = {
            "format": "ROS bag",
            "scans": survey.scan_topic + (", last beam measured first" if self._backwards else ""),
            "odometry": odometry.describe() if odometry else "none",
            "mount": describe_mount(self.mount, self.upside_down),
        }

    def readings(self) -> Iterator[Reading]:
        """Each scan comes after the odometry that spans it, even where that was received later."""
        wheels: Iterator[tuple[int, WheelState | ImuState]] = iter(())
        if odometry := self._survey.odometry:
            wheels = self._headings(odometry) if odometry.imu else self._wheels(odometry)
        pending, covered_ns = next(wheels, None), None
        for stored in self._bag.read(lambda topic, kind: topic == self._survey.scan_topic and kind in SCAN_TYPES):
            message = decode(stored)
            scan = self._scan(message, stamp_of(message, stored)) if message is not None else None
            if scan is None:
                self.counts["bad_scans"] += 1
                continue
            while pending is not None and (late_ns := pending[0] - stored.received_ns) < _PATIENCE_NS:
                if late_ns > -_PATIENCE_NS and covered_ns is not None and covered_ns >= scan.time_ns:
                    break
                yield pending[1]
                covered_ns, pending = pending[1].time_ns, next(wheels, None)
            yield scan
        for name in ("bad_scans", "bad_odometry"):
            if self.counts[name]:
                self.warnings.append(f"{self.path}: skipped {self.counts[name]} messages of {name.replace('_', ' ')}")
        self.warnings += [f"{damage}; what comes before is mapped" for damage in self._bag.damage.values()]

    def _scan(self, message: Any, stamp_ns: int) -> LidarScan | None:
        ranges = _ranges_of(message)
        count, first, step = len(ranges), message.angle_min, message.angle_increment
        if not (2 <= count <= MAX_BEAMS and abs(first) < 7 and 0 < abs(step) * (count - 1) < 7):
            return None
        stated_max = message.range_max if 0 < message.range_max < _LONGEST_RANGE_M else _LONGEST_RANGE_M
        # Hokuyo drivers pass on error codes as millimetres.
        ranges[(ranges > 0) & (ranges < message.range_min)] = np.nan
        too_close = ranges == -np.inf
        mark_no_returns(ranges, limit := min(stated_max, self._no_return))[too_close] = -np.inf
        interval = message.time_increment if abs(message.time_increment) * count < _LONGEST_SWEEP_S else 0.0
        offsets = beam_offsets(count, -abs(interval) if self._backwards else interval)
        x, y, yaw = self.mount
        angles = bearings(count, first, step, yaw, self.upside_down)
        time_ns = stamp_ns + to_ns(max(0.0, interval) * (count - 1))
        return LidarScan(time_ns, angles, ranges, unknown_qualities(count), offsets, limit, x, y)

    def _wheels(self, odometry: OdometrySource) -> Iterator[tuple[int, WheelState]]:
        """The base's poses on the scans' clock, each with its time of receipt."""
        survey = self._survey
        frame_from_base = survey.frames.fixed(odometry.frame, survey.base_frame or odometry.frame)
        skew_ns = self._clock_skew_ns(odometry)

        def wanted(topic: str, kind: str) -> bool:
            return kind in TF_TYPES if odometry.topic == TF else (topic, kind) == (odometry.topic, ODOMETRY_TYPE)

        for stored in self._bag.read(wanted):
            if (message := decode(stored)) is None:
                self.counts["bad_odometry"] += 1
                continue
            for item in getattr(message, "transforms", [message]):
                if odometry.topic == TF and frame_name(item.child_frame_id) != odometry.frame:
                    continue
                matrix = matrix_of(*pose_parts(item))
                if np.isfinite(matrix).all():
                    pose = planar(matrix if frame_from_base is None else matrix @ frame_from_base)
                    yield stored.received_ns, WheelState(stamp_of(item, stored) + skew_ns, *pose)
                else:
                    self.counts["bad_odometry"] += 1

    def _headings(self, imu: OdometrySource) -> Iterator[tuple[int, ImuState]]:
        survey, skew_ns = self._survey, self._clock_skew_ns(imu)
        base_from_imu = survey.frames.fixed(survey.base_frame, imu.frame) if survey.base_frame else None
        integrator = HeadingIntegrator(survey.samples_of(imu.topic), base_from_imu)
        for stored in self._bag.read(lambda topic, kind: (topic, kind) == (imu.topic, IMU_TYPE)):
            message = decode(stored)
            if message is not None and (state := integrator.add(message, stamp_of(message, stored) + skew_ns)):
                yield stored.received_ns, state
            else:
                self.counts["bad_odometry"] += 1

    def _clock_skew_ns(self, odometry: OdometrySource) -> int:
        skew_ns = odometry.lag_ns - self._survey.scan_lag_ns
        if abs(skew_ns) <= _PATIENCE_NS:
            return 0
        self.warnings.append(f"{self.path}: the odometry's clock is {-skew_ns / SECOND:+.1f} s off; corrected")
        return skew_ns

    def _find_mount(self, options: LogOptions) -> tuple[Transform, bool]:
        survey = self._survey
        if options.mount is not None:
            return options.mount, options.upside_down
        matrix = survey.frames.fixed(survey.base_frame, survey.laser_frame) if survey.base_frame else None
        if matrix is None:
            if survey.odometry is not None and not survey.odometry.imu:
                self.warnings.append(
                    f"{self.path} does not say where {survey.laser_frame} is on the robot, so it is taken to be at the"
                    " centre, facing forward; if it is not, give --mount X,Y,DEG"
                )
            return IDENTITY, options.upside_down
        if (tilt := math.degrees(math.acos(min(1.0, abs(matrix[2, 2]))))) > _MOST_TILT_DEG:
            raise InputError(
                f"{self.path}: the lidar of {survey.scan_topic} is tilted by {tilt:.0f}°, and only a level one maps a"
                " floor; choose another with --scan-topic, or override the mount with --mount"
            )
        return planar(matrix), options.upside_down or bool(matrix[2, 2] < 0)


def _ranges_of(message: Any) -> np.ndarray:
    """A copy; of several echoes, the first."""
    if isinstance(message.ranges, np.ndarray):
        return message.ranges.astype(np.float32)
    return np.array([beam.echoes[0] if len(beam.echoes) else np.inf for beam in message.ranges], np.float32)


def _is_full_circle(message: Any) -> bool:
    return bool(abs(message.angle_increment) * len(message.ranges) > 0.98 * math.tau)
