"""The pose by dead reckoning: from the wheels or else the commands, and from a gyro where there is one."""

import msgspec

from protocol.clock import SECOND
from protocol.geometry import IDENTITY, Transform, arc, between, compose, wrap
from protocol.messages import AppliedVelocity, ImuState, Pose2D, Tracking, WheelState

LONGEST_COMMAND_NS = SECOND // 2
GYRO_SILENCE_NS = SECOND // 2


class DeadReckoning(msgspec.Struct):
    """All of it goes into the checkpoint. The wheels' pose is a running total, so a restart loses no motion."""

    pose: Transform = IDENTITY
    wheels: WheelState | None = None
    command: AppliedVelocity | None = None
    gyro: ImuState | None = None

    @property
    def is_measured(self) -> bool:
        return self.wheels is not None or self.command is None or self.command.calibrated

    def on_wheels(self, wheels: WheelState) -> None:
        before, self.wheels = self.wheels, wheels
        if before is not None and before.epoch == wheels.epoch:
            self._move(between((before.x, before.y, before.theta), (wheels.x, wheels.y, wheels.theta)), wheels.time_ns)

    def on_command(self, command: AppliedVelocity) -> None:
        before, self.command = self.command, command
        if before is not None and self.wheels is None:
            seconds = min(max(command.time_ns - before.time_ns, 0), LONGEST_COMMAND_NS) / SECOND
            self._move(arc(before.forward * seconds, before.left * seconds, before.turn * seconds), command.time_ns)

    def on_gyro(self, gyro: ImuState) -> None:
        before, self.gyro = self.gyro, gyro if gyro.healthy else None
        if before and self.gyro and before.epoch == gyro.epoch and gyro.time_ns - before.time_ns < GYRO_SILENCE_NS:
            x, y, theta = self.pose
            self.pose = x, y, wrap(theta + gyro.heading - before.heading)

    def message(self, now_ns: int) -> Pose2D:
        twist = (self.command.forward, self.command.left, self.command.turn) if self.command else IDENTITY
        return Pose2D(now_ns, *self.pose, *twist, Tracking.TRACKING if self.is_measured else Tracking.DEGRADED)

    def _move(self, step: Transform, time_ns: int) -> None:
        has_gyro = self.gyro is not None and time_ns - self.gyro.time_ns < GYRO_SILENCE_NS
        self.pose = compose(self.pose, (step[0], step[1], 0.0 if has_gyro else step[2]))
