"""A differential drive's two wheels, as an emulated board's left and right channels see them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bridges.devices.bases.kinematics import forward_kinematics, inverse_kinematics
from bridges.devices.bases.mecanum import FULL_DUTY
from bridges.sim.emulators.base import Encoders
from bridges.sim.robot import MAX_STEP_NS, SimulatedRobot
from protocol.clock import SECOND
from protocol.config.sections.base import Base
from protocol.config.settings import Settings

Pair = tuple[float, float]
COASTING = 2.0  # m/s² that friction takes from a wheel with no power
ROLLING_SPEED = 0.005  # m/s; a slower wheel must break away again
LOOP_GAIN = 12.0  # 1/s: how fast a board's speed loop raises the speed, for each m/s of error


class GearMotor(NamedTuple):
    """Duties are shares of full power. The defaults are a 200 rpm motor's, on a 65 mm wheel."""

    speed_per_duty: float = 0.8  # m/s
    friction_duty: float = 0.11
    breakaway_duty: float = 0.18


STOCK_MOTORS = GearMotor(), GearMotor()


def hobby_motors(settings: Settings) -> tuple[GearMotor, GearMotor]:
    """The two that `[emulation]` describes. The right one is weaker, and the left starts a little sooner."""
    truth = settings.emulation
    speed, friction, least = (
        truth.speed_per_duty * FULL_DUTY,
        truth.friction_duty / FULL_DUTY,
        truth.min_duty / FULL_DUTY,
    )
    spread = truth.motor_mismatch / 2
    return GearMotor(speed * (1 + spread), friction, least * (1 - spread)), GearMotor(
        speed * (1 - spread), friction, least
    )


def bridge_duty(levels: Sequence[float]) -> float:
    """What an H-bridge gives its motor, from the duties on its forward, reverse and any enable input."""
    return (levels[0] - levels[1]) * math.prod(levels[2:])


class WheelPair:
    """Wheels that are given duties. `base` is the true wiring and geometry."""

    def __init__(self, base: Base, robot: SimulatedRobot, motors: tuple[GearMotor, GearMotor] = STOCK_MOTORS) -> None:
        self._base, self._robot, self._motors = base, robot, motors
        # The share of its way to a new speed that a motor goes in one step of the simulator.
        self._response = 1 - math.exp(-MAX_STEP_NS / SECOND / robot.settings.sim.motor_lag)
        self._at_rest = True

    @property
    def travels(self) -> Pair:
        forward, _, turn = self._robot.wheel_travel
        return inverse_kinematics(self._base, forward, turn)

    @property
    def speeds(self) -> Pair:
        forward, _, turn = self._robot.wheel_velocity
        return inverse_kinematics(self._base, forward, turn)

    def is_dead_band(self, first: float, second: float) -> bool:
        """Whether the simulated robot ignores a command for these speeds."""
        forward, turn = forward_kinematics(self._base, first, second)
        truth = self._robot.settings.sim
        return abs(forward) <= truth.dead_speed and abs(turn) < truth.dead_turn_rate

    def apply_duties(self, duties: Pair) -> None:
        """Call it at every step, since friction depends on whether a wheel already turns."""
        if self._at_rest and not any(duties):
            return
        first, second = map(self.steady_speed, self._motors, duties, self.speeds)
        self._at_rest = not (first or second or any(duties))
        forward, turn = forward_kinematics(self._base, first, second)
        self._robot.power(forward, 0.0, turn)

    def steady_speed(self, motor: GearMotor, duty: float, speed: float) -> float:
        """The speed that a motor now tends to. Friction opposes the motion, and never reverses it."""
        way = math.copysign(1, speed if abs(speed) > ROLLING_SPEED else duty)
        steady = (duty - way * motor.friction_duty) * motor.speed_per_duty
        if abs(speed) <= ROLLING_SPEED:
            return steady if abs(duty) > motor.breakaway_duty else 0.0
        if not duty:
            steady = speed - way * COASTING * MAX_STEP_NS / SECOND / self._response
        halting = speed - speed / self._response
        return halting if way * steady < way * halting and abs(duty) <= motor.breakaway_duty else steady


class ClosedLoopWheels(WheelPair):
    """Wheels behind a board's own speed loop, which a reversed or dead encoder winds up to `top_speed`."""

    def __init__(self, base: Base, robot: SimulatedRobot, encoders: Encoders, top_speed: float) -> None:
        super().__init__(base, robot)
        self._encoders, self._top_speed = encoders, top_speed
        self._outputs, self._time_ns = [0.0, 0.0], robot.now_ns

    def follow(self, targets: Pair) -> None:
        """Call it at every step."""
        seconds, self._time_ns = (self._robot.now_ns - self._time_ns) / SECOND, self._robot.now_ns
        gains, top = self._encoders.gains, self._top_speed
        for wheel, (target, speed, gain) in enumerate(zip(targets, self.speeds, gains, strict=True)):
            wound_up = self._outputs[wheel] + LOOP_GAIN * (target - gain * speed) * seconds
            self._outputs[wheel] = target if gain == 1 or not any(targets) else max(-top, min(top, wound_up))
        forward, turn = forward_kinematics(self._base, *self._outputs)
        (self._robot.command if gains == [1, 1] else self._robot.power)(forward, 0.0, turn)
