"""A PCA9685 with two H-bridges, or with an ESC and a servo. It holds its pulses for ever, and wakes up asleep."""

import math
import struct

from bridges.devices.bases import pca9685_wire as wire
from bridges.devices.bases.open_link import drive_sign, true_steering
from bridges.devices.transport.i2c import split_transfers
from bridges.sim.emulators.base import BoardEmulator
from bridges.sim.emulators.motors import WheelPair, bridge_duty, hobby_motors
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND
from protocol.config.settings import Settings

CHANNELS, ALL_CHANNELS = 16, 0xFA
POWER_ON_MODE, POWER_ON_PRESCALE = 0x11, 0x1E
ARMING_NS = 1500 * MILLISECOND
NEUTRAL_BAND = 0.04  # of full throttle
NEUTRAL_DWELL_NS = 80 * MILLISECOND  # after braking, before the ESC will back


class Pca9685Chip:
    def __init__(self) -> None:
        self.registers = bytearray(256)
        self.registers[wire.MODE1], self.registers[wire.PRESCALE] = POWER_ON_MODE, POWER_ON_PRESCALE
        self._pointer = 0
        self.write(wire.ALL_OFF)

    def write(self, data: bytes) -> None:
        self._pointer = data[0] if data else self._pointer
        for value in data[1:]:
            register = self._next()
            if ALL_CHANNELS <= register < wire.PRESCALE:
                first = wire.FIRST_CHANNEL + register - ALL_CHANNELS
                self.registers[first : first + 4 * CHANNELS : 4] = bytes([value]) * CHANNELS
            elif register != wire.PRESCALE or self._has_mode(wire.SLEEP):
                self.registers[register] = value & ~wire.RESTART if register == wire.MODE1 else value

    def read(self, count: int) -> bytes:
        return bytes(self.registers[self._next()] for _ in range(count))

    def duty(self, channel: int) -> float:
        rise, fall = struct.unpack_from("<2H", self.registers, wire.FIRST_CHANNEL + 4 * channel)
        if fall & wire.ALWAYS or self._has_mode(wire.SLEEP):
            return 0.0
        return 1.0 if rise & wire.ALWAYS else (fall - rise) % wire.TICKS / wire.TICKS

    def pulse_us(self, channel: int) -> float:
        return self.duty(channel) * wire.TICKS * wire.tick_us(self.registers[wire.PRESCALE])

    def _has_mode(self, bit: int) -> bool:
        return bool(self.registers[wire.MODE1] & bit)

    def _next(self) -> int:
        register, self._pointer = self._pointer, (self._pointer + self._has_mode(wire.AUTO_INCREMENT)) % 256
        return register


class _Esc:
    """It arms at neutral. After forward, reverse brakes, until it has rested at neutral again."""

    def __init__(self) -> None:
        self._armed = self._braked = False
        self._may_reverse = True
        self._neutral_ns: int | None = None

    def duty(self, throttle: float | None, now_ns: int) -> float:
        """`throttle` is None while no pulses come."""
        if throttle is not None and abs(throttle) < NEUTRAL_BAND:
            self._neutral_ns = now_ns if self._neutral_ns is None else self._neutral_ns
            self._armed |= now_ns - self._neutral_ns >= ARMING_NS
            self._may_reverse |= self._braked and now_ns - self._neutral_ns >= NEUTRAL_DWELL_NS
            return 0.0
        self._neutral_ns = None
        if throttle is None or not self._armed:
            self._armed = False
            return 0.0
        self._braked, self._may_reverse = throttle < 0, self._may_reverse and throttle < 0
        return throttle if throttle > 0 or self._may_reverse else 0.0


class Pca9685Emulator(BoardEmulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        self._board, self._body, self._base = settings.pca9685, settings.body, settings.emulation.truth(settings.base)
        self._motors, self._steering = hobby_motors(settings), 0.0
        self._wheels = WheelPair(self._base, robot, self._motors)
        self.reset(robot.now_ns)

    def reset(self, now_ns: int) -> None:
        self.chip, self._esc, self._heard, self._said = Pca9685Chip(), _Esc(), b"", b""

    def obey(self, data: bytes, now_ns: int) -> None:
        transfers, self._heard = split_transfers(self._heard + data)
        for written, reply_bytes in transfers:
            self.chip.write(written)
            self._said += self.chip.read(reply_bytes)
        self._power(now_ns)

    def run(self, now_ns: int) -> bytes:
        self._power(now_ns)
        said, self._said = self._said, b""
        return said

    def _power(self, now_ns: int) -> None:
        board, chip = self._board, self.chip
        if self._body.chassis != "ackermann":
            left, right = (bridge_duty([*map(chip.duty, channels)]) for channels in (board.left, board.right))
            self._wheels.apply_duties((left, right))
            return
        if servo_us := chip.pulse_us(board.steering):
            left_us, right_us = board.steering_left_us, board.steering_right_us
            share = (2 * servo_us - left_us - right_us) / (left_us - right_us)
            self._steering = true_steering(self._base, share * math.radians(self._body.max_steering_deg))
        duty = self._esc.duty(self._throttle(chip.pulse_us(board.throttle)), now_ns) * drive_sign(self._base)
        forward = self._wheels.steady_speed(self._motors[0], duty, self.robot.wheel_velocity[0])
        self.robot.power(forward, 0.0, forward * math.tan(self._steering) / self._body.wheelbase)

    def _throttle(self, pulse_us: float) -> float | None:
        board = self._board
        if not pulse_us:
            return None
        forward = (pulse_us - board.neutral_us) / (board.forward_us - board.neutral_us)
        return (
            min(forward, 1.0)
            if forward >= 0
            else max((board.neutral_us - pulse_us) / (board.reverse_us - board.neutral_us), -1.0)
        )
