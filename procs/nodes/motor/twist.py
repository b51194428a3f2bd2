"""Velocities, and what a chassis can make of them."""

import cmath
import math
from typing import NamedTuple

from protocol.clock import MILLISECOND
from protocol.config.sections.body import Body

TICK_S = 0.05
REQUEST_NS = 300 * MILLISECOND  # for which a velocity from a key or a script holds
SIDES = ("ahead", "on the left", "behind", "on the right")


class Twist(NamedTuple):
    """m/s forward and left and rad/s, of the point that never slides: a car's rear axle, or else the centre."""

    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0

    @property
    def speed(self) -> float:
        return math.hypot(self.forward, self.left)

    def scaled(self, factor: float) -> "Twist":
        return Twist(self.forward * factor, self.left * factor, self.turn * factor)

    def limited_to(self, speed: float) -> "Twist":
        """The same arc at no more than this speed; the same object if it is slow enough already."""
        return self if self.speed <= speed else self.scaled(speed / self.speed)


STILL = Twist()


def side_of(place: complex) -> str:
    """Where a point of the base frame is, in words."""
    return SIDES[round(cmath.phase(place) / (math.pi / 2)) % 4]


def clamp(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


def feasible(wanted: Twist, body: Body, share: float = 1.0) -> Twist:
    """The nearest motion that the chassis has, slowed along its own arc to a `share` of the top speeds."""
    forward = wanted.forward if body.can_reverse else max(wanted.forward, 0.0)
    left = wanted.left if body.chassis == "mecanum" else 0.0
    turn = clamp(wanted.turn, abs(forward) * body.max_curvature) if body.chassis == "ackermann" else wanted.turn
    # Mecanum wheels turn at the sum of the two speeds.
    excess = max((abs(forward) + abs(left)) / body.max_speed, abs(turn) / body.max_turn_rate) / share
    return Twist(forward / excess, left / excess, turn / excess) if excess > 1 else Twist(forward, left, turn)


def ramp(last: Twist, wanted: Twist, body: Body) -> Twist:
    """One tick's step towards `wanted`, within the acceleration limits. A stop is never delayed."""
    if wanted == STILL:
        return STILL
    change = Twist(wanted.forward - last.forward, wanted.left - last.left, wanted.turn - last.turn)
    slowing = change.forward * last.forward + change.left * last.left < 0
    limit = body.deceleration if slowing else body.acceleration
    ticks = max(change.speed / limit, abs(change.turn) / body.turn_acceleration) / TICK_S
    if ticks <= 1:
        return wanted
    return Twist(*(value + step / ticks for value, step in zip(last, change, strict=True)))
