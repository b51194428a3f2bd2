"""A BNO08x in UART-RVC mode, which streams its attitude a hundred times a second."""

import math
import struct
from collections import Counter
from typing import NamedTuple

from bridges.devices.driver import Driver
from bridges.devices.imus.heading import HeadingTracker
from bridges.devices.transport.clock_sync import StreamClock
from protocol.clock import MILLISECOND
from protocol.config.sections.devices import Imu
from protocol.config.settings import Settings
from protocol.node import Output, Outputs
from protocol.ports import Port

BAUD = 115200
HEADER = b"\xaa\xaa"
BODY = struct.Struct("<B6h3x")
FRAME_BYTES = len(HEADER) + BODY.size + 1
PERIOD_NS = 10 * MILLISECOND
REST_NS = 18 * MILLISECOND
HALF_TURN = 18000
MAX_MISSED = 10


class RvcFrame(NamedTuple):
    """Angles are in hundredths of a degree, and accelerations in thousandths of g."""

    counter: int
    yaw: int
    pitch: int = 0
    roll: int = 0
    x: int = 0
    y: int = 0
    z: int = 1000


def encode(frame: RvcFrame) -> bytes:
    body = BODY.pack(*frame)
    return HEADER + body + bytes((sum(body) % 256,))


class RvcParser:
    def __init__(self, counts: Counter[str]) -> None:
        self.pending = b""
        self._counts = counts

    def feed(self, data: bytes) -> list[RvcFrame]:
        data, at, frames = self.pending + data, 0, []
        while 0 <= (start := data.find(HEADER, at)) <= len(data) - FRAME_BYTES:
            body = data[start + len(HEADER) : start + FRAME_BYTES - 1]
            frame = RvcFrame(*BODY.unpack(body))
            if sum(body) % 256 == data[start + FRAME_BYTES - 1] and abs(frame.yaw) <= HALF_TURN:
                frames.append(frame)
                at = start + FRAME_BYTES
            else:
                self._counts["imu_bad_frames"] += 1
                at = start + 1
        self.pending = data[max(at, len(data) - FRAME_BYTES + 1) :]
        return frames


class Bno08xDriver(Driver):
    title = "BNO08x"
    essential = False
    polls = False

    def __init__(self, imu: Imu) -> None:
        super().__init__(Port("imu", imu.port, imu.baud or BAUD))
        self._tracker = HeadingTracker(imu)
        self.opened(0)

    def opened(self, now_ns: int) -> Outputs:
        self._parser, self._clock = RvcParser(self.counts), StreamClock(PERIOD_NS / FRAME_BYTES)
        self._counter: int | None = None
        return ()

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        outputs: list[Output] = []
        if self._clock.advance(len(data), now_ns):
            outputs += self._tracker.lose(now_ns)
        in_step = False
        for frame in (frames := self._parser.feed(data)):
            in_step = self._counter is not None and frame.counter == (self._counter + 1) % 256
            if self._counter is not None and not in_step:
                # Frames are missing, or it has reset, and then its yaw starts again from zero.
                self.counts["imu_gaps"] += 1
                self._clock.doubt()
                outputs += self._tracker.lose(now_ns) if (frame.counter - self._counter) % 256 > MAX_MISSED else ()
            self._counter = frame.counter
        # One frame in 256 of noise passes the sum, so a frame counts only if it follows the one before.
        if in_step:
            self.heard_ns = now_ns
            outputs += self._tracker.update(math.radians(frames[-1].yaw / 100), self._clock.time_ns)
            outputs.append(self.rest(now_ns + REST_NS))
        return outputs

    def lost(self, now_ns: int) -> Outputs:
        return self._tracker.lose(now_ns)


def build_driver(settings: Settings) -> Bno08xDriver:
    return Bno08xDriver(settings.imu)
