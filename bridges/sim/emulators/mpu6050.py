"""An MPU-6050 behind an I2C bus: asleep at power-up, with a bias of degrees a second that creeps as it warms."""

import math

import numpy as np

from bridges.devices.imus import mpu6050 as wire
from bridges.sim.emulators.base import Emulator
from bridges.sim.robot import SimulatedRobot
from protocol.clock import SECOND
from protocol.config.settings import Settings

SLEEP, RESET = 0x40, 0x80  # bits of the power register
REGISTERS = 128
RELATIVE_IDENTITY = 0x70  # an MPU-6500, as on many boards
BIAS_DEG_S, WARMING_DEG_S, WARMING_S = 3.0, 0.2, 120.0
RATE_NOISE_DEG_S, ACCELERATION_NOISE_G, SCALE = 0.05, 0.004, 1.01


class Mpu6050Emulator(Emulator):
    """`transfer` is the chip. `receive` is the bus as Tandem uses it: each write is followed by a read."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._robot, self._rng, self._powered_ns = robot, robot.rng("gyro"), robot.now_ns
        self._sign = -1 if settings.emulation.truth(settings.imu).reversed else 1
        self._bias = self._rng.choice([-1, 1], 3) * BIAS_DEG_S
        self.identity = RELATIVE_IDENTITY
        self.face_up = True
        self._said = b""
        self.reset()

    def reset(self) -> None:
        """As after a dip in its supply."""
        self.registers = bytearray(REGISTERS)
        self.registers[wire.POWER] = SLEEP

    def transfer(self, written: bytes, count: int) -> bytes:
        """Writes a register's number and any values from there on, and then reads `count` further registers."""
        for at, value in enumerate(written[1:], written[0]):
            self.registers[at % REGISTERS] = value
        if self.registers[wire.POWER] & RESET:
            self.reset()
        if not self.registers[wire.POWER] & SLEEP:
            self.registers[wire.DATA : wire.DATA + wire.READING.size] = self._measure()
        self.registers[wire.IDENTITY] = self.identity
        first = written[0] + len(written) - 1
        return bytes(self.registers[at % REGISTERS] for at in range(first, first + count))

    def receive(self, data: bytes, now_ns: int) -> None:
        self._said = self.transfer(data, wire.READING.size) if data else b""

    def advance(self, now_ns: int) -> bytes:
        said, self._said = self._said, b""
        return said

    def _measure(self) -> bytes:
        up = np.array([0, 0, 1 if self.face_up else -1])
        warmth = 1 - math.exp((self._powered_ns - self._robot.now_ns) / SECOND / WARMING_S)
        rates = up * self._sign * SCALE * math.degrees(self._robot.velocity[2]) + self._bias + WARMING_DEG_S * warmth
        counts = (
            self._rng.normal(up, ACCELERATION_NOISE_G) * wire.COUNTS_PER_G,
            self._rng.normal(rates, RATE_NOISE_DEG_S) * wire.COUNTS_PER_DEG_S[self.registers[wire.GYRO_RANGE] & 0x18],
        )
        return wire.READING.pack(*np.clip(np.rint(np.concatenate(counts)), -32768, 32767).astype(int))
