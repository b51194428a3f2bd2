"""The 8x8 time-of-flight ranger (SEN0628) as an I2C device."""

import numpy as np

from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND, SECOND
from protocol.config.settings import Settings

FRAME_NS = SECOND // 15
REPLY_NS = 10 * MILLISECOND
MODE_CHANGE_NS = 5 * SECOND
HEIGHT = 0.045
LOW_OBSTACLE_HEIGHT = 0.08
NO_READING_MM = 4000
NEAREST_MM = 20
RAYS = 3  # across each zone, which reports the nearest
MAX_TRANSFER = 32
_ZONES = np.radians(np.linspace(26.25, -26.25, 8))  # from the left, and from the top
_BEARINGS = (_ZONES[:, None] + np.radians(np.linspace(2.5, -2.5, RAYS))).ravel()
_ELEVATIONS = _ZONES[:, None]
_FLOOR = np.where(_ELEVATIONS < 0, HEIGHT / np.tan(np.abs(_ELEVATIONS)), np.inf)
_RISE, _STRETCH = np.tan(_ELEVATIONS), 1 / np.cos(_ELEVATIONS)


class MatrixRanger:
    """Its lower rows see the floor, and each zone has the lidar's noise and lost returns."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self.whole_frames = True  # one owner found that only single points could be read
        self._robot, self._rng, self._settings = robot, robot.rng("matrix ranger"), settings
        self._fitted = settings.emulation.truth(settings.maqueen)
        self._now_ns = self._reply_ns = 0
        self._ranging_ns: int | None = None
        self._reply = b""

    def advance(self, now_ns: int) -> None:
        self._now_ns = now_ns

    def write(self, data: bytes) -> None:
        command, arguments = data[3] if len(data) > 3 else 0, data[4:]
        body = None
        if data[:3] == bytes([0x55, 0, len(arguments) + 1]):
            if (command, arguments) == (1, b"\0\0\0\x08"):
                body, self._ranging_ns = b"", self._now_ns + MODE_CHANGE_NS
            elif self._ranging_ns is not None and command == 2 and self.whole_frames:
                body = self._frame().tobytes()
            elif self._ranging_ns is not None and command == 3 and len(arguments) == 2 and max(arguments) < 8:
                body = self._frame()[arguments[1], arguments[0]].tobytes()
        status, body = (0x63, b"\x01") if body is None else (0x53, body)
        self._reply = bytes([status, command]) + len(body).to_bytes(2, "little") + body
        self._reply_ns = max(self._now_ns + REPLY_NS, (self._ranging_ns or 0) * (command != 1))

    def read(self, count: int) -> bytes:
        given = min(count, MAX_TRANSFER) if self._now_ns >= self._reply_ns else 0
        data, self._reply = self._reply[:given], self._reply[given:]
        return data.ljust(count, b"\xff")

    def _frame(self) -> np.ndarray:
        """The latest complete frame, which is up to a period old."""
        robot, truth, board = self._robot, self._robot.settings.sim, self._fitted
        times = np.full(len(_BEARINGS), robot.now_ns - self._now_ns % FRAME_NS)
        mount = self._settings.lidar.x, self._settings.lidar.y
        tall, low = (
            robot.cast(_BEARINGS, times, mount, 4.0, low).reshape(8, RAYS).min(axis=1) for low in (False, True)
        )
        level = np.minimum(np.where(HEIGHT + low * _RISE < LOW_OBSTACLE_HEIGHT, low, tall), _FLOOR)
        metres = level * (np.cos(_ZONES) if board.gives_depth else _STRETCH) + self._rng.normal(
            0, truth.range_noise, (8, 8)
        )
        metres[self._rng.random((8, 8)) < truth.no_return_share] = np.inf
        zones = np.minimum(np.maximum(metres * 1000, NEAREST_MM), NO_READING_MM).astype("<u2")
        return zones[:: 1 if board.top_row_first else -1, :: 1 if board.left_column_first else -1]
