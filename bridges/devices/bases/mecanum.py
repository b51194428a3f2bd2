"""The TurboPi's wheels: mixing, signs, and a dead band."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bridges.devices.bases.kinematics import from_channels, to_channels
from protocol.config.sections.base import Base

FULL_DUTY = 100.0
NOMINAL_SPEED_PER_DUTY = Base().nominal_speed_per_duty
DEAD_BAND_MARGIN = 1.1  # the dead band widens as the battery runs down
LEVER = 0.126  # half the wheelbase plus half the track
ROLLER_GRIP = 0.85  # the share of a sideways or turning motion that the rollers do not lose


class Scales(NamedTuple):
    """Motion for each unit of effort, which is the duty beyond friction."""

    forward: float
    left: float
    turn: float


def scales_of(base: Base) -> Scales:
    speed = base.speed_per_duty or base.nominal_speed_per_duty
    return Scales(speed, base.strafe_per_duty or speed * ROLLER_GRIP, base.turn_per_duty or speed * ROLLER_GRIP / LEVER)


def least_effort(base: Base) -> float:
    return base.min_duty * DEAD_BAND_MARGIN - base.friction_duty


def mix(base: Base, forward: float, left: float, turn: float) -> list[float]:
    """The four motors' efforts. The left motors face the other way."""
    front = to_channels(base, forward - left - turn, forward + left + turn)
    rear = to_channels(base, forward + left - turn, forward - left + turn)
    return [-front[0], front[1], -rear[0], rear[1]]


def motion_of(base: Base, scales: Scales, efforts: Sequence[float]) -> tuple[float, float, float]:
    front_left, front_right = from_channels(base, -efforts[0], efforts[1])
    rear_left, rear_right = from_channels(base, -efforts[2], efforts[3])
    return (
        scales.forward * (front_left + front_right + rear_left + rear_right) / 4,
        scales.left * (front_right - front_left + rear_left - rear_right) / 4,
        scales.turn * (front_right - front_left + rear_right - rear_left) / 4,
    )


class DeadBand:
    """Fits efforts between the least that turns a wheel and the most that the board takes.

    Too slow a motion is made faster, unless `pulse_all` lets even its fastest wheel run in pulses.
    """

    def __init__(self, base: Base, wheels: int = 4, pulse_all: bool = False) -> None:
        self._friction, self._pulse_all = base.friction_duty, pulse_all
        self._least, self._most = least_effort(base), FULL_DUTY - base.friction_duty
        self._owed = [0.0] * wheels

    def fit(self, efforts: Sequence[float]) -> list[float]:
        """One factor scales all wheels, which keeps the direction. A wheel that is still too slow runs in pulses."""
        if (fastest := max(map(abs, efforts))) < 1e-9:
            self._owed = [0.0] * len(efforts)
            return [0.0] * len(efforts)
        peak = min(fastest if self._pulse_all else max(fastest, self._least), self._most)
        return [self._pulse(wheel, effort / fastest * peak) for wheel, effort in enumerate(efforts)]

    def duties(self, efforts: Sequence[float]) -> list[float]:
        return [effort and effort + math.copysign(self._friction, effort) for effort in efforts]

    def _pulse(self, wheel: int, effort: float) -> float:
        if abs(effort) >= self._least:
            return effort
        owed = self._owed[wheel] + effort
        given = math.copysign(self._least, owed) if abs(owed) > self._least / 2 else 0.0
        self._owed[wheel] = owed - given
        return given
