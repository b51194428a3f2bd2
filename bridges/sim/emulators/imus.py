"""The heading sensors that have ports of their own."""

import math

from bridges.devices.imus import bno08x
from bridges.devices.open_link import codec as link
from bridges.sim.emulators.base import Emulator
from bridges.sim.emulators.parts import DriftingGyro, Timer
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND, SECOND
from protocol.config.settings import Settings
from protocol.geometry import wrap

BANNER = b"\r\n%BNO08x emulator\r\n%UART-RVC mode\r\n"
CRASH = b'Traceback (most recent call last):\r\n  File "main.py", line 9\r\nOSError: [Errno 5] EIO\r\n>>> '
PICO_PERIOD_NS = 20 * MILLISECOND


class Bno08xEmulator(Emulator):
    """Prints a banner after each reset, and then measures its yaw from where it stood."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._gyro, self._timer = DriftingGyro(settings, robot), Timer(bno08x.PERIOD_NS, robot.now_ns)
        self.reset()

    def reset(self) -> None:
        self._gyro.reset()
        self._counter, self._said = 0, BANNER

    def advance(self, now_ns: int) -> bytes:
        said, self._said = self._said, b""
        for time_ns in self._timer.due(now_ns):
            said += bno08x.encode(
                bno08x.RvcFrame(self._counter, round(math.degrees(wrap(self._gyro.yaw(time_ns))) * 100))
            )
            self._counter = (self._counter + 1) % 256
        return said


class PicoEmulator(Emulator):
    """Sends heading on the open link, until `crash` drops it to MicroPython's prompt."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._robot, self._gyro = robot, DriftingGyro(settings, robot)
        self._timer, self._slow_timer = Timer(PICO_PERIOD_NS, robot.now_ns), Timer(SECOND, robot.now_ns)
        self.reset()

    def reset(self) -> None:
        self._gyro.reset()
        self._boot_ns, self._running, self._said = self._robot.now_ns, True, b""

    def crash(self) -> None:
        self._running, self._said = False, CRASH

    def advance(self, now_ns: int) -> bytes:
        lines: list[link.Line] = [link.Identity("heading")] if self._slow_timer.due(now_ns) else []
        for time_ns in self._timer.due(now_ns):
            lines.append(link.Heading(max(time_ns - self._boot_ns, 0) // MILLISECOND, wrap(self._gyro.yaw(time_ns))))
        said, self._said = self._said, b""
        return b"".join(map(link.encode, lines)) if self._running else said
