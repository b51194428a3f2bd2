"""ros_arduino_bridge on an Uno: it resets when the port opens, takes whole counts, and stops after two seconds."""

import math
import re

from bridges.devices.bases import arduino as wire
from bridges.devices.bases.kinematics import forward_kinematics, inverse_kinematics
from bridges.sim.emulators.base import Emulator
from bridges.sim.robot import SimulatedRobot
from config.settings import Settings
from protocol.clock import MILLISECOND, SECOND

BOOT_NS = 1600 * MILLISECOND
AUTO_STOP_NS = 2 * SECOND
FULL_PWM, FULL_SPEED = 255, 0.8
MAX_COMMAND_BYTES = 40

_INTEGER = re.compile(rb"[-+]?\d+")


def _integer(text: bytes) -> int:
    """As C's `atoi` reads it."""
    match = _INTEGER.match(text)
    return int(match[0]) if match else 0


class ArduinoEmulator(Emulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._robot, self._base = robot, settings.emulation.truth(settings.base)
        self._per_metre = wire.counts_per_metre(self._base)
        self.offsets = (0, 0)  # what the counters read with no travel
        self._awake_ns = 0
        self._stop_ns: int | None = None
        self._heard = self._said = b""

    def opened(self, now_ns: int) -> None:
        self._awake_ns, self._heard, self._said = now_ns + BOOT_NS, b"", b""
        self._run(0, 0, now_ns)
        self._zero_counts()

    def receive(self, data: bytes, now_ns: int) -> None:
        if now_ns < self._awake_ns:
            return
        *commands, rest = (self._heard + data).split(b"\r")
        self._heard = rest[:MAX_COMMAND_BYTES]
        for command in commands:
            self._said += self._obey(command[:MAX_COMMAND_BYTES], now_ns) + b"\r\n"

    def advance(self, now_ns: int) -> bytes:
        if self._stop_ns is not None and now_ns >= self._stop_ns:
            self._run(0, 0, now_ns)
        said, self._said = self._said, b""
        return said

    def _obey(self, command: bytes, now_ns: int) -> bytes:
        letter, first, second, *_ = *command.split(b" "), b"", b""
        if letter == b"b":
            return b"%d" % wire.BAUD
        if letter == b"e":
            return b"%d %d" % self._counts()
        if letter in (b"m", b"o"):
            unit = 1 / (self._per_metre * wire.CONTROL_PERIOD_S) if letter == b"m" else FULL_SPEED / FULL_PWM
            self._run(_integer(first) * unit, _integer(second) * unit, now_ns)
        elif letter == b"r":
            self._zero_counts()
        elif letter != b"u":
            return b"Invalid Command"
        return b"OK"

    def _run(self, first: float, second: float, now_ns: int) -> None:
        forward, turn = forward_kinematics(self._base, first, second)
        self._robot.command(forward, 0.0, turn)
        self._stop_ns = now_ns + AUTO_STOP_NS if first or second else None

    def _counts(self) -> tuple[int, int]:
        forward, _, turn = self._robot.wheel_travel
        first, second = inverse_kinematics(self._base, forward * self._per_metre, turn * self._per_metre)
        return wire.wrap_count(math.floor(first) + self.offsets[0]), wire.wrap_count(
            math.floor(second) + self.offsets[1]
        )

    def _zero_counts(self) -> None:
        first, second = self._counts()
        self.offsets = self.offsets[0] - first, self.offsets[1] - second


build_emulator = ArduinoEmulator
