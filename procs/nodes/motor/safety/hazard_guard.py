"""Limits motion for bumpers and cliff sensors: only retreat from what they report, at a speed that can stop in time."""

import cmath
import math
from typing import Literal, NamedTuple

import numpy as np

from procs.nodes.motor.safety.gate import speed_to_stop_in
from procs.nodes.motor.twist import STILL, Twist, side_of
from protocol.config.settings import Settings
from protocol.messages import Hazards

Cause = Literal["bump", "cliff", "stuck", "jolt"]

RETREAT_SPEED = 0.15  # m/s
UNDOING_COSINE = -0.7  # between a retreat and the motion that met the hazard
LEAVING_COSINE = -0.35  # between a retreat and the sensor's bearing: a bumper at 70° can still be backed from
WHEEL_SPREAD = 0.8  # the wheels' distance from the centre, as a share of the body's half width
MECANUM_AXLE = 0.65  # the same for its axles, as a share of the half length
EDGE_ANGLES = np.radians([-40, -20, 0, 20, 40])  # from head-on, at which a drop's edge is allowed for
LEAST_LEAD = 0.01  # m by which a cliff sensor must lead the wheels to watch that way
SLOWEST_CAP = 0.08  # m/s, so that a badly placed sensor leaves the robot usable
DIRECTIONS = 16


class Contact(NamedTuple):
    """A sensor that has tripped: its `place` in the base frame, and the motion that the robot was making."""

    cause: Cause
    place: complex
    approach: Twist

    @property
    def reason(self) -> str:
        what = "a cliff sensor sees no floor" if self.cause == "cliff" else "a bumper is pressed"
        return f"{what} {side_of(self.place)}"


class HazardGuard:
    def __init__(self, settings: Settings) -> None:
        body, motor = settings.body, settings.motor
        self._radius = body.footprint.outer_radius
        self.contacts: list[Contact] = []
        sensors = [complex(*place) for place in settings.hazards.cliffs]
        axles = {"differential": 0.0, "ackermann": body.pivot_offset, "mecanum": MECANUM_AXLE * body.footprint.front}
        axle, track = axles[body.chassis], WHEEL_SPREAD * body.footprint.half_width
        wheels = [complex(x, y) for x in (axle, -axle) for y in (track, -track)]
        delay = motor.reaction_time + motor.lag
        self._cliff_speeds = [
            _cliff_speed(sensors, wheels, math.tau * index / DIRECTIONS, body.deceleration, delay)
            for index in range(DIRECTIONS if sensors else 0)
        ]

    def update(self, hazards: Hazards, motion: Twist) -> list[Contact]:
        """Takes a report, and the motion at its time. Returns the contacts that are new."""
        known = {contact[:2]: contact for contact in self.contacts}
        bumps = [Contact("bump", complex(*place), motion) for place in hazards.bumps]
        cliffs = [Contact("cliff", complex(*place), motion) for place in hazards.cliffs if not hazards.lifted]
        self.contacts = [known.get(contact[:2], contact) for contact in (*cliffs, *bumps)]
        return [contact for contact in self.contacts if contact[:2] not in known]

    def objector(self, twist: Twist) -> Contact | None:
        """The first contact that this motion is no retreat from."""
        return next((contact for contact in self.contacts if not self._retreats(twist, contact)), None)

    def speed_limit(self, twist: Twist) -> float:
        if self.contacts:
            return min(RETREAT_SPEED, self._cliff_speed(twist) or math.inf)
        speed = self._cliff_speed(twist)
        return RETREAT_SPEED if speed is None else speed

    def is_unwatched(self, twist: Twist) -> bool:
        """Whether the robot has cliff sensors, but none that leads this motion."""
        return self._cliff_speed(twist) is None

    def drove_into(self, contact: Contact) -> bool:
        """Whether the robot's own motion made the contact, rather than a kick or a hand."""
        if contact.approach == STILL:
            return False
        return contact.cause != "bump" or self._cosine(contact.approach, _towards(contact.place)) > LEAVING_COSINE

    def _cliff_speed(self, twist: Twist) -> float | None:
        if not self._cliff_speeds:
            return math.inf
        return self._cliff_speeds[round(math.atan2(twist.left, twist.forward) / math.tau * DIRECTIONS) % DIRECTIONS]

    def _retreats(self, twist: Twist, contact: Contact) -> bool:
        """It must undo the approach, or move away from the sensor's side. A turn could swing a wheel over an edge."""
        undoes = self.drove_into(contact) and self._cosine(twist, contact.approach) < UNDOING_COSINE
        return undoes or self._cosine(twist, _towards(contact.place)) < LEAVING_COSINE

    def _cosine(self, first: Twist, second: Twist) -> float:
        """Of the angle between two motions, with turning counted as the speed of the rim."""
        a, b = ((twist.forward, twist.left, twist.turn * self._radius) for twist in (first, second))
        return sum(x * y for x, y in zip(a, b, strict=True)) / (math.hypot(*a) * math.hypot(*b) or 1.0)


def _towards(place: complex) -> Twist:
    return Twist(place.real, place.imag)


def _cliff_speed(
    sensors: list[complex], wheels: list[complex], direction: float, deceleration: float, delay: float
) -> float | None:
    """The speed in that direction that stops the wheels short of an edge; None if no sensor leads them."""

    def lead(angle: float) -> float:
        across_edge = cmath.rect(1, -direction - angle)
        first_sensor, first_wheel = (max((place * across_edge).real for place in each) for each in (sensors, wheels))
        return (first_sensor - first_wheel) / math.cos(angle)

    if lead(0.0) < LEAST_LEAD:
        return None
    room = max(min(map(lead, EDGE_ANGLES)), 0.0)
    return max(float(speed_to_stop_in(np.array(room), deceleration, delay)), SLOWEST_CAP)
