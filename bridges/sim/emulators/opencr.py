"""A TurtleBot3's OpenCR board: a control table that it updates every 20 ms, and a heartbeat that must change."""

import math
import struct
from collections import Counter

from bridges.devices.bases import opencr_wire as wire
from bridges.devices.bases.kinematics import wrap_count
from bridges.sim.emulators.base import BoardEmulator, Encoders
from bridges.sim.emulators.motors import ClosedLoopWheels
from bridges.sim.emulators.parts import BatteryModel, DriftingGyro, Timer
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND
from protocol.config.settings import Settings

UPDATE_NS, HEARTBEAT_NS = 20 * MILLISECOND, 500 * MILLISECOND
FIRMWARE_VERSION, ACCESS_ERROR = 5, 0x07
WAFFLE, WAFFLE_FROM_TRACK = 2, 0.22
SERVO_TOP_SPEED = 0.22  # m/s with no load


class OpenCrEmulator(BoardEmulator):
    """With `motors_powered` false, it runs on USB power alone."""

    encoders: Encoders

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        self._base, self.encoders = settings.emulation.truth(settings.base), Encoders(settings)
        self._number = WAFFLE if self._base.track > WAFFLE_FROM_TRACK else wire.BURGER
        self._wheels = ClosedLoopWheels(self._base, robot, self.encoders, SERVO_TOP_SPEED)
        self._gyro, self._battery = DriftingGyro(settings, robot), BatteryModel(settings, robot)
        self._timer, self.motors_powered = Timer(UPDATE_NS, robot.now_ns), True
        self.offsets = (1234, 3071)  # its servos count from wherever they stand
        self.reset(robot.now_ns)

    def reset(self, now_ns: int) -> None:
        self._parser, self._said = wire.DynamixelParser(Counter()), b""
        self._boot_ns = self._beat_ns = now_ns
        self.table = bytearray(wire.TABLE_END)
        struct.pack_into("<HI", self.table, 0, wire.MODEL_NUMBER, self._number)
        self.table[wire.TORQUE] = 1
        self._gyro.reset()
        self.encoders.zero(self._wheels.travels)
        self._update(now_ns)

    def obey(self, data: bytes, now_ns: int) -> None:
        for instruction, parameters in self._parser.feed(data):
            self._said += wire.encode(wire.REPLY, self._answer(instruction, parameters, now_ns))
        self._drive(now_ns)

    def run(self, now_ns: int) -> bytes:
        if self._timer.due(now_ns):
            self._update(now_ns)
        self._drive(now_ns)
        said, self._said = self._said, b""
        return said

    def _answer(self, instruction: int, parameters: bytes, now_ns: int) -> bytes:
        """An error byte, then any data."""
        address, rest = int.from_bytes(parameters[:2], "little"), parameters[2:]
        if instruction == wire.PING:
            return struct.pack("<BHB", 0, wire.MODEL_NUMBER, FIRMWARE_VERSION)
        if instruction == wire.READ and (end := address + int.from_bytes(rest, "little")) <= wire.TABLE_END:
            return b"\x00" + self.table[address:end]
        if instruction == wire.WRITE and address + len(rest) <= wire.TABLE_END:
            beat, self.table[address : address + len(rest)] = self.table[wire.HEARTBEAT], rest
            self._beat_ns = now_ns if self.table[wire.HEARTBEAT] != beat else self._beat_ns
            return b"\x00"
        return bytes([ACCESS_ERROR])

    def _drive(self, now_ns: int) -> None:
        if now_ns - self._beat_ns > HEARTBEAT_NS:
            wire.SPEEDS.pack_into(self.table, wire.FORWARD_SPEED, 0, 0)
        model, (forward, turn) = wire.MODELS[self._number], wire.SPEEDS.unpack_from(self.table, wire.FORWARD_SPEED)
        scale = self._base.wheel_diameter / wire.WHEEL_DIAMETER * (self.motors_powered and self.table[wire.TORQUE] != 0)
        speeds = ((forward + side * turn * model.track / 2) / 100 for side in (-1, 1))
        left, right = (max(-model.top_speed, min(model.top_speed, speed)) * scale for speed in speeds)
        self._wheels.follow((left, right))

    def _update(self, now_ns: int) -> None:
        table, half_yaw = self.table, self._gyro.yaw(now_ns) / 2
        per_metre = wire.COUNTS_PER_TURN / (math.pi * self._base.wheel_diameter)
        travels = zip(self.encoders.read(self._wheels.travels), self.offsets, strict=True)
        struct.pack_into(
            "<2i", table, wire.POSITIONS, *(wrap_count(math.floor(each * per_metre) + at) for each, at in travels)
        )
        struct.pack_into("<I", table, wire.UPTIME, (now_ns - self._boot_ns) // MILLISECOND % 2**32)
        struct.pack_into("<b", table, wire.MOTOR_STATUS, 0 if self.motors_powered else -1)
        struct.pack_into("<I", table, wire.BATTERY, round(100 * self._battery.volts))
        struct.pack_into("<4f", table, wire.QUATERNION, math.cos(half_yaw), 0, 0, math.sin(half_yaw))
