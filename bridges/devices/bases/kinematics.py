"""Between the robot's motion and the board's left and right channels."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from protocol.clock import MILLISECOND, SECOND
from protocol.config.sections.base import Base
from protocol.config.settings import Settings
from protocol.geometry import IDENTITY, arc, compose
from protocol.messages import WheelState

SPEED_MARGIN = 3  # times the top speed: a count that implies more is damaged
SHORTEST_STEP_NS = 50 * MILLISECOND  # readings that arrive together may have been taken this far apart
COUNT_MARGIN = 0.01  # metres, for a coarse encoder
DOUBTS_BEFORE_RESTART = 3


def counts_per_metre(base: Base) -> float:
    return base.counts_per_turn / (math.pi * base.wheel_diameter)


def wrap_count(count: int) -> int:
    """As a board's signed 32-bit counters hold it."""
    return (count + 2**31) % 2**32 - 2**31


def top_wheel_speed(settings: Settings) -> float:
    return settings.body.max_speed + settings.body.max_turn_rate * settings.base.track / 2


def to_channels(base: Base, left: float, right: float) -> tuple[float, float]:
    """What the board's two channels must do for the robot's left and right wheels to do this."""
    first, second = (right, left) if base.swap_sides else (left, right)
    return -first if base.reverse_left else first, -second if base.reverse_right else second


def from_channels(base: Base, first: float, second: float) -> tuple[float, float]:
    first, second = -first if base.reverse_left else first, -second if base.reverse_right else second
    return (second, first) if base.swap_sides else (first, second)


def inverse_kinematics(base: Base, forward: float, turn: float) -> tuple[float, float]:
    """The channels' speeds or distances for a differential drive's motion."""
    return to_channels(base, forward - turn * base.track / 2, forward + turn * base.track / 2)


def forward_kinematics(base: Base, first: float, second: float) -> tuple[float, float]:
    left, right = from_channels(base, first, second)
    return (left + right) / 2, (right - left) / base.track


class Odometer:
    """Sums steps into `WheelState`s. Its epoch is the time of its making, which no other life shares."""

    def __init__(self, now_ns: int) -> None:
        self._epoch, self._pose = now_ns, IDENTITY

    def step(self, time_ns: int, forward: float, left: float, turn: float) -> WheelState:
        self._pose = compose(self._pose, arc(forward, left, turn))
        return WheelState(time_ns, *self._pose, self._epoch)


class WheelCounter:
    """Turns the running counts of a board's two channels into `WheelState`s, and drops those that cannot be true."""

    def __init__(self, base: Base, top_speed: float, counts: Counter[str]) -> None:
        self._base, self._top_speed, self._counts = base, top_speed, counts
        self.restart()

    def restart(self) -> None:
        """The board counts from somewhere else now."""
        self._odometer: Odometer | None = None
        self._last: tuple[float, float] = (0, 0)
        self._last_ns = self._doubts = 0

    def update(
        self, counts: tuple[float, float], time_ns: int, metres: float, wrap: Callable[[Any], float] = float
    ) -> list[WheelState]:
        """Each count is `metres` of travel. `wrap` undoes the counters' overflow in a difference."""
        first, second = (wrap(new - old) * metres for new, old in zip(counts, self._last, strict=True))
        seconds = max(time_ns - self._last_ns, SHORTEST_STEP_NS) / SECOND
        if self._odometer and max(abs(first), abs(second)) > SPEED_MARGIN * self._top_speed * seconds + COUNT_MARGIN:
            # One impossible reading is a damaged line. Several mean that the board has reset.
            self._counts["wheel_jumps"] += 1
            self._doubts += 1
            if self._doubts < DOUBTS_BEFORE_RESTART:
                return []
            self._odometer = None
        if self._odometer is None:
            self._odometer, first, second = Odometer(time_ns), 0.0, 0.0
        self._last, self._last_ns, self._doubts = counts, time_ns, 0
        forward, turn = forward_kinematics(self._base, first, second)
        return [self._odometer.step(time_ns, forward, 0.0, turn)]
