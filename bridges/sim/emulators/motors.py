"""A differential drive's two wheels, as an emulated board's left and right channels see them."""

import math

from bridges.devices.bases.kinematics import forward_kinematics, inverse_kinematics
from bridges.sim.robot import MAX_STEP_NS, SimulatedRobot
from config.sections.base import Base
from protocol.clock import SECOND

Pair = tuple[float, float]
# A 200 rpm gear motor on a 65 mm wheel. Duties are shares of full power.
SPEED_PER_DUTY = 0.8  # m/s
FRICTION_DUTY, BREAKAWAY_DUTY = 0.11, 0.18
COASTING = 2.0  # m/s² that friction takes from a wheel with no power
ROLLING_SPEED = 0.005  # m/s; a slower wheel must break away again


class WheelPair:
    """`base` is the true wiring and geometry."""

    def __init__(self, base: Base, robot: SimulatedRobot) -> None:
        self._base, self._robot = base, robot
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

    def hold_speeds(self, first: float, second: float) -> None:
        """As a sound speed loop drives them."""
        forward, turn = forward_kinematics(self._base, first, second)
        self._robot.command(forward, 0.0, turn)

    def is_dead_band(self, first: float, second: float) -> bool:
        """Whether the simulated robot ignores a command for these speeds."""
        forward, turn = forward_kinematics(self._base, first, second)
        truth = self._robot.settings.sim
        return abs(forward) <= truth.dead_speed and abs(turn) < truth.dead_turn_rate

    def apply_duties(self, duties: Pair, speed_per_duty: Pair = (SPEED_PER_DUTY, SPEED_PER_DUTY)) -> None:
        """Open loop. Call it at every step, since friction depends on whether a wheel already turns."""
        if self._at_rest and not any(duties):
            return
        first, second = map(self._steady_speed, duties, self.speeds, speed_per_duty)
        self._at_rest = not (first or second or any(duties))
        forward, turn = forward_kinematics(self._base, first, second)
        self._robot.power(forward, 0.0, turn)

    def _steady_speed(self, duty: float, speed: float, speed_per_duty: float) -> float:
        """The speed that the motor now tends to. Friction opposes the motion, and never reverses it."""
        way = math.copysign(1, speed if abs(speed) > ROLLING_SPEED else duty)
        steady = (duty - way * FRICTION_DUTY) * speed_per_duty
        if abs(speed) <= ROLLING_SPEED:
            return steady if abs(duty) > BREAKAWAY_DUTY else 0.0
        if not duty:
            steady = speed - way * COASTING * MAX_STEP_NS / SECOND / self._response
        halting = speed - speed / self._response
        return halting if way * steady < way * halting and abs(duty) <= BREAKAWAY_DUTY else steady
