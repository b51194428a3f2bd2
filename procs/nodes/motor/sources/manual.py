"""Motion that a person orders: drive for a time, move by a distance, turn by an angle."""

import itertools
import math

from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.sources.manoeuvres import SETTLE_S, Manoeuvre, hold, move_by, turn_by
from procs.nodes.motor.twist import STILL, TICK_S, Twist
from protocol.clock import to_ns
from protocol.config.sections.body import Body
from protocol.geometry import between, wrap
from protocol.messages import Drive, Move, Turn

DRIVE_PATIENCE_S = 0.25
EXACT_PATIENCE_S = 2.0
START_PATIENCE_S = 8.0  # a lidar takes seconds to spin up
MOVE_TOLERANCE = 0.02  # m
TURN_TOLERANCE = math.radians(2)
SLOWEST_SHARE = 0.1  # of the top speed: an order that goes slower has failed
SPARE_S = 10.0


def drive_twist(command: Drive, body: Body) -> Twist:
    """Diagonals are slides on mecanum wheels, and arcs on any other. A car turns by going forward on full lock."""
    action = command.action
    forward, left = ("forward" in action) - ("backward" in action), ("left" in action) - ("right" in action)
    speed = min(command.speed, body.max_speed)
    turn_rate = speed / body.max_speed * body.max_turn_rate
    if command.action in ("left", "right"):
        steered = body.chassis == "ackermann"
        return Twist(speed, 0.0, left * speed * body.max_curvature) if steered else Twist(turn=left * turn_rate)
    if body.chassis == "mecanum":
        return Twist(forward, left).scaled(speed / (math.hypot(forward, left) or 1))
    turn_rate = speed * body.max_curvature if body.chassis == "ackermann" else turn_rate
    return Twist(forward * speed, 0.0, forward * left * turn_rate / 2)


class ManualMotion:
    """One order, from its start until the robot stands again and its motion has been measured."""

    def __init__(self, order_id: str, command: Drive | Move | Turn, velocity_filter: VelocityFilter) -> None:
        self.order_id, self._command, self._filter = order_id, command, velocity_filter
        self._predictor = velocity_filter.predictor
        self.failure = ""
        self._steps: Manoeuvre | None = None
        self._start = self._last = self._predictor.pose
        self._turned = self._held_s = 0.0
        self._patience_s = (
            min(DRIVE_PATIENCE_S, command.duration / 2) if isinstance(command, Drive) else EXACT_PATIENCE_S
        )
        self._deadline_ns = self._predictor.now_ns + to_ns(START_PATIENCE_S)

    def step(self, objection: str) -> Twist | None:
        """The twist for this tick, or None when it is over. `objection` is why the robot may not move now."""
        if self._steps is None:
            if objection:
                self.failure = objection if self._predictor.now_ns > self._deadline_ns else ""
                return None if self.failure else STILL
            self._start = self._last = self._predictor.pose
            self._steps = self._begin()
        pose = self._predictor.pose
        self._turned, self._last = self._turned + wrap(pose[2] - self._last[2]), pose
        self._mind_delays(objection)
        twist = next(self._steps, None)
        if twist is None and not self.failure:
            self.failure = self._shortfall()
        return twist

    def give_up(self, reason: str) -> None:
        if not self.failure:
            self.failure, self._steps = reason, hold(self._predictor, STILL, SETTLE_S)

    def measured(self) -> dict[str, float | None]:
        """In the base frame of the start."""
        forward, left, _ = between(self._start, self._last)
        return {"forward": forward, "left": left, "turn": self._turned, "distance": math.hypot(forward, left)}

    def _begin(self) -> Manoeuvre:
        command, predictor, body = self._command, self._predictor, self._filter.body
        if isinstance(command, Drive):
            seconds = command.duration
            driving = hold(predictor, drive_twist(command, body), seconds)
            steps: Manoeuvre = itertools.chain(driving, hold(predictor, STILL, SETTLE_S))
        else:
            if isinstance(command, Move):
                seconds = abs(command.distance) / (SLOWEST_SHARE * body.max_speed)
            else:
                seconds = abs(command.angle) / (SLOWEST_SHARE * body.max_turn_rate)
            steps = self._from_rest(command)
        self._deadline_ns = predictor.now_ns + to_ns(seconds + SPARE_S)
        return steps

    def _from_rest(self, command: Move | Turn) -> Manoeuvre:
        predictor, body = self._predictor, self._filter.body
        if predictor.is_moving:
            yield from hold(predictor, STILL, SETTLE_S)
            self._start, self._turned = predictor.pose, 0.0
        if isinstance(command, Move):
            yield from move_by(predictor, body, command.distance)
        else:
            yield from turn_by(predictor, body, command.angle)

    def _mind_delays(self, objection: str) -> None:
        if not objection and self._filter.refusal:
            objection = self._filter.refusal.reason
        self._held_s += TICK_S if objection else 0.0
        if self._held_s >= self._patience_s:
            self.give_up(objection)
        elif self._predictor.now_ns > self._deadline_ns:
            self.give_up("it took too long")

    def _shortfall(self) -> str:
        command = self._command
        if isinstance(command, Move):
            miss = abs(between(self._start, self._last)[0] - command.distance)
            return f"it ended {100 * miss:.0f} cm off" if miss > MOVE_TOLERANCE else ""
        miss = abs(self._turned - command.angle) if isinstance(command, Turn) else 0.0
        return f"it ended {math.degrees(miss):.0f}° off" if miss > TURN_TOLERANCE else ""
