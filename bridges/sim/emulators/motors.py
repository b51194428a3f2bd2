"""A differential drive's two wheels, as an emulated board's left and right channels see them."""

from math import copysign

from bridges.devices.bases.kinematics import forward_kinematics, inverse_kinematics
from bridges.sim.robot import SimulatedRobot
from config.sections.base import Base

Pair = tuple[float, float]
# A 200 rpm gear motor on a 65 mm wheel. Duties are shares of full power.
SPEED_PER_DUTY = 0.8  # m/s
FRICTION_DUTY, BREAKAWAY_DUTY = 0.11, 0.18
ROLLING_SPEED = 0.005  # m/s; a slower wheel must break away again


class WheelPair:
    """`base` is the true wiring and geometry."""

    def __init__(self, base: Base, robot: SimulatedRobot) -> None:
        self._base, self._robot = base, robot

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
        first, second = (
            _effort(duty, speed) * gain for duty, speed, gain in zip(duties, self.speeds, speed_per_duty, strict=True)
        )
        forward, turn = forward_kinematics(self._base, first, second)
        self._robot.command(forward, 0.0, turn)


def _effort(duty: float, speed: float) -> float:
    """The duty that is left after friction."""
    least = FRICTION_DUTY if speed * copysign(1, duty) > ROLLING_SPEED else BREAKAWAY_DUTY
    return duty - copysign(FRICTION_DUTY, duty) if abs(duty) > least else 0.0
