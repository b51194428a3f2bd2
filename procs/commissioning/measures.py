"""What `calibrate` measures on each kind of base, once its signs are right.

`speed` is a command that is known to move the robot, at about `gain` times what it asks for.
"""

import math
from typing import NamedTuple

from bridges.devices.bases import duty_drive, mecanum
from bridges.devices.registry import row_for
from procs.commissioning.measured_drive import MeasuredMotion
from procs.commissioning.robot_file import Changes
from procs.commissioning.trials import Trials
from protocol.config.settings import Settings
from protocol.errors import TandemError
from protocol.geometry import wrap
from protocol.messages import Velocity

COUNT_BY_DIAMETER = ("arduino", "gpio", "opencr", "roomba")  # the other bases report metres
CRUISE, SPIN = 0.18, 1.0  # m/s and rad/s
STRAIGHT_S, SPIN_S = 3.5, 4.0
MARGIN = 1.2  # above a measured dead band
FOLLOWS = 0.6  # the share of a slow command that counts as obeying it
ALL_WHEELS = 0.88  # three wheels of four give 0.75 of the speed
LEAST_FRICTION = 1.0  # less cannot be told from none
LEAST_STRAIGHT, LEAST_TURN = 0.2, 0.2  # metres and radians that a measurement needs
CRUISE_SHARE, SPIN_SHARE, FAST_SHARE = 0.8, 0.7, 0.75  # of the body's limits, at which legs are driven
MOST_DEAD_BAND = 0.9  # of the body's limits, which must stay above their dead bands
LEAST_DUTY_RATIO, MOST_DUTY_RATIO = 1.3, 1.8  # between the two duties that the line is drawn through
SEEN_SPEED = 0.008  # m/s; the lidar cannot tell less from standing
LEAST_COUNTED_SHARE = 0.05  # of the true travel
CURVE_SHARE = 0.6  # of a car's tightest curve
PULSED_SHARE = 0.6  # of its slowest steady motion: a two-wheeled base that runs in pulses still moves smoothly at this


class DutyResponse(NamedTuple):
    """How speed follows duty: `per_duty` m/s for each unit beyond `friction`, from the duty `least` on."""

    per_duty: float
    friction: float
    least: float
    low: float  # the two duties that were measured at
    high: float
    straight: MeasuredMotion

    @property
    def least_effort(self) -> float:
        return mecanum.DEAD_BAND_MARGIN * self.least - self.friction

    def changes(self) -> Changes:
        return {"base.speed_per_duty": self.per_duty, "base.friction_duty": self.friction, "base.min_duty": self.least}


def measure_wheeled(trials: Trials, settings: Settings, speed: float, gain: float) -> Changes:
    """A base that takes true speeds, and turns on the spot."""
    body, base = settings.body, settings.base
    cruise = max(min(CRUISE, CRUISE_SHARE * body.max_speed) / gain, speed)
    straight = trials.there_and_back(Velocity(cruise), STRAIGHT_S, rounds=2)
    scale = _wheel_scale(straight, cruise)
    turn = min(SPIN, SPIN_SHARE * body.max_turn_rate) / scale
    spin = trials.there_and_back(Velocity(turn=turn), SPIN_S)
    _require_turn(spin)
    changes = _yaw(straight, settings) | _imu(spin, settings) | _min_speed(trials, settings, scale)
    turn_gain = spin.rates[2] / turn
    least = trials.threshold(
        lambda rate: Velocity(turn=rate / turn_gain), lambda rate, leg: abs(leg.rates[2]) > FOLLOWS * rate, SPIN, 7
    )
    changes["body.min_turn_rate"] = min(MARGIN * least, MOST_DEAD_BAND * body.max_turn_rate)
    if spin.wheels is not None:
        changes["base.track"] = base.track * scale * spin.wheels[2] / spin.travel[2]
    if row_for("base", base.driver).name in COUNT_BY_DIAMETER:
        return changes | {"base.wheel_diameter": base.wheel_diameter * scale}
    return changes | {"base.wheel_scale": base.wheel_scale * scale}


def measure_car(trials: Trials, settings: Settings, speed: float, gain: float) -> Changes:
    body, base = settings.body, settings.base
    cruise = max(min(CRUISE, CRUISE_SHARE * body.max_speed) / gain, speed)
    straight = trials.there_and_back(Velocity(cruise), STRAIGHT_S, rounds=2)
    scale = _wheel_scale(straight, cruise)
    changes = _steering(trials, settings, cruise, straight) | _min_speed(trials, settings, scale)
    return changes | {"base.wheel_scale": base.wheel_scale * scale}


def measure_esc_car(trials: Trials, settings: Settings, speed: float, gain: float) -> Changes:
    """A car with no encoder, whose `settings` have no dead band, so that each command is a known duty."""
    response = _duty_response(trials, settings, speed, gain)
    least_speed = min(response.least_effort * response.per_duty, MOST_DEAD_BAND * settings.body.max_speed)
    return response.changes() | _steering(trials, settings, speed, response.straight) | {"body.min_speed": least_speed}


def _steering(trials: Trials, settings: Settings, cruise: float, straight: MeasuredMotion) -> Changes:
    body, base = settings.body, settings.base
    curvature = CURVE_SHARE * body.max_curvature
    left, right = (trials.there_and_back(Velocity(cruise, 0, way * cruise * curvature), STRAIGHT_S) for way in (1, -1))
    _require_turn(left)
    to_left, ahead, to_right = (
        math.atan(body.wheelbase * leg.travel[2] / _axle_travel(leg, settings)) for leg in (left, straight, right)
    )
    steering = (to_left - to_right) / 2 / math.atan(body.wheelbase * curvature)
    trim = math.radians(base.steering_trim_deg) * steering + ahead
    changes = {"base.steering_scale": base.steering_scale * steering, "base.steering_trim_deg": math.degrees(trim)}
    return changes | _yaw(straight, settings) | _imu(left, settings)


def measure_one_way(trials: Trials, settings: Settings) -> Changes:
    """A car that cannot reverse gets one straight leg."""
    straight = trials.once(Velocity(CRUISE), 2 * STRAIGHT_S)
    scale = _wheel_scale(straight, CRUISE)
    return _yaw(straight, settings) | {"base.wheel_scale": settings.base.wheel_scale * scale}


def measure_duties(trials: Trials, settings: Settings, speed: float, gain: float) -> Changes:
    """A base with no encoders, whose `settings` have no dead band, so that each command is a known duty."""
    base, body, is_mecanum = settings.base, settings.body, settings.body.chassis == "mecanum"
    response = _duty_response(trials, settings, speed, gain)

    # Turning, and sliding sideways, add to the friction.
    duty = min(MARGIN * response.low, response.high)
    effort = duty - response.friction
    changes = _strafe(trials, settings, response, duty) if is_mecanum else {}
    nominal_turn = mecanum.scales_of(base).turn if is_mecanum else duty_drive.turn_per_duty(base)
    spin = trials.there_and_back(Velocity(turn=duty * nominal_turn), SPIN_S)
    _require_turn(spin)
    per_turn = spin.rates[2] / effort

    # Two unequal motors make it veer. The trim gives the weaker one more.
    if not is_mecanum:
        veer = response.straight.travel[2] / response.straight.distance * response.per_duty / per_turn
        changes["base.duty_trim"] = base.duty_trim + veer
    slowest = response.least_effort * (1 if is_mecanum else PULSED_SHARE)
    return changes | {
        "base.turn_per_duty": per_turn,
        "body.min_speed": min(slowest * response.per_duty, MOST_DEAD_BAND * body.max_speed),
        "body.min_turn_rate": min(slowest * per_turn, MOST_DEAD_BAND * body.max_turn_rate),
        **response.changes(),
        **_yaw(response.straight, settings),
        **_imu(spin, settings),
    }


def _duty_response(trials: Trials, settings: Settings, speed: float, gain: float) -> DutyResponse:
    """A line through the speeds at two duties, and the least duty that keeps to that line."""
    nominal = settings.base.nominal_speed_per_duty
    low = speed / nominal
    high = min(
        max(min(MOST_DUTY_RATIO * low, FAST_SHARE * settings.body.max_speed / gain / nominal), LEAST_DUTY_RATIO * low),
        mecanum.FULL_DUTY,
    )
    slow, fast = (trials.there_and_back(Velocity(duty * nominal), STRAIGHT_S, 2) for duty in (low, high))
    per_duty = (fast.speed - slow.speed) / (high - low)
    if per_duty <= 0 or (friction := low - slow.speed / per_duty) < LEAST_FRICTION:
        per_duty, friction = (fast.speed + slow.speed) / (high + low), 0.0
    least = trials.threshold(
        lambda duty: Velocity(duty * nominal),
        lambda duty, leg: duty > friction and leg.speed > max(ALL_WHEELS * per_duty * (duty - friction), SEEN_SPEED),
        low,
        halvings=6,
    )
    return DutyResponse(per_duty, friction, least, low, high, slow._replace(travel=slow.travel + fast.travel))


def _strafe(trials: Trials, settings: Settings, response: DutyResponse, duty: float) -> Changes:
    ahead = response.straight.travel
    strafe = trials.there_and_back(Velocity(left=duty * mecanum.scales_of(settings.base).left), STRAIGHT_S)
    if ahead[0] * strafe.travel[1] < ahead[1] * strafe.travel[0]:
        raise TandemError("told to slide left, the robot slides right: seen from above, its rollers must form an X")
    return {"base.strafe_per_duty": strafe.speed / (duty - response.friction)}


def _wheel_scale(straight: MeasuredMotion, speed: float) -> float:
    """True metres for each of the board's: by its encoders or, if it has none, by what it was asked."""
    if straight.distance < LEAST_STRAIGHT:
        raise TandemError("the robot went too short a way to measure; give it more room")
    if straight.wheels is None:
        return straight.speed / speed
    if straight.wheels[0] < LEAST_COUNTED_SHARE * straight.distance:
        raise TandemError("the encoders do not count forward when the wheels are driven forward; check their wiring")
    return straight.distance / float(straight.wheels[0])


def _swing(leg: MeasuredMotion, settings: Settings) -> float:
    """How far turning moved the lidar sideways."""
    return float(leg.travel[2]) * (settings.lidar.x + settings.body.pivot_offset)


def _axle_travel(leg: MeasuredMotion, settings: Settings) -> float:
    return math.sqrt(max(leg.distance**2 - _swing(leg, settings) ** 2, 1e-6)) + leg.travel[2] * settings.lidar.y


def _yaw(straight: MeasuredMotion, settings: Settings) -> Changes:
    seen = math.atan2(straight.travel[1], straight.travel[0]) - math.atan2(
        _swing(straight, settings), straight.distance
    )
    return {"lidar.yaw_deg": math.degrees(wrap(math.radians(settings.lidar.yaw_deg) - seen))}


def _imu(turn: MeasuredMotion, settings: Settings) -> Changes:
    return {} if turn.heading is None else {"imu.reversed": settings.imu.reversed != (turn.heading < 0)}


def _min_speed(trials: Trials, settings: Settings, scale: float) -> Changes:
    least = trials.threshold(
        lambda speed: Velocity(speed / scale),
        lambda speed, leg: leg.speed > max(FOLLOWS * speed, SEEN_SPEED),
        CRUISE,
        7,
    )
    return {"body.min_speed": min(MARGIN * least, MOST_DEAD_BAND * settings.body.max_speed)}


def _require_turn(leg: MeasuredMotion) -> None:
    if leg.travel[2] < LEAST_TURN:
        raise TandemError("the robot does not turn left when told to. Check its wheels and battery, and try again")
