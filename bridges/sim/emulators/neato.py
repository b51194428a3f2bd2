"""The XV-11 and the LDS-01. They sample at each degree, so their byte rate follows the head's speed."""

import numpy as np

from bridges.devices.lidars import neato as wire
from bridges.sim.emulators.base import Emulator
from bridges.sim.emulators.lidar_rotor import LidarRotor
from bridges.sim.robot import SimulatedRobot
from protocol.clock import SECOND
from protocol.config.settings import Settings

OPEN_LOOP_HZ = 4.0  # what a steady 3.3 V gives an XV-11
BANNER = b"Piccolo Laser Distance Scanner\r\nRuntime\tV2.4.13386\r\n"
NO_ECHO_CODE = 0x35
WEAK_SHARE = 0.05
LEAP_PACKETS = 45  # by how much a slow XV-11's index jumps
STRENGTH = 0x01FA  # holds the header's byte, as real strengths now and then do
LDS01_HZ = 5.0


def _numbered(layout: np.dtype, degrees: np.ndarray, speed: float, words: np.ndarray) -> np.ndarray:
    """Packets that lack only their check word."""
    (count,) = layout["points"].shape
    packets = np.zeros(degrees.size // count, layout)
    packets["header"], packets["speed"] = wire.HEADER, speed
    packets["index"] = wire.FIRST_INDEX + np.rint(degrees[::count]) // count
    packets["points"]["word"], packets["points"]["strength"] = words.reshape(-1, count), STRENGTH
    return packets


def _sealed(packets: np.ndarray) -> bytes:
    packets["check"] = wire.checksums(packets.view(np.uint8).reshape(packets.size, -1))
    return packets.tobytes()


class Xv11Emulator(Emulator):
    """Prints a banner at power-up. Set `head.turn_hz` under 3 for the leaping index of a head that is too slow."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self.head = LidarRotor(settings, robot, None, OPEN_LOOP_HZ)
        self.head.start(robot.now_ns, slow_turns=3)
        self._said = BANNER

    def advance(self, now_ns: int) -> bytes:
        said, self._said = self._said, b""
        if (sweep := self.head.sweep(now_ns, 4)) is None:
            return said
        weak = wire.WEAK * (self.head.rng.random(sweep.metres.size) < WEAK_SHARE)
        words = np.where(sweep.metres > 0, np.rint(sweep.metres * 1000) + weak, wire.INVALID + NO_ECHO_CODE)
        rpm, degrees = self.head.degrees_per_second / wire.DEG_S_PER_RPM, sweep.degrees
        if rpm < wire.XV11_MIN_RPM:
            degrees = (degrees + np.rint(degrees) // 4 % 2 * 4 * LEAP_PACKETS) % 360
        return said + _sealed(_numbered(wire.Xv11Parser.packet, degrees, rpm * wire.XV11_RPM_STEPS, words))


class Lds01Emulator(Emulator):
    """Silent until it is told to begin. Its check word is a guess, which the driver does not read."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._head = LidarRotor(settings, robot, None, LDS01_HZ)
        self._head.start(robot.now_ns)
        self.spinning = settings.emulation.lidar_streaming

    def receive(self, data: bytes, now_ns: int) -> None:
        for byte in data:
            if byte == ord("b") and not self.spinning:
                self._head.start(now_ns + SECOND // 4, slow_turns=3)
            self.spinning = byte == ord("b") or (self.spinning and byte != ord("e"))

    def advance(self, now_ns: int) -> bytes:
        if not self.spinning or (sweep := self._head.sweep(now_ns, 6)) is None:
            return b""
        speed = self._head.degrees_per_second / wire.DEG_S_PER_RPM * wire.LDS01_RPM_STEPS
        return _sealed(_numbered(wire.Lds01Parser.packet, sweep.degrees, speed, np.rint(sweep.metres * 1000)))
