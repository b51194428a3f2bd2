"""A Waveshare rover's board. It acknowledges nothing, forgets its settings at a reset, and garbles a few lines."""

import math

from bridges.devices.bases import waveshare_wire as wire
from bridges.devices.transport.framing import LineSplitter
from bridges.sim.emulators.base import BoardEmulator, Encoders
from bridges.sim.emulators.motors import ClosedLoopWheels, Pair, WheelPair, hobby_motors
from bridges.sim.emulators.parts import BatteryModel, DriftingGyro
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND
from protocol.config.settings import Settings
from protocol.geometry import wrap

TWIST = 13
USUAL_TIMEOUT_MS, USUAL_INTERVAL_MS, FASTEST_INTERVAL_MS = 3000, 50, 12
PWM_PER_UNIT, LEAST_PWM = 512, 23
TOP_SPEED = 0.8  # m/s that its motors reach
JUNK_IMU = {"ax": -1, "ay": -1, "az": -11564, "gx": -32754, "gy": 8704, "gz": 16379, "mx": 0, "my": 20416, "mz": 16380}
GLUED_SHARE, NULL_YAW_SHARE = 0.01, 0.01


class WaveshareEmulator(BoardEmulator):
    """The ROS firmware on a chassis with encoders, or the General one on a WAVE ROVER, which has none."""

    banner = b"UGV base starting\r\nWiFi init.\r\n"

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        self._base, self._rng = settings.emulation.truth(settings.base), robot.rng("waveshare")
        self.encoders = Encoders(settings) if settings.emulation.waveshare_firmware == "ros" else None
        self._motors = WheelPair(self._base, robot, hobby_motors(settings))
        self._loop = self.encoders and ClosedLoopWheels(self._base, robot, self.encoders, TOP_SPEED)
        self._gyro, self._battery = DriftingGyro(settings, robot), BatteryModel(settings, robot)
        self.reset(robot.now_ns)

    def reset(self, now_ns: int) -> None:
        is_ros = self.encoders is not None
        self._lines, self._said = LineSplitter(), b""
        self._options = {wire.TIMEOUT: USUAL_TIMEOUT_MS, wire.INTERVAL: USUAL_INTERVAL_MS * is_ros}
        self._options |= {wire.STREAM: is_ros, wire.ECHO: not is_ros}
        self._fed_ns: int | None = None
        self._speeds: Pair | None = None
        self._duties, self._sent_ns = (0.0, 0.0), now_ns
        self._gyro.reset()
        if self.encoders:
            self.encoders.zero(self._motors.travels)

    def obey(self, data: bytes, now_ns: int) -> None:
        for line in self._lines.feed(data):
            fields = wire.decode(line) if line.count(b"{") == 1 else {}
            self._said += (line + b"\r\n") * bool(fields and self._options[wire.ECHO])
            match fields:
                case {"T": wire.WHEEL_SPEEDS, "L": left, "R": right} if not self._loop:
                    self._set_pwm(left * PWM_PER_UNIT, right * PWM_PER_UNIT, now_ns)
                case {"T": wire.WHEEL_SPEEDS, "L": left, "R": right}:
                    self._fed_ns = now_ns
                    self._speeds = (left, right) if max(abs(left), abs(right)) <= wire.TOP_SPEED else self._speeds
                case {"T": wire.WHEEL_DUTIES, "L": left, "R": right}:
                    self._set_pwm(left, right, now_ns)
                case {"T": kind, "X": forward, "Z": turn} if kind == TWIST and self._loop:  # it feeds no timeout
                    self._speeds = forward - turn * self._base.track / 2, forward + turn * self._base.track / 2
                case {"T": wire.ASK}:
                    self._said += self._feedback(now_ns)
                case {"T": kind, "cmd": value} if kind in self._options:
                    self._options[kind] = value
        self._power()

    def run(self, now_ns: int) -> bytes:
        if self._fed_ns is not None and now_ns - self._fed_ns > self._options[wire.TIMEOUT] * MILLISECOND:
            self._fed_ns, self._speeds, self._duties = None, None, (0.0, 0.0)
        self._power()
        said, self._said = self._said, b""
        interval_ns = max(self._options[wire.INTERVAL], FASTEST_INTERVAL_MS) * MILLISECOND
        if self._options[wire.STREAM] and now_ns - self._sent_ns >= interval_ns:
            line, self._sent_ns = self._feedback(now_ns), now_ns
            said += line[: len(line) // 3] * (self._rng.random() < GLUED_SHARE) + line
        return said

    def _set_pwm(self, left: float, right: float, now_ns: int) -> None:
        left, right = (max(-1.0, min(1.0, pwm / wire.FULL_PWM)) * (abs(pwm) >= LEAST_PWM) for pwm in (left, right))
        self._fed_ns, self._speeds, self._duties = now_ns, None, (left, right)

    def _power(self) -> None:
        if self._loop and (self._speeds or not any(self._duties)):
            left, right = self._speeds or (0.0, 0.0)
            self._loop.follow((left * self._base.wheel_scale, right * self._base.wheel_scale))
        else:
            self._motors.apply_duties(self._duties)

    def _feedback(self, now_ns: int) -> bytes:
        volts, scale = self._battery.volts, self._base.wheel_scale
        if self.encoders:
            left, right = (
                speed * gain / scale for speed, gain in zip(self._motors.speeds, self.encoders.gains, strict=True)
            )
            first, second = (int(100 * travel / scale) for travel in self.encoders.read(self._motors.travels))
            fields = {"L": round(left, 4), "R": round(right, 4), **JUNK_IMU, "odl": first, "odr": second}
            line = wire.encode(wire.FEEDBACK, **fields, v=int(100 * volts))
        else:
            yaw = (
                "null" if self._rng.random() < NULL_YAW_SHARE else round(math.degrees(wrap(self._gyro.yaw(now_ns))), 2)
            )
            line = wire.encode(wire.FEEDBACK, L=0, R=0, r=-0.19, p=1.45, y=yaw, temp=75.0, v=round(volts, 2))
        return line[:-1] + b"\r\n"
