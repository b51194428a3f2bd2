"""Short, self-contained motions. Each is a generator that yields one twist a tick."""

import math
from collections.abc import Callable, Iterator

from procs.nodes.motor.perception.motion_predictor import MotionPredictor
from procs.nodes.motor.twist import STILL, TICK_S, Twist, clamp
from protocol.clock import to_ns
from protocol.config.sections.body import Body
from protocol.geometry import between, wrap

Manoeuvre = Iterator[Twist]

SETTLE_S = 0.45  # for the wheels to stop, and a pose to show it
APPROACH_GAIN = 4.0  # 1/s
FINE_ATTEMPTS, MOST_ATTEMPTS = 3, 9
LATE_ALLOWANCE = 2  # times as large an error is accepted after the fine attempts
SWALLOWED_SHARE = 0.7  # of the error, left by a pulse that hardly moved the robot
LONGEST_PULSE = 5  # ticks
CLOSE_ENOUGH_M = 0.006
CLOSE_ENOUGH_RAD = math.radians(0.7)
HOLD_LINE_AHEAD = 0.3  # m within which a straight move steers back to its line
HOLD_LINE_CURVATURE = 2.0  # 1/m
MOVE_SPEED_SHARE = 0.6  # of the top speed
STEP_ALLOWANCE = 1.2  # an error this near half a step cannot be bettered


def approach_speed(distance: float, deceleration: float) -> float:
    """Brakes at half of what the base can do, then fades out, so that the last step is a small one."""
    return min(math.sqrt(deceleration * abs(distance)), APPROACH_GAIN * abs(distance))


def hold(predictor: MotionPredictor, twist: Twist, seconds: float) -> Manoeuvre:
    end_ns = predictor.now_ns + to_ns(seconds - TICK_S / 2)
    yield twist
    while predictor.now_ns < end_ns:
        yield twist


def turn_by(predictor: MotionPredictor, body: Body, angle: float) -> Manoeuvre:
    heading, left = predictor.resting[2], angle

    def remaining() -> float:
        nonlocal heading, left
        before, heading = heading, predictor.resting[2]
        left -= wrap(heading - before)
        return left

    def motion(error: float) -> Twist:
        return Twist(turn=math.copysign(approach_speed(error, body.turn_acceleration), error))

    return _close_in(predictor, remaining, motion, lambda: abs(predictor.expected.turn), CLOSE_ENOUGH_RAD)


def move_by(predictor: MotionPredictor, body: Body, distance: float) -> Manoeuvre:
    start = predictor.resting

    def motion(error: float) -> Twist:
        speed = math.copysign(min(approach_speed(error, body.deceleration), MOVE_SPEED_SHARE * body.max_speed), error)
        _, aside, heading = between(start, predictor.resting)
        curvature = -2 * (aside / HOLD_LINE_AHEAD + math.copysign(1, speed) * heading) / HOLD_LINE_AHEAD
        return Twist(speed, 0.0, speed * clamp(curvature, HOLD_LINE_CURVATURE))

    def remaining() -> float:
        left = distance - between(start, predictor.resting)[0]
        return left if body.can_reverse else max(left, 0.0)

    return _close_in(predictor, remaining, motion, lambda: predictor.expected.speed, CLOSE_ENOUGH_M)


def _close_in(
    predictor: MotionPredictor,
    remaining: Callable[[], float],
    motion: Callable[[float], Twist],
    rate: Callable[[], float],
    close_enough: float,
) -> Manoeuvre:
    """Drives until the resting pose is on target, stands still to measure, and mends what is left.

    It never reverses while moving, and never tries for less than its smallest step, so it cannot hunt.
    """
    last_error, least_step, ticks = 0.0, 0.0, 0
    for attempt in range(MOST_ATTEMPTS):
        error = remaining()
        if abs(error) <= max(least_step, close_enough * (1 if attempt < FINE_ATTEMPTS else LATE_ALLOWANCE)):
            return
        # Friction may swallow a short pulse. The next is then a tick longer.
        was_swallowed = last_error * error > 0 and abs(error) > SWALLOWED_SHARE * abs(last_error)
        least_ticks, last_error = min(ticks + 1, LONGEST_PULSE) if was_swallowed else 1, error
        sign, ticks = math.copysign(1, error), 1
        yield motion(error)
        while (left := sign * remaining()) > (half_step := rate() * TICK_S / 2) or ticks < least_ticks:
            ticks += 1
            yield motion(sign * max(left, half_step))
        least_step = max(least_step, half_step * STEP_ALLOWANCE)
        yield from hold(predictor, STILL, SETTLE_S)
