"""A motor board on the open link, for any chassis. It stops by itself when the host falls silent."""

import math

from bridges.devices.bases.kinematics import forward_kinematics, inverse_kinematics, to_channels
from bridges.devices.bases.open_link import drive_sign, true_steering
from bridges.devices.open_link import codec as link
from bridges.sim.emulators.base import Emulator
from bridges.sim.emulators.parts import BatteryModel, DriftingGyro, Timer
from bridges.sim.robot import SimulatedRobot
from config.settings import Settings
from protocol.clock import MILLISECOND, SECOND, to_ns
from protocol.geometry import wrap

REPORT_PERIOD_NS = 50 * MILLISECOND


class OpenLinkEmulator(Emulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._robot, self._body, self._base = robot, settings.body, settings.emulation.truth(settings.base)
        self._gyro = DriftingGyro(settings, robot) if settings.emulation.board_has_imu else None
        self._cells, self._decoder = BatteryModel(settings, robot), link.Decoder()
        self._report_timer, self._slow_timer = Timer(REPORT_PERIOD_NS, robot.now_ns), Timer(SECOND, robot.now_ns)
        self._boot_ns = robot.now_ns
        self._stop_ns: int | None = None

    def receive(self, data: bytes, now_ns: int) -> None:
        for line in self._decoder.feed(data):
            if isinstance(line, link.TwistCommand | link.Steer):
                self._robot.command(*self._motion(line))
                self._stop_ns = now_ns + to_ns(link.BOARD_TIMEOUT_S)

    def advance(self, now_ns: int) -> bytes:
        if self._stop_ns is not None and now_ns >= self._stop_ns:
            self._robot.command(0.0, 0.0, 0.0)
            self._stop_ns = None
        lines: list[link.Line] = []
        if self._report_timer.due(now_ns):
            board_ms = (now_ns - self._boot_ns) // MILLISECOND
            lines.append(link.Wheels(board_ms, tuple(metres / self._base.wheel_scale for metres in self._travel())))
            if self._gyro:
                lines.append(link.Heading(board_ms, wrap(self._gyro.yaw(now_ns))))
        if self._slow_timer.due(now_ns):
            lines += link.Identity(self._body.chassis), link.Supply(self._cells.volts)
        return b"".join(map(link.encode, lines))

    def _motion(self, line: link.TwistCommand | link.Steer) -> tuple[float, float, float]:
        base = self._base
        if (self._body.chassis == "ackermann") != isinstance(line, link.Steer):
            return 0.0, 0.0, 0.0
        if isinstance(line, link.Steer):
            forward = line.speed * drive_sign(base) * base.wheel_scale
            return forward, 0.0, forward * math.tan(true_steering(base, line.angle)) / self._body.wheelbase
        swing = line.turn * base.track / 2
        forward, turn = forward_kinematics(base, line.forward - swing, line.forward + swing)
        left = -line.left if base.reverse_left != base.swap_sides else line.left
        return forward * base.wheel_scale, left * base.wheel_scale, turn * base.wheel_scale

    def _travel(self) -> tuple[float, ...]:
        base, (forward, left, turn) = self._base, self._robot.wheel_travel
        if self._body.chassis == "ackermann":
            return (forward * drive_sign(base),)
        sides = inverse_kinematics(base, forward, turn)
        if self._body.chassis == "differential":
            return sides
        slide = to_channels(base, -left, left)
        return sides[0] + slide[0], sides[1] + slide[1], sides[0] - slide[0], sides[1] - slide[1]


build_emulator = OpenLinkEmulator
