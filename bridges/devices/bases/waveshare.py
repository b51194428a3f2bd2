"""Waveshare's rovers. The ROS firmware is given speeds and reports its wheels; the General one is given duties."""

import math

from bridges.devices.bases import waveshare_wire as wire
from bridges.devices.bases.base import BaseDriver
from bridges.devices.bases.battery import BatteryGauge
from bridges.devices.bases.duty_drive import UNCALIBRATED, OpenLoopDrive
from bridges.devices.bases.kinematics import WheelCounter, inverse_kinematics, top_wheel_speed
from bridges.devices.imus.heading import HeadingTracker
from protocol.clock import SECOND
from protocol.config.settings import Settings
from protocol.messages import AppliedVelocity, Velocity
from protocol.node import Output, Outputs

STOP = b"\n" + wire.wheel_speeds(0, 0)  # the first byte ends a line that a crash cut short
BOARD_TIMEOUT_MS = 500
INTERVAL_MS, RESTING_INTERVAL_MS = 50, 200
SET_UP_NS = SECOND  # the board forgets its settings at every reset, and acknowledges nothing
LONGEST_STEP_S = 0.25


def _within(travel: float, centimetres: float) -> float:
    """The nearest travel, in metres, that an odometer which cuts toward zero would show as this."""
    return max((centimetres - (centimetres <= 0)) / 100, min((centimetres + (centimetres >= 0)) / 100, travel))


class WaveshareDriver(BaseDriver):
    title = "Waveshare rover"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, wire.BAUD, STOP, lines_low=True)
        self._settings, self._base, self._open_loop = settings, settings.base, OpenLoopDrive(settings.base)
        self._gauge, self._tracker = BatteryGauge(settings.base.low_battery_volts), HeadingTracker(settings.imu)
        self._warned = self._open_loop.calibrated
        self.opened(0)

    def opened(self, now_ns: int) -> Outputs:
        self._parser = wire.FeedbackParser(self.counts)
        self._wheels = WheelCounter(self._base, top_wheel_speed(self._settings), self.counts)
        self._travels, self._set_up_ns, self._interval_ms = (0.0, 0.0), now_ns, 0
        return (self.write(STOP),)

    def lost(self, now_ns: int) -> Outputs:
        return *self.opened(now_ns), *self._tracker.lose(now_ns)

    def tick(self, now_ns: int) -> Outputs:
        interval_ms = RESTING_INTERVAL_MS if self.resting else INTERVAL_MS
        if now_ns < self._set_up_ns and interval_ms == self._interval_ms:
            return ()
        self._set_up_ns, self._interval_ms = now_ns + SET_UP_NS, interval_ms
        values = {wire.ECHO: 0, wire.TIMEOUT: BOARD_TIMEOUT_MS, wire.INTERVAL: interval_ms, wire.STREAM: 1}
        return (self.write(b"".join(wire.encode(kind, cmd=value) for kind, value in values.items())),)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        if not (lines := self._parser.feed(data)):
            return ()
        feedback, seconds, self.heard_ns = lines[-1], (now_ns - (self.heard_ns or now_ns)) / SECOND, now_ns
        self.by_duty, self.takes_duties = feedback.odometers is None, feedback.odometers is not None
        self.calibrated = not self.by_duty or self._open_loop.calibrated
        outputs: list[Output] = self._gauge.update(feedback.volts, now_ns)
        if self.by_duty and not self._warned:
            self._warned = True
            outputs.append(UNCALIBRATED)
        if feedback.odometers:
            # The odometers are too coarse for heading, and the speeds drift. Each makes up for the other.
            readings = zip(self._travels, feedback.speeds, feedback.odometers, strict=True)
            left, right = (_within(old + speed * min(seconds, LONGEST_STEP_S), shown) for old, speed, shown in readings)
            self._travels = left, right
            outputs += self._wheels.update(self._travels, now_ns, self._base.wheel_scale)
        if feedback.yaw_deg is not None and self._settings.imu.model == "base":
            outputs += self._tracker.update(math.radians(feedback.yaw_deg), now_ns)
        return outputs

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        if self.heard_ns is None:
            return ()
        if self.by_duty:
            duties, applied = self._open_loop.duties(velocity, now_ns)
            return *self.apply_duties(*duties, now_ns), applied
        scale = self._base.wheel_scale
        line = wire.wheel_speeds(*inverse_kinematics(self._base, velocity.forward / scale, velocity.turn / scale))
        return self.write(line), AppliedVelocity(now_ns, velocity.forward, 0.0, velocity.turn)

    def apply_duties(self, first: float, second: float, now_ns: int) -> Outputs:
        return (self.write(wire.wheel_duties(first, second)),)
