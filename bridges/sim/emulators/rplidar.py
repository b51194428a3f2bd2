"""An RPLIDAR, with its slow start, its early or missing start flag, and its banner."""

import math
import struct
from typing import NamedTuple

import numpy as np

from bridges.devices.lidars import rplidar_wire as wire
from bridges.devices.lidars.rplidar_wire import RplidarCommand
from bridges.devices.registry import row_for
from bridges.sim.emulators.base import Emulator
from bridges.sim.emulators.lidar_rotor import LidarRotor
from bridges.sim.robot import SimulatedRobot
from protocol.clock import to_ns
from protocol.config.settings import Settings


class Quirks(NamedTuple):
    info: tuple[int, int, int, int]  # model, firmware minor and major, hardware
    sample_us: int  # as announced
    true_sample_ns: int
    turn_hz: float
    first_node_s: float
    flag_lead_deg: float  # how far ahead of the wrap the start flag may fall
    jitter_deg: float
    quality: int
    reset_s: float
    banner: bytes


def _banner(model: int) -> bytes:
    return b"RP LIDAR System.\r\nFirmware Ver 1.29 - rtm, HW Ver 7\r\nModel: %x\r\n" % model


HABITS = {
    "c1": Quirks((0x41, 2, 1, 18), 200, 197_000, 10.0, 2.2, 3.0, 0.0, 47, 1.0, b"RP S2 LIDAR System.\r\n"),
    "a1": Quirks((0x18, 29, 1, 7), 508, 512_000, 7.4, 0.5, 9.0, 0.8, 15, 0.67, _banner(0x18)),
    "a2": Quirks((0x28, 29, 1, 7), 500, 500_000, 10.0, 0.5, 9.0, 0.8, 15, 0.67, _banner(0x28)),
    # No real unit of these three has been recorded: their habits are those of their nearest relatives.
    "a3": Quirks((0x31, 29, 1, 7), 252, 252_000, 10.0, 0.5, 9.0, 0.8, 15, 0.67, _banner(0x31)),
    "s1": Quirks((0x61, 28, 1, 18), 244, 244_000, 10.0, 2.2, 3.0, 0.0, 47, 1.0, b"RP S1 LIDAR System.\r\n"),
    "s2": Quirks((0x71, 2, 1, 18), 62, 62_500, 10.0, 2.2, 3.0, 0.0, 47, 1.0, b"RP S2 LIDAR System.\r\n"),
}
MISSING_FLAG_SHARE = 1 / 130
USUAL_PWM = 660
# What the vendor's SDK asks before it scans: the motor's usual speed, and the network address.
CONFIG_REPLIES = {b"\x01\0\0\0": struct.pack("<HH", wire.USUAL_RPM, USUAL_PWM), b"\x79\0\0\0": bytes(4)}
CONFIG_REPLY_TYPE = 0x20


class RplidarEmulator(Emulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._model = row_for("lidar", settings.lidar.model).name
        self._habits = habits = HABITS[self._model]
        self._head = LidarRotor(settings, robot, habits.true_sample_ns, habits.turn_hz, habits.jitter_deg)
        self.scanning = settings.emulation.lidar_streaming
        self.health = 0
        self._dtr_high, self._pwm = False, USUAL_PWM * self.scanning
        self._heard = self._said = b""
        self._banner_ns: int | None = None
        self._flag_deg = 359.0
        self._head.start(robot.now_ns)

    @property
    def spinning(self) -> bool:
        if self._model in ("c1", *wire.RPM_MODELS):
            return self.scanning and self._head.turn_hz > 0
        return not self._dtr_high and (self._model == "a1" or self._pwm > 0)

    def set_dtr(self, high: bool, now_ns: int) -> None:
        self._dtr_high = high

    def receive(self, data: bytes, now_ns: int) -> None:
        self._heard += data
        while (start := self._heard.find(wire.SYNC)) >= 0:
            heard = self._heard = self._heard[start:]
            size = 2 if len(heard) < 2 or heard[1] < wire.HAS_PAYLOAD else 4 + sum(heard[2:3])
            if len(heard) < size:
                return
            self._heard = heard[size:]
            known = heard[1] in tuple(RplidarCommand) and self._banner_ns is None
            if known and heard[:size] == wire.request(RplidarCommand(heard[1]), heard[3 : size - 1]):
                self._obey(RplidarCommand(heard[1]), heard[3 : size - 1], now_ns)
        self._heard = b""

    def advance(self, now_ns: int) -> bytes:
        said, self._said = self._said, b""
        if self._banner_ns is not None and now_ns >= self._banner_ns:
            said, self._banner_ns = said + self._habits.banner, None
        if not (self.scanning and self.spinning) or (sweep := self._head.sweep(now_ns)) is None:
            return said
        starts = np.zeros(count := sweep.degrees.size, bool)
        if (flagged := max(math.ceil((self._flag_deg - sweep.phase) / sweep.step), 0)) < count:
            starts[flagged] = self._head.rng.random() >= MISSING_FLAG_SHARE
            self._flag_deg = 720 - self._head.rng.uniform(0, self._habits.flag_lead_deg)
        self._flag_deg -= 360 * ((sweep.phase + (count - 1) * sweep.step) // 360)
        # An A1 gives its usual quality even with no return.
        quality = self._habits.quality * (sweep.metres >= (0 if self._model == "a1" else 0.001))
        return said + wire.encode_nodes(sweep.degrees, sweep.metres, quality, starts)

    def _obey(self, command: RplidarCommand, payload: bytes, now_ns: int) -> None:
        if command is RplidarCommand.STOP:
            self.scanning = False
        elif command is RplidarCommand.RESET:
            self.scanning, self.health, self._banner_ns = False, 0, now_ns + to_ns(self._habits.reset_s)
        elif command is RplidarCommand.MOTOR_PWM and self._model in wire.PWM_MODELS:
            self._pwm = int.from_bytes(payload, "little")
            self._head.turn_hz = self._habits.turn_hz * self._pwm / USUAL_PWM
        elif command is RplidarCommand.MOTOR_RPM and self._model in wire.RPM_MODELS:
            self._head.turn_hz = int.from_bytes(payload, "little") / 60
        elif self.scanning:
            return
        elif command is RplidarCommand.GET_CONFIG and (value := CONFIG_REPLIES.get(payload)):
            self._said += wire.descriptor(len(payload + value), CONFIG_REPLY_TYPE) + payload + value
        elif command in (RplidarCommand.SCAN, RplidarCommand.FORCE_SCAN) and self.health != wire.HEALTH_ERROR:
            self.scanning = True
            self._said += wire.SCAN_DESCRIPTOR
            self._head.start(now_ns + to_ns(self._habits.first_node_s), slow_turns=3)
        elif command in wire.REPLIES:
            self._said += wire.descriptor(*wire.REPLIES[command]) + self._reply(command)

    def _reply(self, command: RplidarCommand) -> bytes:
        if command is RplidarCommand.GET_INFO:
            return bytes(self._habits.info) + b"tandem emulator "
        if command is RplidarCommand.GET_HEALTH:
            return struct.pack("<BH", self.health, self.health)
        return struct.pack("<HH", self._habits.sample_us, self._habits.sample_us // 2)
