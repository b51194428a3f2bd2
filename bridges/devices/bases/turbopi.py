"""Hiwonder's TurboPi. It has no encoders, and its board holds the last duty for ever."""

import math

from bridges.devices.bases import mecanum
from bridges.devices.bases import turbopi_wire as wire
from bridges.devices.bases.base import BaseDriver
from bridges.devices.bases.battery import BatteryGauge
from bridges.devices.imus.gyro import Gyro
from bridges.devices.imus.heading import HeadingTracker
from protocol.clock import MILLISECOND
from protocol.config.settings import Settings
from protocol.messages import AppliedVelocity, Velocity
from protocol.messages.system import Facts
from protocol.node import Notice, Output, Outputs

UNCALIBRATED = "the TurboPi is uncalibrated: speeds are nominal and it has no odometry; run `tandemnav calibrate`"
MAX_READING = 4000  # beyond any such sensor's scale, in g or degrees a second
GRAVITY_SMOOTHING = 0.02
QUICK_REPORT_NS, QUICK_REPORTS = 150 * MILLISECOND, 20


class TurboPiDriver(BaseDriver):
    title = "TurboPi board"
    by_duty = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, wire.BAUD, wire.STOP, lines_low=True)
        # How often it reports is not documented.
        self.silence_patience_ns = self.answer_patience_ns = self.start_patience_ns // 2
        self.calibrated = settings.base.speed_per_duty > 0
        self._base, self._imu = settings.base, settings.imu
        self._scales, self._dead_band = mecanum.scales_of(settings.base), mecanum.DeadBand(settings.base)
        self._gauge = BatteryGauge(settings.base.low_battery_volts)
        self._gyro, self._tracker = Gyro(), HeadingTracker(settings.imu)
        self._gravity = [0.0, 0.0, 0.0]
        self._warned = self.calibrated
        self._quick_reports = self._report_ns = 0

    def opened(self, now_ns: int) -> Outputs:
        self._parser = wire.FrameParser(self.counts)
        warning, self._warned = [] if self._warned else [Notice(UNCALIBRATED, warning=True)], True
        return self.write(wire.STOP), *warning

    def lost(self, now_ns: int) -> Outputs:
        return self._tracker.lose(now_ns)

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        base, scales = self._base, self._scales
        wanted = velocity.forward / scales.forward, velocity.left / scales.left, velocity.turn / scales.turn
        efforts = self._dead_band.fit(mecanum.mix(base, *wanted))
        if any(efforts):
            self._gyro.driven(now_ns)
        frame = wire.motor_frame(self._dead_band.duties(efforts))
        return self.write(frame), AppliedVelocity(now_ns, *mecanum.motion_of(base, scales, efforts), self.calibrated)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        outputs: list[Output] = []
        rates = []
        for function, payload in self._parser.feed(data):
            self.heard_ns = now_ns
            if function == wire.SYSTEM and len(payload) == wire.BATTERY.size and payload[0] == wire.BATTERY_REPORT:
                outputs += self._gauge.update(wire.BATTERY.unpack(payload)[1] / 1000, now_ns)
            elif function == wire.IMU and len(payload) == wire.MOTION.size and self._imu.model == "base":
                if sum(map(abs, reading := wire.MOTION.unpack(payload))) < MAX_READING:
                    rates.append(self._turn_rate(reading))
                else:
                    self.counts["imu_bad_frames"] += 1
        if rates:
            self._note_stream(now_ns)
            self._gyro.update(sum(rates) / len(rates), now_ns)
            outputs += self._tracker.update(self._gyro.yaw, now_ns)
        return outputs

    def facts(self) -> Facts:
        return {"gyro": any(self._gravity)}

    def _note_stream(self, now_ns: int) -> None:
        """A board that has shown a quick stream of IMU frames is held to the usual patience."""
        self._quick_reports = self._quick_reports + 1 if now_ns - self._report_ns < QUICK_REPORT_NS else 0
        self._report_ns = now_ns
        if self._quick_reports >= QUICK_REPORTS:
            self.answer_patience_ns = BaseDriver.answer_patience_ns

    def _turn_rate(self, reading: tuple[float, ...]) -> float:
        gravity = [old + (new - old) * GRAVITY_SMOOTHING for old, new in zip(self._gravity, reading[:3], strict=True)]
        self._gravity = gravity
        if self._imu.axis != "auto":
            return math.radians(reading[3 + "xyz".index(self._imu.axis)])
        up = max(gravity, key=abs)
        return math.radians(reading[3 + gravity.index(up)]) * math.copysign(1, up) if up else math.radians(reading[5])


build_driver = TurboPiDriver
