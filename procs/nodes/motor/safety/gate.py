"""The safety gate: the fastest that a motion may go and still stop short of every point."""

import math
from typing import NamedTuple

import numpy as np

from procs.nodes.motor.perception.obstacle_buffer import BlindDisc, ObstacleBuffer
from procs.nodes.motor.twist import Twist
from protocol.config.sections.body import Body
from protocol.config.sections.motor import Motor
from protocol.geometry import arc

STEP = 0.015  # m between the poses of a sweep: a lidar's noise
MOST_STEPS = 48
LEAST_SIDE_ROOM = 0.008  # m that the robot keeps even where it began with less
CLOSING = 0.001  # m that a point must come nearer to count as approached
NEGLIGIBLE = 1e-6  # m/s or rad/s
CRAWL_SPEED = 0.08  # m/s, allowed with no room to spare at the side
SPEED_PER_ROOM = 4.0  # m/s gained for each metre of room at the side


class Verdict(NamedTuple):
    share: float  # of the motion's speed that is safe, 0 to 1
    obstacle: complex | None = None  # the first point in the way, in the base frame


CLEAR = Verdict(1.0)


def speed_to_stop_in(distance: np.ndarray, deceleration: float, delay: float) -> np.ndarray:
    """The speed from which the robot stops within `distance`, if it begins to brake after `delay` seconds."""
    delay_speed = deceleration * delay
    return np.sqrt(delay_speed**2 + 2 * deceleration * distance) - delay_speed


class Gate:
    """Sweeps the footprint along the motion's own arc. Only points that it nears can object, so retreat is free."""

    def __init__(self, body: Body, motor: Motor, blind: BlindDisc) -> None:
        self._footprint, self._pivot_offset = body.footprint, body.pivot_offset
        self._corners = [complex(x, y) for x, y in body.polygon] or [0j]
        # What enters the lidar's blind range is lost from sight, so where that sticks out it counts as body.
        depth = -float(self._footprint.distance(np.array(blind.centre.real), np.array(blind.centre.imag)))
        self._blind = blind if blind.radius > max(depth, 0) + LEAST_SIDE_ROOM else None
        self._outer_radius = max(self._footprint.outer_radius, abs(blind.centre) + blind.radius)
        self._deceleration, self._margin = body.deceleration, motor.margin
        self._reaction_time = motor.reaction_time + motor.lag

    def sight(self, speed: float, lateness: float) -> float:
        """How far from the centre a point can still matter at this speed."""
        return self._outer_radius + self._horizon(speed, lateness) + self._room_for(speed)

    def judge(self, twist: Twist, obstacles: ObstacleBuffer, lateness: float = 0.0) -> Verdict:
        """`lateness` is seconds to add to the reaction time."""
        # Distances and speeds are those of the outline's fastest corner. A circle that only turns sweeps nothing.
        velocity = complex(twist.forward, twist.left + twist.turn * self._pivot_offset)
        speed = max([abs(velocity + 1j * twist.turn * corner) for corner in self._corners])
        if speed < NEGLIGIBLE:
            return CLEAR

        # Gather the points near the arc that it would take to stop.
        horizon = self._horizon(speed, lateness)
        near = self._near_arc(obstacles, velocity, twist.turn, horizon / speed, self._room_for(speed))
        if not near:
            return CLEAR

        # Sweep the footprint along that arc, and measure the room round it at each step.
        points, steps = np.array(near), min(math.ceil(horizon / STEP), MOST_STEPS)
        travel = np.arange(steps + 1) * (horizon / steps)
        room = self._room(velocity, twist.turn, travel / speed, points)
        least_room = room.min(axis=1)
        if least_room.min() > self._room_for(speed):
            return CLEAR

        # Slow down for narrow places. Already too near something, it may get no nearer.
        side_room = min(self._margin / 2, max(float(least_room[0]), LEAST_SIDE_ROOM))
        passing_speeds = CRAWL_SPEED + SPEED_PER_ROOM * np.maximum(least_room - side_room, 0.0)
        allowed = float((passing_speeds + self._speed_to_stop_in(travel, lateness))[1:].min())

        # Stop a margin short of the first point that it would hit.
        obstacle = None
        if least_room.min() < side_room:
            hits = room < np.minimum(side_room, room[0] - CLOSING)
            step, index = divmod(int(hits.argmax()), points.size)
            if hits[step, index]:
                free = np.maximum(travel[step - 1] - self._margin, 0.0)
                allowed, obstacle = min(allowed, float(self._speed_to_stop_in(free, lateness))), complex(points[index])
        return Verdict(min(allowed / speed, 1.0), obstacle)

    def _near_arc(
        self, obstacles: ObstacleBuffer, velocity: complex, turn_rate: float, seconds: float, room: float
    ) -> list[complex]:
        x, y, turn = arc(velocity.real * seconds, velocity.imag * seconds, turn_rate * seconds)
        bulge = abs(velocity * seconds * turn) / 8  # of the centre's arc from its chord
        return obstacles.along(complex(x, y), self._outer_radius + bulge + room)

    def _horizon(self, speed: float, lateness: float) -> float:
        return speed * (self._reaction_time + lateness) + speed**2 / (2 * self._deceleration) + self._margin

    def _room_for(self, speed: float) -> float:
        """The room at the side that allows this speed."""
        return self._margin / 2 + max(speed - CRAWL_SPEED, 0) / SPEED_PER_ROOM

    def _room(self, velocity: complex, turn: float, times: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The distance from the outline to each point (columns) at each time (rows)."""
        headings = np.exp(1j * turn * times)
        centres = velocity * times if abs(turn) < NEGLIGIBLE else (headings - 1) * (velocity / (1j * turn))
        offsets = points - centres[:, None]
        if self._footprint.is_circle and self._blind is None:
            return np.abs(offsets) - self._footprint.outer_radius
        offsets *= headings.conj()[:, None]
        room = self._footprint.distance(offsets.real, offsets.imag)
        return np.minimum(room, np.abs(offsets - self._blind.centre) - self._blind.radius) if self._blind else room

    def _speed_to_stop_in(self, distance: np.ndarray, lateness: float) -> np.ndarray:
        return speed_to_stop_in(distance, self._deceleration, self._reaction_time + lateness)
