"""What to do about things that move: slow down near them, wait for them to pass, or step out of their way.

Each choice is rolled out for a few seconds beside the movers. Points are complex numbers, x + iy, in the base frame.
"""

import cmath
import math
from collections.abc import Callable, Sequence

import numpy as np

from procs.nodes.motor.perception.mover_tracker import OUTLINE_POINTS, Mover
from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.twist import STILL, Twist, clamp
from protocol.config.settings import Settings

Way = Callable[[float], complex]  # the place that the robot reaches after so many metres

TIMES = np.arange(0.15, 3.1, 0.15)  # s
ROOM = 0.16 - 0.04 * TIMES  # m wanted round a mover; less of it far ahead, where the forecast is poor
URGENCY = np.exp(-TIMES / 2)  # the weight of a shortfall of room
HIDDEN_SIDE, MOST_HIDDEN = 0.04, 0.05  # m by which a mover is larger than its returns: always, and at most more
ABOUT_TURN = 4.0  # m/s² with which a mover may turn back
SURPRISE_STEPS = 6  # of `TIMES`, for which the robot allows for that
SPEED_SHARES = np.array([1.0, 0.5, 0.0])  # go on, slow down, wait
WAY_STEPS = 8
DODGE = 0.45  # m
DODGE_BEARINGS = np.radians(np.arange(-150, 181, 30))
DODGE_GAIN = 4.0  # 1/s, of the turn towards it
DODGE_COST, CHANGE_COST = 0.01, 0.02  # in m of room: for leaving the way, and for each rad off the last dodge
TOUCH_SPEED = 0.08  # m/s at which a touch does no harm
IMMINENT_S = 0.7  # before a touch: time enough to slow down for it
SUDDEN_SPEED = 0.4  # m/s at which any mover may come at the robot next
SCAN_AGE_S = 0.1
LEAST_CLOSING = 0.1  # cosine of the bearing, for a mover to count as ahead


class GiveWay:
    """`speed_limit` holds for the motion that `adjust` last returned. `is_yielding` while that is a wait or a dodge."""

    def __init__(self, settings: Settings, velocity_filter: VelocityFilter) -> None:
        self._body, self._filter, self._predictor = settings.body, velocity_filter, velocity_filter.predictor
        self._radius, self._margin = settings.body.footprint.outer_radius + HIDDEN_SIDE, settings.motor.margin
        self._delay = settings.motor.reaction_time + settings.motor.lag + SCAN_AGE_S
        self._forecast = np.zeros((TIMES.size, 0), complex)  # each mover's returns (columns) at each time
        self._turned_back = self._forecast[:SURPRISE_STEPS]
        self._now, self._hidden = np.zeros(0, complex), np.zeros(0)
        self._dodge: float | None = None  # its direction in the odom frame
        self.speed_limit, self.is_yielding = math.inf, False

    def update(self, movers: Sequence[Mover]) -> None:
        self.speed_limit, self.is_yielding = math.inf, False
        if not movers:
            self._now, self._dodge = self._now[:0], None
            return
        x, y, heading = self._predictor.pose
        to_base = cmath.rect(1, -heading)
        places = np.concatenate([mover.place_at(self._predictor.now_ns) + mover.outline for mover in movers])
        velocities = np.repeat([mover.velocity * to_base for mover in movers], OUTLINE_POINTS)
        courses = np.repeat([mover.course * to_base for mover in movers], OUTLINE_POINTS)
        hidden = [min(mover.full_radius - mover.radius, MOST_HIDDEN) for mover in movers]
        self._hidden = np.repeat(hidden, OUTLINE_POINTS)
        self._now = (places - complex(x, y)) * to_base
        self._forecast = self._now + TIMES[:, None] * velocities
        soon, change = TIMES[:SURPRISE_STEPS, None], -courses - velocities
        turning_s = np.minimum(np.abs(change) / ABOUT_TURN, soon)
        turning = np.exp(1j * np.angle(change)) * ABOUT_TURN * turning_s * (soon - turning_s / 2)
        self._turned_back = self._forecast[:SURPRISE_STEPS] + turning

    def adjust(self, wanted: Twist, way: Way | None = None, top_speed: float = math.inf) -> Twist:
        """The motion to make in place of `wanted`. Given the `way` that it follows, the robot may leave it.

        It goes along that way at no more than `top_speed`, but may step aside faster.
        """
        wanted = wanted.limited_to(top_speed)
        if not self._now.size or not (way or wanted.speed):
            return wanted

        # Take the quickest of going on, slowing and waiting that leaves room.
        speeds = SPEED_SHARES * (min(self._body.max_speed, top_speed) if way else wanted.speed)
        rooms = self._rooms(self._along(way or _straight(wanted), speeds))
        shortfalls = _shortfalls(rooms)
        choice = int(shortfalls.argmin())
        twist, room = wanted.limited_to(speeds[choice]) if speeds[choice] else STILL, rooms[choice]

        # If none does, the robot is in a mover's way, and looks for a better place.
        dodge = self._best_dodge(shortfalls[choice]) if way and shortfalls[choice] else None
        if dodge:
            twist, room = dodge
        else:
            self._dodge = None
        self.is_yielding = bool(dodge) or not speeds[choice]

        # Whatever it does, a touch must find it slow.
        is_imminent = room[TIMES <= IMMINENT_S].min() < 0
        self.speed_limit = TOUCH_SPEED if is_imminent else self._speed_near_movers(twist)
        return twist

    def _along(self, way: Way, speeds: np.ndarray) -> np.ndarray:
        """Where the robot is at each time (columns), at each speed (rows)."""
        distances = self._distances(speeds[:, None], self._predictor.velocity.speed, TIMES)
        stations = np.linspace(0, distances.max(), WAY_STEPS + 1)
        return np.asarray(np.interp(distances, stations, [0j, *map(way, stations[1:].tolist())]))

    def _distances(self, speeds: np.ndarray, start_speed: np.ndarray | float, times: np.ndarray) -> np.ndarray:
        ramp_s = np.minimum(np.abs(speeds - start_speed) / self._body.acceleration, times)
        return np.asarray(speeds * times - (speeds - start_speed) * ramp_s / 2)

    def _rooms(self, rollouts: np.ndarray) -> np.ndarray:
        """The gap to the nearest mover at each time, whether they go on or turn back."""
        distances = np.abs(self._forecast - rollouts[:, :, None])
        soon = distances[:, :SURPRISE_STEPS]
        np.minimum(soon, np.abs(self._turned_back - rollouts[:, :SURPRISE_STEPS, None]), out=soon)
        return np.asarray((distances - self._hidden).min(axis=2) - self._radius)

    def _best_dodge(self, to_beat: float) -> tuple[Twist, np.ndarray] | None:
        """A short straight move, after the turn that it needs, with the room that it leaves at each time."""
        body, heading = self._body, self._predictor.pose[2]
        if body.chassis == "ackermann":
            return None
        directions = np.exp(1j * DODGE_BEARINGS)
        may_reverse = body.can_reverse and not self._filter.hazards.is_unwatched(Twist(-1.0))
        senses = np.where(may_reverse & (directions.real < 0), -1.0, 1.0)
        turns = np.angle(directions * senses) * (body.chassis != "mecanum")
        velocity = complex(*self._predictor.velocity[:2])
        driving_s = np.maximum(TIMES - np.abs(turns)[:, None] / body.max_turn_rate / 2, 0.0)
        distances = self._distances(np.array(body.max_speed), (velocity / directions).real[:, None], driving_s)
        rooms = self._rooms(directions[:, None] * np.minimum(distances, DODGE))
        costs = _shortfalls(rooms) + DODGE_COST
        if self._dodge is not None:
            costs += CHANGE_COST * np.abs(np.angle(directions * cmath.rect(1, heading - self._dodge))) - DODGE_COST
        for index in np.argsort(costs).tolist():
            direction = complex(directions[index])
            if costs[index] >= to_beat:
                break
            if self._is_open(direction):
                self._dodge = heading + cmath.phase(direction)
                if body.chassis == "mecanum":
                    return Twist(direction.real, direction.imag).scaled(body.max_speed), rooms[index]
                forward = senses[index] * body.max_speed * max(math.cos(turns[index]), 0.0)
                return Twist(float(forward), 0.0, clamp(DODGE_GAIN * turns[index], body.max_turn_rate)), rooms[index]
        return None

    def _is_open(self, direction: complex) -> bool:
        if self._body.chassis == "mecanum" and self._filter.hazards.is_unwatched(Twist(direction.real, direction.imag)):
            return False
        half_width = self._filter.footprint.outer_radius + self._margin / 2
        ahead = [(point / direction).real for point in self._filter.obstacles.along(DODGE * direction, half_width)]
        return not any(0 < each < DODGE for each in ahead)

    def _speed_near_movers(self, twist: Twist) -> float:
        """Slow enough to be down to a harmless speed, should a mover ahead turn towards the robot."""
        if not twist.speed:
            return math.inf
        closing = np.cos(np.angle(self._now) - math.atan2(twist.left, twist.forward))
        gaps = np.maximum(np.abs(self._now) - self._radius - SUDDEN_SPEED * self._delay, 0.0)
        speeds = TOUCH_SPEED + gaps / (self._delay + SUDDEN_SPEED / self._body.deceleration)
        ahead = closing > LEAST_CLOSING
        return float((speeds[ahead] / closing[ahead]).min(initial=math.inf))


def _straight(twist: Twist) -> Way:
    direction = complex(twist.forward, twist.left) / twist.speed
    return lambda metres: direction * metres


def _shortfalls(rooms: np.ndarray) -> np.ndarray:
    return np.asarray((np.maximum(ROOM - rooms, 0.0) * URGENCY).max(axis=1))
