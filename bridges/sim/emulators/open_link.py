"""A motor board on the open link, for any chassis. It stops by itself when the host falls silent."""

import math

from bridges.devices.bases.kinematics import forward_kinematics, inverse_kinematics, to_channels
from bridges.devices.bases.open_link import drive_sign, true_steering
from bridges.devices.open_link import codec as link
from bridges.sim.emulators.base import BoardEmulator, Encoders
from bridges.sim.emulators.parts import BatteryModel, DriftingGyro, Timer
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND, SECOND, to_ns
from protocol.config.settings import Settings
from protocol.geometry import wrap

REPORT_PERIOD_NS = 50 * MILLISECOND
REFLEX_NS = 200 * MILLISECOND  # as in the firmware
TOP_SPEED_SHARE = 1.5  # of `body.max_speed`: where a speed loop with a bad encoder takes its wheel


class OpenLinkEmulator(BoardEmulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        self.encoders = self._encoders = Encoders(settings)
        sensors = settings.hazards
        self._has_switches = bool(sensors.bumpers or sensors.cliffs or sensors.wheel_drop)
        self._switches, self._held_until_ns = (0, 0, False), 0
        self._robot, self._body, self._base = robot, settings.body, settings.emulation.truth(settings.base)
        self._gyro = DriftingGyro(settings, robot) if settings.emulation.board_has_imu else None
        self._cells, self._decoder = BatteryModel(settings, robot), link.Decoder()
        self._report_timer, self._slow_timer = Timer(REPORT_PERIOD_NS, robot.now_ns), Timer(SECOND, robot.now_ns)
        self._boot_ns = robot.now_ns
        self._stop_ns: int | None = None

    def reset(self, now_ns: int) -> None:
        self._boot_ns, self._stop_ns, self._decoder = now_ns, None, link.Decoder()
        self._encoders.zero(self._travel())
        if self._gyro:
            self._gyro.reset()

    def obey(self, data: bytes, now_ns: int) -> None:
        for line in self._decoder.feed(data):
            if isinstance(line, link.TwistCommand | link.Steer) and now_ns >= self._held_until_ns:
                is_sound = self._encoders.gains == [1, 1]
                (self._robot.command if is_sound else self._robot.power)(*self._motion(line))
                self._stop_ns = now_ns + to_ns(link.BOARD_TIMEOUT_S)

    def run(self, now_ns: int) -> bytes:
        if self._stop_ns is not None and now_ns >= self._stop_ns:
            self._robot.command(0.0, 0.0, 0.0)
            self._stop_ns = None
        lines: list[link.Line] = []
        is_due, board_ms = self._report_timer.due(now_ns), (now_ns - self._boot_ns) // MILLISECOND
        if self._has_switches and (self._watch_switches(now_ns) or is_due):
            lines.append(link.Switches(board_ms, *self._switches))
        if is_due:
            counted = self._encoders.read(self._travel())
            lines.append(link.Wheels(board_ms, tuple(metres / self._base.wheel_scale for metres in counted)))
            if self._gyro:
                lines.append(link.Heading(board_ms, wrap(self._gyro.yaw(now_ns))))
        if self._slow_timer.due(now_ns):
            lines += link.Identity(self._body.chassis), link.Supply(self._cells.volts)
        return b"".join(map(link.encode, lines))

    def _watch_switches(self, now_ns: int) -> bool:
        """Stops the motors for a moment when a sensor trips. True if any has changed."""
        robot, before = self._robot, self._switches
        lifted = robot.settings.hazards.wheel_drop and robot.wheel_dropped
        self._switches = _mask(robot.bumpers_pressed()), _mask(robot.cliffs_seen()), lifted
        if lifted or any(now & ~was for now, was in zip(self._switches[:2], before[:2], strict=True)):
            robot.command(0.0, 0.0, 0.0)
            self._held_until_ns = now_ns + REFLEX_NS
        return self._switches != before

    def _motion(self, line: link.TwistCommand | link.Steer) -> tuple[float, float, float]:
        base, top_speed = self._base, TOP_SPEED_SHARE * self._body.max_speed
        if (self._body.chassis == "ackermann") != isinstance(line, link.Steer):
            return 0.0, 0.0, 0.0
        if isinstance(line, link.Steer):
            forward = self._encoders.loop_speeds([line.speed], top_speed)[0] * drive_sign(base) * base.wheel_scale
            return forward, 0.0, forward * math.tan(true_steering(base, line.angle)) / self._body.wheelbase
        swing = line.turn * base.track / 2
        sides = self._encoders.loop_speeds([line.forward - swing, line.forward + swing], top_speed)
        forward, turn = forward_kinematics(base, *sides)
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


def _mask(tripped: tuple[bool, ...]) -> int:
    return sum(1 << bit for bit, is_set in enumerate(tripped) if is_set)


build_emulator = OpenLinkEmulator
