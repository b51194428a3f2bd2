"""What several emulated devices are made of: a timer, a gyro and a battery."""

import math

from bridges.sim.robot import SimulatedRobot
from protocol.clock import SECOND
from protocol.config.settings import Settings

GYRO_NOISE = math.radians(0.02)  # angle random walk, per root second
GYRO_SCALE = 1.005
MAX_CATCH_UP = 50
SAG_VOLTS = 0.15


class Timer:
    def __init__(self, period_ns: int, now_ns: int) -> None:
        self._period_ns, self._due_ns = period_ns, now_ns + period_ns

    def due(self, now_ns: int) -> range:
        """The instants at which it has fired since the last call."""
        instants = range(self._due_ns, now_ns + 1, self._period_ns)
        self._due_ns += len(instants) * self._period_ns
        return instants[-MAX_CATCH_UP:]


class DriftingGyro:
    """The yaw since power-up, as a biased and noisy gyro sums it."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._robot, self._rng = robot, robot.rng("gyro")
        self._sign = -1 if settings.emulation.truth(settings.imu).reversed else 1
        self._bias = math.radians(settings.sim.gyro_bias_deg)
        self.reset()

    def reset(self) -> None:
        self._zero, self._drift, self._time_ns = self._robot.heading, 0.0, self._robot.now_ns

    def yaw(self, time_ns: int) -> float:
        """At an instant of the robot's last step."""
        robot, seconds = self._robot, max(time_ns - self._time_ns, 0) / SECOND
        self._time_ns = time_ns
        self._drift += self._bias * seconds + GYRO_NOISE * math.sqrt(seconds) * self._rng.standard_normal()
        heading = robot.heading - robot.velocity[2] * (robot.now_ns - time_ns) / SECOND
        return self._sign * ((heading - self._zero) * GYRO_SCALE + self._drift)


class BatteryModel:
    """A battery that runs down, and sags while the wheels turn."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._robot, self._emulation, self._full_ns = robot, settings.emulation, robot.now_ns

    @property
    def volts(self) -> float:
        used = self._emulation.battery_drain * (self._robot.now_ns - self._full_ns) / (60 * SECOND)
        return max(self._emulation.battery_volts - used - SAG_VOLTS * any(self._robot.wheel_velocity), 0.0)
