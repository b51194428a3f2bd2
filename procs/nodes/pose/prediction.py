"""Guesses the motion between scans from the best source at hand."""

import math
from collections import Counter, deque
from enum import StrEnum
from typing import NamedTuple

from protocol.clock import MILLISECOND, SECOND
from protocol.geometry import IDENTITY, Transform, arc, between, compose, wrap
from protocol.messages import AppliedVelocity, ImuState, WheelState

STALE_NS = 500 * MILLISECOND  # a source that is silent for longer is not used
EXTRAPOLATION_NS = 120 * MILLISECOND

# Odometry has jumped if its step differs by more than a floor plus this acceleration from the steps before it.
JUMP_SHIFT, JUMP_ACCELERATION = 0.12, 3.0  # metres, m/s²
JUMP_TURN, JUMP_TURN_ACCELERATION = 0.35, 10.0  # radians, rad/s²
TOP_SPEED = 20.0  # m/s; no faster odometry is believed, however steady


class Source(StrEnum):
    WHEELS = "wheels"
    COMMANDS = "commanded velocity"
    STEADY = "constant velocity"


class Prediction(NamedTuple):
    step: Transform  # since the last scan
    seconds: float
    source: Source
    gyro: bool  # the turn is the IMU's
    first: Transform  # the pose at the scan's first beam, seen from that at its last
    middle: Transform


class PoseBuffer:
    """The recent history of a running total. Each scan takes what was added since the last one took its share."""

    def __init__(self) -> None:
        self._samples: deque[tuple[int, Transform]] = deque(maxlen=128)
        self.epoch = 0
        self.taken: Transform | None = None

    def add(self, time_ns: int, value: Transform, epoch: int = 0) -> None:
        if epoch != self.epoch:
            self.forget()
            self.epoch = epoch
        elif self._samples and time_ns < self._samples[-1][0]:
            self._samples.clear()
        self._samples.append((time_ns, value))

    def forget(self) -> None:
        self._samples.clear()
        self.taken = None

    def at(self, time_ns: int) -> Transform:
        later_ns, later = self._samples[-1]
        if later_ns == time_ns:
            return later
        time_ns = min(time_ns, later_ns + EXTRAPOLATION_NS)
        for earlier_ns, earlier in reversed(self._samples):
            # Samples that arrived in a burst say nothing about speed.
            if earlier_ns <= time_ns and later_ns - earlier_ns >= (time_ns - later_ns) // 4 and earlier_ns < later_ns:
                share = (time_ns - earlier_ns) / (later_ns - earlier_ns)
                x, y, theta = earlier
                return x + share * (later[0] - x), y + share * (later[1] - y), theta + share * wrap(later[2] - theta)
            if earlier_ns > time_ns:
                later_ns, later = earlier_ns, earlier
        return later

    def take(self, time_ns: int, span_ns: int) -> tuple[Transform, Transform, Transform] | None:
        """The step, first and middle of a `Prediction`; None without fresh samples for both scans."""
        if not self._samples or abs(time_ns - self._samples[-1][0]) > STALE_NS and not self._covers(time_ns):
            if self._samples:
                self.taken = None
            return None
        before, self.taken = self.taken, self.at(time_ns)
        if before is None:
            return None
        if not span_ns:
            return between(before, self.taken), IDENTITY, IDENTITY
        first, middle = self.at(time_ns - span_ns), self.at(time_ns - span_ns // 2)
        return between(before, self.taken), between(self.taken, first), between(self.taken, middle)

    def _covers(self, time_ns: int) -> bool:
        return self._samples[0][0] <= time_ns <= self._samples[-1][0]


class PoseExtrapolator:
    def __init__(self, counts: Counter[str]) -> None:
        self.wheels, self.imu, self._commands = PoseBuffer(), PoseBuffer(), PoseBuffer()
        self.imu_seen = self.imu_failed = False
        self.calibrated = True
        self._counts = counts
        self._command: AppliedVelocity | None = None
        self._commanded = IDENTITY  # where the commands had led by `_commanded_ns`
        self._commanded_ns = 0
        self._last_step = IDENTITY

    def on_wheels(self, wheels: WheelState) -> None:
        self.wheels.add(wheels.time_ns, (wheels.x, wheels.y, wheels.theta), wheels.epoch)

    def on_imu(self, imu: ImuState) -> None:
        self.imu_seen = True
        if imu.healthy:
            self.imu.add(imu.time_ns, (0.0, 0.0, imu.heading), imu.epoch)
        else:
            self.imu.forget()

    def on_command(self, command: AppliedVelocity) -> None:
        self._follow_command(command.time_ns)
        self.calibrated = command.calibrated
        self._command = command if command.calibrated else None
        if not command.calibrated:
            self._commands.forget()

    def _follow_command(self, time_ns: int) -> None:
        command = self._command
        if command is not None and time_ns > self._commanded_ns:
            # A base stops by itself when commands stop coming.
            seconds = max(0, min(time_ns, command.time_ns + STALE_NS) - self._commanded_ns) / SECOND
            step = arc(command.forward * seconds, command.left * seconds, command.turn * seconds)
            self._commanded = compose(self._commanded, step)
            self._commands.add(time_ns, self._commanded)
        if command is None or time_ns > self._commanded_ns:
            self._commanded_ns = time_ns

    def predict(self, time_ns: int, span: float, steady: Transform, period: float) -> Prediction:
        """`steady` is the step that constant velocity would make in `period`; `span` is how long the scan took."""
        span_ns, source = round(span * SECOND), Source.WHEELS
        motion, commanded = self.wheels.take(time_ns, span_ns), None
        if motion is not None and math.hypot(motion[0][0], motion[0][1]) > 100:
            self._counts["odometry_jumps"] += 1
            motion = None
        if motion is None and self._command is not None:
            self._follow_command(time_ns)
            commanded = self._commands.take(time_ns, span_ns)
        else:
            self._commands.taken = None
        if motion is None:
            source = Source.STEADY if commanded is None else Source.COMMANDS
            motion = commanded or _steady_motion(steady, span / period)
        turns = self.imu.take(time_ns, span_ns) if self.imu_seen else None
        self.imu_failed = self.imu_seen and self.imu.taken is None
        if turns is None:
            return Prediction(motion[0], period, source, False, motion[1], motion[2])
        step, first, middle = ((x, y, turn[2]) for (x, y, _), turn in zip(motion, turns, strict=True))
        return Prediction(step, period, source, True, first, middle)

    def has_jumped(self, prediction: Prediction, steady: Transform, span: float, seconds: float) -> bool:
        """Whether no robot could have moved as predicted, as after a spike or a reset. Call it once for each scan."""
        step, before, self._last_step = prediction.step, self._last_step, prediction.step
        shift, turn = JUMP_SHIFT + JUMP_ACCELERATION * seconds**2, JUMP_TURN + JUMP_TURN_ACCELERATION * seconds**2
        if _differ(step, steady, shift, turn):
            return _differ(step, before, shift, turn) or math.hypot(step[0], step[1]) > TOP_SPEED * seconds
        if not span:
            return False
        _, first, middle = _steady_motion(step, span / seconds)
        return _differ(prediction.first, first, shift, turn) or _differ(prediction.middle, middle, shift, turn)


def constant_velocity(steady: Transform, span: float, seconds: float) -> Prediction:
    """The prediction with no odometry. `steady` is the step in `seconds`, and `span` how long the scan took."""
    step, first, middle = _steady_motion(steady, span / seconds)
    return Prediction(step, seconds, Source.STEADY, False, first, middle)


def _steady_motion(step: Transform, swept_share: float) -> tuple[Transform, Transform, Transform]:
    return step, scaled(step, -swept_share), scaled(step, -0.5 * swept_share)


def _differ(a: Transform, b: Transform, shift: float, turn: float) -> bool:
    return math.hypot(a[0] - b[0], a[1] - b[1]) > shift or abs(a[2] - b[2]) > turn


def scaled(step: Transform, share: float) -> Transform:
    return step[0] * share, step[1] * share, step[2] * share
