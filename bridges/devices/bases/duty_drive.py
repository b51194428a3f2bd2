"""Motors that take a duty and not a speed: from a differential drive's velocity to its two channels' duties."""

import math

from bridges.devices.bases.kinematics import from_channels, to_channels
from bridges.devices.bases.mecanum import FULL_DUTY, DeadBand
from protocol.clock import SECOND
from protocol.config.sections.base import Base
from protocol.messages import AppliedVelocity, Velocity
from protocol.node import Notice

Pair = tuple[float, float]
UNCALIBRATED = Notice(
    "the base is uncalibrated: speeds are nominal and it has no odometry; run `tandemnav calibrate`", True
)
# The speed loop.
LAG_GAIN = 600.0  # duty for each metre that a wheel is behind; stable up to about 2 m/s at full duty
MOST_CORRECTION = 45.0  # duty; a dead or reversed encoder can add no more
RESPONSE_S = 0.12  # a wheel is not expected to follow a new speed sooner


def speed_per_duty(base: Base) -> float:
    return base.speed_per_duty or base.nominal_speed_per_duty


def turn_per_duty(base: Base) -> float:
    return base.turn_per_duty or 2 * speed_per_duty(base) / base.track


def bridge_levels(duty: float, pins: int) -> tuple[float, ...]:
    """An H-bridge's forward, reverse and any enable input, for a duty from -1 to 1. At zero all are low."""
    if pins == 3:
        return float(duty > 0), float(duty < 0), abs(duty)
    return (max(duty, 0.0), max(-duty, 0.0))[:pins]


class OpenLoopDrive:
    """With no encoders. A wheel that should turn more slowly than the dead band allows runs in pulses."""

    def __init__(self, base: Base) -> None:
        self._base, self._dead_band = base, DeadBand(base, wheels=2, pulse_all=True)
        self.calibrated = base.speed_per_duty > 0

    def duties(self, velocity: Velocity, now_ns: int) -> tuple[Pair, AppliedVelocity]:
        """The channels' duties from -1 to 1, and the motion that they should give."""
        base = self._base
        forward, turn = velocity.forward / speed_per_duty(base), velocity.turn / turn_per_duty(base)
        left_share, right_share = 1 + base.duty_trim, 1 - base.duty_trim
        efforts = self._dead_band.fit(to_channels(base, (forward - turn) * left_share, (forward + turn) * right_share))
        first, second = self._dead_band.duties(efforts)
        left, right = from_channels(base, *efforts)
        left, right = left / left_share, right / right_share
        motion = (left + right) / 2 * speed_per_duty(base), 0.0, (right - left) / 2 * turn_per_duty(base)
        return (first / FULL_DUTY, second / FULL_DUTY), AppliedVelocity(now_ns, *motion, self.calibrated)


class SpeedLoop:
    """One wheel with an encoder: a nominal duty for its speed, plus a correction for the distance that it is behind."""

    def __init__(self, base: Base) -> None:
        self._base, self._gain = base, LAG_GAIN * base.speed_gain
        self._target = self._expected_speed = self._lag = 0.0

    def count(self, travel: float, elapsed_ns: int) -> None:
        seconds, limit = elapsed_ns / SECOND, MOST_CORRECTION / self._gain
        self._expected_speed += (self._target - self._expected_speed) * (1 - math.exp(-seconds / RESPONSE_S))
        self._lag = max(-limit, min(limit, self._lag + self._expected_speed * seconds - travel))

    def duty(self, speed: float) -> float:
        """From -1 to 1. A wheel that is asked to stand gets none."""
        base = self._base
        self._lag *= speed * self._target > 0
        self._target = speed
        if not speed:
            return 0.0
        friction = math.copysign((base.friction_duty + base.min_duty) / 2, speed)
        duty = friction + speed / speed_per_duty(base) + self._lag * self._gain
        return max(-1.0, min(1.0, duty / FULL_DUTY))
