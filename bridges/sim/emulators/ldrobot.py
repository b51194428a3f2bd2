"""An LD06, LD19, LD14P or LDS-02, streaming whether or not anybody listens."""

import numpy as np

from bridges.devices.lidars import ldrobot as wire
from bridges.devices.lidars.models import MODELS
from bridges.devices.registry import row_for
from bridges.sim.emulators.base import Emulator
from bridges.sim.emulators.lidar_rotor import LidarRotor
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND
from protocol.config.settings import Settings

# A real LD19 has been seen to give 503 samples a turn, not the 450 of its data sheet.
SAMPLE_NS = {"ld06": 222_222, "ld19": 198_800, "ld14p": 250_000, "lds02": 434_783}
INTENSITY = 200
CLOCK_WRAP_MS = 30000


class LdrobotEmulator(Emulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        name = row_for("lidar", settings.lidar.model).name
        self._head = LidarRotor(settings, robot, SAMPLE_NS[name], MODELS[name].turn_hz)
        self._head.start(robot.now_ns, slow_turns=3)
        self.spinning = True
        self._takes_commands, self._heard = name == "ld14p", b""

    def receive(self, data: bytes, now_ns: int) -> None:
        for byte in data if self._takes_commands else b"":
            self._heard = (self._heard + bytes((byte,)))[-len(wire.START) :]
            if self._heard == wire.START and not self.spinning:
                self._head.start(now_ns, slow_turns=3)
            self.spinning = self._heard == wire.START or (self.spinning and self._heard != wire.STOP)

    def advance(self, now_ns: int) -> bytes:
        if not self.spinning or (sweep := self._head.sweep(now_ns, wire.POINTS)) is None:
            return b""
        hundredths = np.rint(sweep.degrees * 100).reshape(-1, wire.POINTS) % wire.FULL_TURN
        millimetres = np.rint(sweep.metres * 1000).reshape(-1, wire.POINTS)
        packets = np.zeros(len(hundredths), wire.PACKET)
        packets["header"], packets["speed"] = wire.HEADER, self._head.degrees_per_second
        packets["first"], packets["last"] = hundredths[:, 0], hundredths[:, -1]
        packets["points"]["mm"], packets["points"]["intensity"] = millimetres, INTENSITY * (millimetres > 0)
        packets["ms"] = now_ns // MILLISECOND % CLOCK_WRAP_MS
        packets["crc"] = wire.packet_crcs(packets.view(np.uint8).reshape(-1, wire.PACKET_BYTES))
        return packets.tobytes()
