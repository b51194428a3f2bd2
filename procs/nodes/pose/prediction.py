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
        self.imu_seen = False
        self.calibrated = True
        self._counts = counts
        self._command: AppliedVelocity | None = None
        self._commanded = IDENTITY  # where the commands had led by `_commanded_ns`
        self._commanded_ns = 0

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
            motion = commanded or (steady, scaled(steady, -span / period), scaled(steady, -0.5 * span / period))
        turns = self.imu.take(time_ns, span_ns) if self.imu_seen else None
        if turns is None:
            return Prediction(motion[0], period, source, False, motion[1], motion[2])
        step, first, middle = ((x, y, turn[2]) for (x, y, _), turn in zip(motion, turns, strict=True))
        return Prediction(step, period, source, True, first, middle)


def scaled(step: Transform, share: float) -> Transform:
    return step[0] * share, step[1] * share, step[2] * share
