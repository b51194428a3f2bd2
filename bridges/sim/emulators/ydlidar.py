"""YDLIDAR's X series and T-mini: packets of uneven size, a start packet away from zero, and two wrong first turns."""

import struct
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bridges.devices.lidars import ydlidar as wire
from bridges.devices.lidars.rplidar_wire import SCAN_DESCRIPTOR, SYNC, descriptor
from bridges.devices.registry import row_for
from bridges.sim.emulators.base import Emulator
from bridges.sim.emulators.lidar_rotor import LidarRotor
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND
from protocol.config.settings import Settings


class YdlidarQuirks(NamedTuple):
    true_sample_ns: int
    turn_hz: float
    dtr_running: bool
    model_byte: int = 0  # zero if it takes no commands
    start_deg: float = 0.0  # where the start packet lies
    states_rate: bool = True


QUIRKS = {
    "x2": YdlidarQuirks(331_000, 7.0, True),
    "x3": YdlidarQuirks(336_000, 6.2, True),
    "x4": YdlidarQuirks(200_000, 8.3, True, 0x06, 348.0, states_rate=False),
    "x4pro": YdlidarQuirks(198_000, 6.0, False),
    "tmini": YdlidarQuirks(250_000, 6.0, False, 0x96),
}
SPIN_UP_NS = 300 * MILLISECOND
UNSETTLED_STARTS, UNSETTLED_ERROR_DEG = 2, -144.0  # an X4's first start packet lay at 204 degrees, not 348
HEALTH_REQUESTS = (0x91, 0x92)
READ_RATE, RATE_STEPS_HZ = 0x0D, {0x09: 0.1, 0x0A: -0.1, 0x0B: 1.0, 0x0C: -1.0}
TMINI_HZ = 6.0, 12.0
INTENSITY, GLASS_FLAG, FLAGGED_SHARE = 190, 2, 0.9


class YdlidarEmulator(Emulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        name = row_for("lidar", settings.lidar.model).name
        self._quirks = quirks = QUIRKS[name]
        self._is_tmini = name == "tmini"
        self._head = LidarRotor(settings, robot, quirks.true_sample_ns, quirks.turn_hz)
        self.scanning = not quirks.model_byte or settings.emulation.lidar_streaming
        self._motor_on = True  # until DTR says otherwise, which on a pseudo-terminal it never does
        self._after_sync, self._said = False, b""
        self._spin_up(robot.now_ns)

    @property
    def spinning(self) -> bool:
        return self.scanning and self._motor_on

    def set_dtr(self, high: bool, now_ns: int) -> None:
        was_on, self._motor_on = self._motor_on, high == self._quirks.dtr_running
        if self._motor_on and not was_on:
            self._spin_up(now_ns)

    def receive(self, data: bytes, now_ns: int) -> None:
        for byte in data if self._quirks.model_byte else b"":
            if self._after_sync:
                self._obey(byte, now_ns)
            self._after_sync = byte == SYNC

    def advance(self, now_ns: int) -> bytes:
        said, self._said = self._said, b""
        if not self.spinning or (sweep := self._head.sweep(now_ns, wire.USUAL_SAMPLES)) is None:
            return said
        count = sweep.degrees.size
        starts = np.flatnonzero((sweep.degrees - self._quirks.start_deg) % 360 < sweep.step).tolist()
        cuts = sorted({*range(0, count + 1, wire.USUAL_SAMPLES), *starts, *(start + 1 for start in starts)})
        packets = (self._packet(sweep.degrees[a:b], sweep.metres[a:b], a in starts) for a, b in pairwise(cuts))
        return said + b"".join(packets)

    def _spin_up(self, now_ns: int) -> None:
        self._head.start(now_ns + SPIN_UP_NS, slow_turns=3)
        self._starts = 0

    def _obey(self, command: int, now_ns: int) -> None:
        request = bytes((SYNC, command))
        if request in (wire.STOP, wire.FORCE_STOP):
            self.scanning = False
        elif self.scanning:
            return
        elif request == wire.SCAN:
            self.scanning, self._said = True, self._said + SCAN_DESCRIPTOR
            self._spin_up(now_ns)
        elif request == wire.GET_INFO:
            self._said += descriptor(20, 0x04) + bytes((self._quirks.model_byte, 10, 1, 1)) + bytes(range(16))
        elif command in HEALTH_REQUESTS:
            self._said += descriptor(3, 0x06) + bytes(3)
        elif self._is_tmini and command in (READ_RATE, *RATE_STEPS_HZ):
            self._head.turn_hz = float(np.clip(self._head.turn_hz + RATE_STEPS_HZ.get(command, 0.0), *TMINI_HZ))
            self._said += descriptor(4, 0x04) + struct.pack("<I", round(self._head.turn_hz * 100))

    def _packet(self, degrees: np.ndarray, metres: np.ndarray, is_start: bool) -> bytes:
        self._starts += is_start
        error_deg = UNSETTLED_ERROR_DEG * (self._starts < UNSETTLED_STARTS)
        first, last = (round((degrees[end] + error_deg) * wire.ANGLE_STEPS) % wire.FULL_TURN * 2 + 1 for end in (0, -1))
        if is_start:
            kind = wire.START_OF_TURN + 2 * round(self._head.degrees_per_second / 36) * self._quirks.states_rate
        else:
            kind = 2 * int(self._head.rng.integers(128)) * self._is_tmini
        body = self._tmini_samples(metres) if self._is_tmini else np.rint(metres * 4000).astype("<u2").tobytes()
        fields = wire.HEADER, kind, metres.size, first, last
        checksum = wire.checksum(wire.PREFIX.pack(*fields, 0), body, len(body) // metres.size)
        return wire.PREFIX.pack(*fields, checksum) + body

    def _tmini_samples(self, metres: np.ndarray) -> bytes:
        samples = np.zeros(metres.size, wire.TminiParser.SAMPLE)
        flags = GLASS_FLAG * (self._head.rng.random(metres.size) < FLAGGED_SHARE)
        samples["intensity"], samples["word"] = INTENSITY * (metres > 0), np.rint(metres * 1000) * 4 + flags
        return samples.tobytes()
