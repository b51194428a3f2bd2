"""A Roomba: its four modes, its coarse speeds, its one-channel encoders, its sleep and its dock. It has no timeout."""

import math
import struct

from bridges.devices.bases import roomba_wire as wire
from bridges.devices.bases.kinematics import inverse_kinematics
from bridges.devices.bases.roomba_wire import OiMode
from bridges.sim.emulators.base import BoardEmulator, Encoders
from bridges.sim.emulators.motors import ClosedLoopWheels, Pair
from bridges.sim.emulators.parts import BatteryModel, Timer
from bridges.sim.robot import SimulatedRobot
from protocol.clock import SECOND
from protocol.config.settings import Settings
from protocol.geometry import between, wrap

RESET, DRIVE_ARC, SONG, READ_ONCE, READ_LIST, CLOSE = b"\x07", b"\x89", b"\x8c", b"\x8e", b"\x95", b"\xad"
# How many bytes follow each opcode that has any. Songs, streams and lists give their own length.
ARGUMENTS = {0x81: 1, 0x89: 4, 0x8A: 1, 0x8B: 3, 0x8D: 1, 0x8E: 1, 0x90: 3, 0x91: 4, 0x92: 4, 0x96: 1, 0xA4: 4}
WORD_SENSORS = {19, 20, 22, 23, 25, 26, 27, 28, 29, 30, 31, 33, 39, 40, 41, 42, 43, 44, *range(46, 52), *range(54, 58)}
ALL_SENSORS, GROUP_OF_ALL = range(7, 59), 100
SLEEP_NS = 300 * SECOND
CAPACITY_MAH, STANDING_MA, DRIVING_MA, BRUSHES_MA, CHARGING_MA = 2696, -150, -150, -900, 1500
BEACON_RANGE, ON_CONTACTS, OFF_CONTACTS = 2.0, 0.015, 0.04  # metres from the dock
SEEK_SPEED, SEEK_TURN_RATE, SEEK_AIM = 0.08, 0.6, 0.15


class RoombaEmulator(BoardEmulator):
    """Its `dock` is where it starts. It is `on_dock` only once it has sought it, unless a test says so."""

    banner = b"bl-start\r\nRoomba by iRobot!\r\n"
    encoders: Encoders

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        self._base, self.encoders = settings.emulation.truth(settings.base), Encoders(settings)
        self._wheels = ClosedLoopWheels(self._base, robot, self.encoders, wire.TOP_SPEED / 1000)
        self._battery, self._timer = BatteryModel(settings, robot), Timer(wire.FRAME_PERIOD_NS, robot.now_ns)
        self._mode_offset, self._time_ns = int(settings.emulation.roomba_mode_offset), robot.now_ns
        self.dock, self.on_dock, self.asleep = robot.pose, False, False
        self.charge = settings.emulation.battery_charge * CAPACITY_MAH
        self._travels = self.encoders.read(self._wheels.travels)
        self.mode = OiMode.OFF
        self._sense()
        self.reset(robot.now_ns)

    def reset(self, now_ns: int) -> None:
        self._heard, self._said, self._stream, self._paused = b"", b"", b"", False
        self.counts, self._active_ns = [0.0, 0.0], now_ns
        self._enter(OiMode.OFF)

    def set_dtr(self, high: bool, now_ns: int) -> None:
        """Any modem line stands for BRC."""
        self.asleep, self._active_ns = False, now_ns

    def obey(self, data: bytes, now_ns: int) -> None:
        """A command that is cut short waits for ever for the rest."""
        self._heard += b"" if self.asleep else data
        while self._heard and len(self._heard) >= (length := _length_of(self._heard)):
            command, self._heard = self._heard[:length], self._heard[length:]
            self._carry_out(command[:1], command[1:], now_ns)
        self._move()

    def run(self, now_ns: int) -> bytes:
        self._count()
        self._sense()
        self.charge = max(
            0.0, min(self.charge + self._milliamps * (now_ns - self._time_ns) / SECOND / 3600, CAPACITY_MAH)
        )
        self._time_ns = now_ns
        if self.mode is not OiMode.PASSIVE or self.seeking:
            self._active_ns = now_ns
        elif now_ns - self._active_ns > SLEEP_NS:
            self.asleep, self._stream = True, b""
            self._enter(OiMode.OFF)
        self._move()
        said, self._said = self._said, b""
        if (frames := len(self._timer.due(now_ns))) and self._stream and not self._paused:
            values = self._values()
            said += frames * wire.encode_frame(b"".join(bytes([each]) + _pack(each, values) for each in self._stream))
        return said

    def _carry_out(self, opcode: bytes, data: bytes, now_ns: int) -> None:
        if opcode == wire.START:
            self._enter(OiMode.PASSIVE)
        elif opcode == RESET:
            self.reboot(now_ns)
        elif self.mode is OiMode.OFF:
            return
        elif opcode in (wire.SAFE, wire.FULL):
            self.mode, self.seeking = OiMode.SAFE if opcode == wire.SAFE else OiMode.FULL, False
        elif opcode in (wire.SEEK_DOCK, CLOSE):
            self._enter(OiMode.OFF if opcode == CLOSE else OiMode.PASSIVE)
            self.seeking, self._stream = opcode != CLOSE, self._stream * (opcode != CLOSE)
        elif opcode in (wire.STREAM, wire.PAUSE):
            self._stream, self._paused = data[1:] if opcode == wire.STREAM else self._stream, not data[0]
        elif opcode in (READ_ONCE, READ_LIST):
            asked = data[1:] if opcode == READ_LIST else ALL_SENSORS if data[0] == GROUP_OF_ALL else data
            self._said += b"".join(_pack(each, self._values()) for each in asked)
        elif self.mode is not OiMode.PASSIVE:
            self._actuate(opcode, data)

    def _actuate(self, opcode: bytes, data: bytes) -> None:
        if opcode == wire.MOTORS:
            self.brushes = data[0]
        elif opcode in (wire.DRIVE_WHEELS, DRIVE_ARC):
            first, second = struct.unpack(">2h", data)
            speeds = (second, first) if opcode == wire.DRIVE_WHEELS else _arc_speeds(first, second)
            steps = (round(max(-wire.TOP_SPEED, min(wire.TOP_SPEED, speed)) / wire.SPEED_STEP) for speed in speeds)
            scale = wire.SPEED_STEP / 1000 * self._base.wheel_diameter / wire.WHEEL_DIAMETER
            self._speeds: Pair = next(steps) * scale, next(steps) * scale

    def _enter(self, mode: OiMode) -> None:
        self.mode, self.seeking, self.brushes, self._speeds = mode, False, 0, (0.0, 0.0)

    def _sense(self) -> None:
        self._bumps, self._cliffs = self.robot.bumpers_pressed(wire.BUMPERS), self.robot.cliffs_seen(wire.CLIFFS)

    def _move(self) -> None:
        self.on_dock &= math.dist(self.robot.pose[:2], self.dock[:2]) < OFF_CONTACTS
        left, right = self._speeds
        heads_for_cliff = any(self._cliffs) and (left > 0 or right > 0)
        if self.mode is OiMode.SAFE and (self.robot.wheel_dropped or self.on_dock or heads_for_cliff):
            self._enter(OiMode.PASSIVE)
        if self.seeking:
            self._speeds = inverse_kinematics(self._base, *self._seek())
        self._wheels.follow(self._speeds)

    def _seek(self) -> Pair:
        """The forward speed and turn rate of its own docking. With no beacon in range it turns and looks."""
        ahead, aside, turn = between(self.robot.pose, self.dock)
        distance = math.hypot(ahead, aside)
        error = wrap(turn) if distance < ON_CONTACTS else math.atan2(aside, ahead)
        if distance > BEACON_RANGE or abs(error) > SEEK_AIM:
            return 0.0, math.copysign(SEEK_TURN_RATE, 1 if distance > BEACON_RANGE else error)
        if distance < ON_CONTACTS:
            self.on_dock, self.seeking = True, False
        return (0.0, 0.0) if self.on_dock or any(self._cliffs) else (SEEK_SPEED, 2 * error)

    def _count(self) -> None:
        """Each encoder has one channel. It counts down only while its wheel is told to go backwards."""
        before, self._travels = self._travels, self.encoders.read(self._wheels.travels)
        per_metre = wire.COUNTS_PER_TURN / (math.pi * self._base.wheel_diameter)
        for wheel, speed in enumerate(self._speeds):
            way = (-1 if speed < 0 else 1) * self.encoders.gains[wheel]
            self.counts[wheel] += way * abs(self._travels[wheel] - before[wheel]) * per_metre

    @property
    def _is_charging(self) -> bool:
        return self.on_dock and self.mode <= OiMode.PASSIVE

    @property
    def _milliamps(self) -> int:
        used = STANDING_MA + DRIVING_MA * any(self._speeds) + BRUSHES_MA * bool(self.brushes)
        return CHARGING_MA if self._is_charging else used

    def _values(self) -> dict[int, int]:
        switches = 2 * self._bumps[0] + self._bumps[1] + 0b1100 * self.robot.wheel_dropped
        charging_state = self._is_charging * (2 if self.charge < CAPACITY_MAH else 3)
        battery = charging_state, round(1000 * self._battery.volts), self._milliamps, round(self.charge), CAPACITY_MAH
        counts = map(math.floor, self.counts)
        state = switches, *map(int, self._cliffs), *battery, 2 * self.on_dock, self.mode + self._mode_offset, *counts
        return dict(zip(wire.SENSORS, state, strict=True))


def _length_of(command: bytes) -> int:
    if command[:1] in (wire.STREAM, READ_LIST):
        return 2 + sum(command[1:2])
    return 3 + 2 * sum(command[2:3]) if command[:1] == SONG else 1 + ARGUMENTS.get(command[0], 0)


def _pack(sensor: int, values: dict[int, int]) -> bytes:
    size = 2 if sensor in WORD_SENSORS else 1
    return (values.get(sensor, 0) % 256**size).to_bytes(size, "big")


def _arc_speeds(speed: int, radius: int) -> Pair:
    """Left and right. A radius of 1 or -1 spins, and the largest ones go straight."""
    if abs(radius) == 1:
        return -radius * speed, radius * speed
    swing = speed * wire.TRACK * 500 / radius if 0 < abs(radius) < 0x7FFF else 0.0
    return speed - swing, speed + swing
