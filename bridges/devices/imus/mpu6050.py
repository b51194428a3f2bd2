"""An MPU-6050 on I2C. It gives only a turn rate, which the driver integrates."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from bridges.devices.driver import Driver
from bridges.devices.imus.heading import HeadingTracker
from bridges.devices.imus.rest_bias import RestBias
from protocol.clock import SECOND
from protocol.config.settings import Settings
from protocol.messages import AppliedVelocity, Message
from protocol.node import Outputs
from protocol.ports import Port

USUAL_BUS = "/dev/i2c-1"
EMULATED_BAUD = 115200  # matters only where a terminal stands in for the bus
# Registers.
FILTER, GYRO_RANGE, ACCELERATION_RANGE, DATA, POWER, IDENTITY = 0x1A, 0x1B, 0x1C, 0x3B, 0x6B, 0x75
GYRO_CLOCK = 0x01  # in POWER: awake, and timed by the gyro
FILTER_10_HZ = 0x05  # half of the rate at which the driver reads
RANGE_500 = 0x08
COUNTS_PER_DEG_S = {0x00: 131.0, RANGE_500: 65.5, 0x10: 32.8, 0x18: 16.4}  # by GYRO_RANGE
COUNTS_PER_G = 16384
READING = struct.Struct(">3h2x3h")
NO_CHIP = (0x00, 0xFF)  # any other identity will do: boards under this name carry several relatives
# One request goes at each tick. The bus reads `READING.size` bytes back after each.
SET_UP = (bytes([IDENTITY]), bytes([POWER, GYRO_CLOCK]), bytes([FILTER, FILTER_10_HZ, RANGE_500, 0]))
READ = bytes([DATA])
FROZEN_READINGS = 3  # alike in every bit; a dip in its supply has put the chip to sleep
MAX_STEP_S = 0.5


class MotionReading(NamedTuple):
    acceleration: tuple[float, ...]  # x, y and z, in g
    rates: tuple[float, ...]  # about x, y and z, in rad/s


def decode(data: bytes, gyro_range: int = RANGE_500) -> MotionReading:
    """The registers from `DATA` on."""
    counts = READING.unpack(data)
    acceleration = tuple(count / COUNTS_PER_G for count in counts[:3])
    return MotionReading(acceleration, tuple(math.radians(each / COUNTS_PER_DEG_S[gyro_range]) for each in counts[3:]))


class Mpu6050Driver(Driver):
    """It publishes no heading until the robot has been at rest once."""

    title = "MPU-6050"
    essential = False
    subscribes = (AppliedVelocity,)

    def __init__(self, settings: Settings) -> None:
        imu = self._imu = settings.imu
        bus = USUAL_BUS if imu.port == type(imu)().port else imu.port
        super().__init__(Port("imu", bus, EMULATED_BAUD, i2c_address=imu.address, reply_bytes=READING.size))
        self._tracker, self._rest = HeadingTracker(imu), RestBias()
        self._upright: tuple[int, float] | None = None if imu.axis == "auto" else ("xyz".index(imu.axis), 1.0)
        self._yaw = self._rate = 0.0
        self._read_ns = 0
        self.opened(0)

    def opened(self, now_ns: int) -> Outputs:
        self._to_ask, self._asked = list(SET_UP), b""
        self._reply = self._last_reading = b""
        self._repeats = 0
        return ()

    def tick(self, now_ns: int) -> Outputs:
        self._asked, self._reply = self._to_ask[0] if self._to_ask else READ, b""
        return (self.write(self._asked),)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        self._reply = (self._reply + data)[: READING.size + 1]
        if len(self._reply) != READING.size or not data or not self._asked:
            return ()
        if self._asked != READ:
            if self._asked != SET_UP[0] or self._reply[0] not in NO_CHIP:
                del self._to_ask[0]
            return ()
        repeated, self._last_reading = self._reply == self._last_reading, self._reply
        if not repeated and any(self._reply):
            self._repeats, self.heard_ns = 0, now_ns
            return self._integrate(decode(self._reply), now_ns)
        self._repeats += 1
        if self._repeats < FROZEN_READINGS:
            return ()
        self.counts["imu_resets"] += 1
        return *self.opened(now_ns), *self.lost(now_ns)

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        if isinstance(message, AppliedVelocity) and (message.forward or message.left or message.turn):
            self._rest.driven(now_ns)
        return ()

    def lost(self, now_ns: int) -> Outputs:
        return self._tracker.lose(now_ns)

    def warnings(self) -> Sequence[str]:
        unused = self._read_ns and self._rest.bias is None
        return [f"the {self.title} has not been used: it must be still for a second first"] if unused else []

    def _integrate(self, reading: MotionReading, now_ns: int) -> Outputs:
        if self._upright is None:
            gravity = max(reading.acceleration, key=abs)
            self._upright = reading.acceleration.index(gravity), math.copysign(1, gravity)
        rate = reading.rates[self._upright[0]] * self._upright[1]
        mean, seconds = (rate + self._rate) / 2, min((now_ns - self._read_ns) / SECOND, MAX_STEP_S)
        self._rate, self._read_ns = rate, now_ns
        self._rest.add(rate, now_ns)
        if self._rest.bias is None:
            return ()
        self._yaw += (mean - self._rest.bias) * seconds
        return self._tracker.update(self._yaw, now_ns)
