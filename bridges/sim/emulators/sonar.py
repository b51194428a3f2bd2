"""The TurboPi's sonar: a wide, low beam that now and then hears no echo."""

import numpy as np

from bridges.devices import sonar
from bridges.sim.emulators.base import Emulator
from bridges.sim.robot import SimulatedRobot
from protocol.config.settings import Settings

BEAM = np.radians(np.linspace(-15, 15, 7))
NOISE = 0.004
MISSED_ECHO_SHARE = 0.03


class SonarEmulator(Emulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._robot, self._rng = robot, robot.rng("sonar")
        self._mount = robot.footprint.front - settings.sonar.setback, 0.0
        self._said = b""

    def receive(self, data: bytes, now_ns: int) -> None:
        if sonar.READ_DISTANCE not in data:
            return
        reach = sonar.NO_ECHO_MM / 1000
        nearest = self._robot.cast(BEAM, np.full(BEAM.size, now_ns), self._mount, reach, low=True).min()
        heard = nearest + self._rng.normal(0, NOISE) if self._rng.random() >= MISSED_ECHO_SHARE else reach
        self._said = round(min(max(heard, 0.002), reach) * 1000).to_bytes(sonar.REPLY_BYTES, "little")

    def advance(self, now_ns: int) -> bytes:
        said, self._said = self._said, b""
        return said
