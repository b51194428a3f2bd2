"""A Maqueen behind its USB port: the real firmware, on an emulated I2C bus."""

import errno

from bridges.firmware.bundle.tuning import tuning_from
from bridges.firmware.maqueen.maqueen import MaqueenProgram
from bridges.sim.emulators.base import BoardEmulator
from bridges.sim.emulators.maqueen.board import ADDRESS, MaqueenBoard
from bridges.sim.emulators.maqueen.ranger import MatrixRanger
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND, SECOND
from protocol.config.settings import Settings

RECEIVE_RING = 127
LOOP_NS = 10 * MILLISECOND
SWITCHED_ON_NS = 6 * SECOND  # before the host starts: opening the port does not reset a micro:bit


class I2cBus:
    """`microbit.i2c`, with the board and the ranger on it. Take one out of `devices` to unplug it."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self.board, self.ranger = MaqueenBoard(settings, robot), MatrixRanger(settings, robot)
        self.devices: dict[int, MaqueenBoard | MatrixRanger] = {
            ADDRESS: self.board,
            settings.maqueen.ranger_address: self.ranger,
        }

    def advance(self, board_ns: int) -> None:
        self.board.advance(board_ns)
        self.ranger.advance(board_ns)

    def write(self, address: int, data: bytes) -> None:
        self._device(address).write(data)

    def read(self, address: int, count: int) -> bytes:
        return self._device(address).read(count)

    def _device(self, address: int) -> MaqueenBoard | MatrixRanger:
        if address not in self.devices:
            raise OSError(errno.ENODEV, "no acknowledgement")
        return self.devices[address]


class MaqueenEmulator(BoardEmulator):
    """Put "A" or "B" in `pressed` to press that button."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        self._tuning = tuning_from(settings)
        self.bus, self.pressed = I2cBus(settings, robot), ""
        self._received, self._sent = b"", bytearray()
        self.program = MaqueenProgram(self.bus, self._sent.extend, self._tuning)
        self._zero_ns, self._loop_ns = robot.now_ns - SWITCHED_ON_NS, robot.now_ns
        self._reset_ns = 0
        for board_ns in range(0, SWITCHED_ON_NS + 1, 5 * LOOP_NS):
            self._loop(board_ns)
        self._sent.clear()

    def reset(self, now_ns: int) -> None:
        """The micro:bit's reset: its main.py first stops the motors, which are another board's."""
        self.bus.write(ADDRESS, bytes(5))
        self.program, self._received = MaqueenProgram(self.bus, self._sent.extend, self._tuning), b""
        self._reset_ns = now_ns - self._zero_ns

    def obey(self, data: bytes, now_ns: int) -> None:
        self._received = (self._received + data)[:RECEIVE_RING]

    def run(self, now_ns: int) -> bytes:
        if now_ns - self._loop_ns >= LOOP_NS:
            self._loop_ns = now_ns
            self._loop(now_ns - self._zero_ns)
        sent = bytes(self._sent)
        self._sent.clear()
        return sent

    def _loop(self, board_ns: int) -> None:
        received, pressed, self._received, self.pressed = self._received, self.pressed, b"", ""
        self.bus.advance(board_ns)
        try:
            self.program.step((board_ns - self._reset_ns) // MILLISECOND, received, "A" in pressed, "B" in pressed)
        except KeyboardInterrupt:
            self.program.drive.stop()  # a real one would now wait at its REPL
