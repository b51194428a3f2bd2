"""Pure pursuit for each kind of chassis, slowing for curves and for the end of the leg."""

import cmath
import math

import numpy as np

from procs.nodes.motor.perception.obstacle_buffer import ObstacleBuffer
from procs.nodes.motor.sources.manoeuvres import approach_speed
from procs.nodes.motor.sources.route import Route
from procs.nodes.motor.twist import Twist, clamp
from protocol.config.sections.body import Body
from protocol.config.sections.motor import Motor
from protocol.geometry import Transform

START_SPIN = math.radians(50)
END_SPIN = math.radians(20)
BLOCKED_SPIN = math.radians(4)
LANE_MARGINS, NOSE_MARGINS = 1.25, 1.5  # of `motor.margin` beside and before the body: what the gate passes briskly
LANE_START = 0.02  # m ahead of the centre; what lies abreast is already being passed
STRAIGHT = 1e-3  # 1/m or rad
AT_CARROT = 1e-6  # m
LEAST_FACING_SHARE, LEAST_STRAFING_SHARE = 0.3, 0.5  # of the speed, with the carrot off to the side
TURN_RATE_SHARE = 0.8  # the rest is kept for corrections
STRAFING_LOOK_AHEAD_SHARE = 0.7  # a straight line to the carrot cuts corners more than an arc
FACING_GAIN = 2.5  # 1/s
WORTH_FACING = 0.4  # a mecanum robot strafes shorter legs
BEND_SPAN = 0.15  # m
LARGEST_SIDESTEP = 0.2  # m
SWINGS = np.radians([sign * angle for angle in range(6, 79, 6) for sign in (1, -1)])
SWING_ROTATIONS = np.exp(1j * SWINGS)
SLIGHT_SWING = math.radians(13)
CHANGE_OF_SIDE = math.radians(25)
PARALLEL_LANES = 1j * np.array([[0.05, 0.1, 0.15, 0.2], [-0.05, -0.1, -0.15, -0.2]])


class PurePursuit:
    def __init__(self, body: Body, motor: Motor) -> None:
        self._body, self._motor = body, motor
        self._lane = body.footprint.half_width + LANE_MARGINS * motor.margin
        self._nose = body.footprint.front + NOSE_MARGINS * motor.margin - self._lane
        self._spinning = False
        self._side = 0.0

    def steer(self, route: Route, pose: Transform, speed: float, obstacles: ObstacleBuffer, blocked: bool) -> Twist:
        """`pose` is the pivot's."""
        body, position = self._body, complex(pose[0], pose[1])
        look_ahead = self._motor.look_ahead + self._motor.look_ahead_time * speed
        station = route.station + look_ahead * (STRAFING_LOOK_AHEAD_SHARE if body.chassis == "mecanum" else 1)
        if body.chassis != "ackermann":
            station = min(station, route.leg.length)
        carrot = (route.leg.point_at(station) - position) * cmath.rect(1, -pose[2])
        if abs(carrot) < AT_CARROT:
            return Twist()
        to_end = route.remaining if body.chassis == "ackermann" else max(route.remaining, abs(carrot))
        speed = min(body.max_speed, approach_speed(to_end, body.deceleration), self._speed_for_bends(route))
        sign = -1.0 if route.leg.reverse else 1.0
        if body.chassis == "ackermann":
            return Twist(sign * speed, 0.0, sign * speed * clamp(_curvature(carrot), body.max_curvature))
        if route.offset < LARGEST_SIDESTEP:
            carrot = self._sidestep(carrot, obstacles)
        if body.chassis == "mecanum":
            return self._strafe(carrot, speed, face=not blocked and route.remaining > WORTH_FACING)
        return self._roll(carrot, speed, sign, blocked)

    def _roll(self, carrot: complex, speed: float, sign: float, blocked: bool) -> Twist:
        bearing = cmath.phase(carrot * sign)
        # Where an arc is refused, facing the carrot first gives a straight line, which the sidestep found clear.
        limit = BLOCKED_SPIN if blocked else END_SPIN if self._spinning else START_SPIN
        self._spinning = abs(bearing) > limit
        if self._spinning:
            return Twist(turn=math.copysign(approach_speed(bearing, self._body.turn_acceleration), bearing))
        curvature = _curvature(carrot)
        speed = min(speed, TURN_RATE_SHARE * self._body.max_turn_rate / max(abs(curvature), STRAIGHT))
        return Twist(sign * speed, 0.0, sign * speed * curvature)

    def _strafe(self, carrot: complex, speed: float, face: bool) -> Twist:
        """Goes straight for the carrot, and meanwhile turns to face it, since wheels and sonar work best forward."""
        bearing = cmath.phase(carrot)
        turn = clamp(FACING_GAIN * bearing, TURN_RATE_SHARE * self._body.max_turn_rate) if face else 0.0
        share = max(math.cos(bearing), LEAST_FACING_SHARE if face else LEAST_STRAFING_SHARE)
        velocity = cmath.rect(speed * share, bearing)
        return Twist(velocity.real, velocity.imag, turn)

    def _speed_for_bends(self, route: Route) -> float:
        """Slow enough to take the bends just ahead within the turn rate."""
        direction_at, allowed = route.leg.direction_at, math.inf
        turn_rate = TURN_RATE_SHARE * self._body.max_turn_rate
        for ahead in (0.0, BEND_SPAN):
            station = route.station + ahead
            if bend := abs(cmath.phase(direction_at(station + 2 * BEND_SPAN) / direction_at(station))):
                in_bend = turn_rate * 2 * BEND_SPAN / max(bend, STRAIGHT)
                allowed = min(allowed, math.sqrt(in_bend**2 + self._body.deceleration * ahead))
        return allowed

    def _sidestep(self, carrot: complex, obstacles: ObstacleBuffer) -> complex:
        """Swings the carrot by the least angle that clears the lane to it: for cut corners and unmapped legs."""
        length = abs(carrot) + self._nose
        unit = carrot / abs(carrot)
        near = obstacles.along(unit * length, self._lane)
        if not near or not self._in_lane(np.array(near) / unit, length).any():
            self._side = 0.0
            return carrot
        points = np.array(obstacles.along(0j, length + self._lane + LARGEST_SIDESTEP)) / unit
        usable = ~self._in_lane(points * SWING_ROTATIONS.conj()[:, None], length).any(axis=1)
        # A wide swing pays only where there is a way past. Before a wall, it would just weave.
        taken = np.asarray(self._in_lane(points - PARALLEL_LANES[:, :, None], length).any(axis=2))
        on_left, on_right = not taken[0].all(), not taken[1].all()
        usable &= (np.abs(SWINGS) < SLIGHT_SWING) | np.where(SWINGS > 0, on_left, on_right)
        if not usable.any():
            return carrot
        best = np.where(usable, np.abs(SWINGS) + CHANGE_OF_SIDE * (SWINGS * self._side < 0), np.inf).argmin()
        self._side = SWINGS[best]
        return carrot * complex(SWING_ROTATIONS[best])

    def _in_lane(self, points: np.ndarray, length: float) -> np.ndarray:
        return (points.real > LANE_START) & (np.abs(points - np.minimum(points.real, length)) < self._lane)


def _curvature(carrot: complex) -> float:
    """Of the circle through the carrot that is tangent to the heading."""
    return 2 * carrot.imag / abs(carrot) ** 2
