"""The TurboPi's board: no acknowledgements, no timeout, and wheels that each start at a different duty."""

import math
from collections import Counter

from bridges.devices.bases import mecanum
from bridges.devices.bases import turbopi_wire as wire
from bridges.sim.emulators.base import BoardEmulator
from bridges.sim.emulators.parts import BatteryModel, DriftingGyro, Timer
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND, SECOND
from protocol.config.settings import Settings

EAGERNESS = (0.0, 3.0, 4.0, 1.0)  # how far below the common threshold each wheel starts
IMU_PERIOD_NS = 25 * MILLISECOND


class TurboPiEmulator(BoardEmulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        self._truth = settings.emulation
        self._base = self._truth.truth(settings.base)
        self._scales = mecanum.Scales(
            self._truth.speed_per_duty, self._truth.strafe_per_duty, self._truth.turn_per_duty
        )
        self._parser = wire.FrameParser(Counter())
        self._gyro, self._cells, self._yaw = DriftingGyro(settings, robot), BatteryModel(settings, robot), 0.0
        self._imu_timer, self._battery_timer = Timer(IMU_PERIOD_NS, robot.now_ns), Timer(SECOND, robot.now_ns)
        self.duties = [0.0] * 4

    def reset(self, now_ns: int) -> None:
        self.duties = [0.0] * 4

    def obey(self, data: bytes, now_ns: int) -> None:
        for function, payload in self._parser.feed(data):
            if function == wire.MOTORS and len(payload) % wire.MOTOR.size == 2 and payload[0] == wire.SET_DUTY:
                for wheel, duty in wire.MOTOR.iter_unpack(payload[2:]):
                    if wheel < len(self.duties) and math.isfinite(duty):
                        self.duties[wheel] = duty
                efforts = [self._effort(duty, eager) for duty, eager in zip(self.duties, EAGERNESS, strict=True)]
                self.robot.command(*mecanum.motion_of(self._base, self._scales, efforts))

    def run(self, now_ns: int) -> bytes:
        said = b""
        for time_ns in self._imu_timer.due(now_ns) if self._truth.board_has_imu else ():
            before, self._yaw = self._yaw, self._gyro.yaw(time_ns)
            rate = math.degrees(self._yaw - before) * SECOND / IMU_PERIOD_NS
            said += wire.encode(wire.IMU, wire.MOTION.pack(0.01, -0.02, 1, 0, 0, rate))
        if self._battery_timer.due(now_ns):
            said += wire.encode(wire.SYSTEM, wire.BATTERY.pack(wire.BATTERY_REPORT, round(self._cells.volts * 1000)))
        return said

    def _effort(self, duty: float, eagerness: float) -> float:
        if abs(duty) < self._truth.min_duty - eagerness:
            return 0.0
        return math.copysign(max(min(abs(duty), mecanum.FULL_DUTY) - self._truth.friction_duty, 0.0), duty)


build_emulator = TurboPiEmulator
