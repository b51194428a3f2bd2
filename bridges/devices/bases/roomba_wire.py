"""iRobot's Open Interface, as on a Roomba 500 or 600 and a Create 2. Values are big-endian."""

import struct
from collections import Counter
from enum import IntEnum
from typing import NamedTuple

from bridges.devices.transport.framing import split_frames

BAUD = 115200
START, SAFE, FULL = b"\x80", b"\x83", b"\x84"
MOTORS, SEEK_DOCK, DRIVE_WHEELS, STREAM, PAUSE = b"\x8a", b"\x8f", b"\x91", b"\x94", b"\x96"
FLUSH = bytes(4)  # completes a command that a crash cut short
ALL_BRUSHES = 0b111  # side brush, vacuum and main brush
FRAME_START, FRAME_PERIOD_NS = 0x13, 15_000_000
TOP_SPEED, SPEED_STEP = 500, 28.5  # mm/s
COUNTS_PER_TURN, WHEEL_DIAMETER, TRACK = 508.8, 0.072, 0.235
# Each sensor's id and `struct` code, in the order of `RoombaState`.
SENSORS = dict(zip((7, 9, 10, 11, 12, 21, 22, 23, 25, 26, 34, 35, 43, 44), "BBBBBBHhHHBBhh", strict=True))
STREAM_REQUEST = STREAM + bytes((len(SENSORS), *SENSORS))
_BODY = struct.Struct(">" + "".join(f"B{code}" for code in SENSORS.values()))
_FRAME_HEAD, _FRAME_BYTES = bytes((FRAME_START, _BODY.size, 7)), _BODY.size + 3
# Places on the body: left and right; then from left to right.
BUMPERS = ((0.12, 0.12), (0.12, -0.12))
CLIFFS = ((0.06, 0.145), (0.15, 0.045), (0.15, -0.045), (0.06, -0.145))


class OiMode(IntEnum):
    OFF, PASSIVE, SAFE, FULL = range(4)


class RoombaState(NamedTuple):
    switches: int  # from bit 0: right bumper, left bumper, right wheel dropped, left wheel dropped
    cliff_left: int
    cliff_front_left: int
    cliff_front_right: int
    cliff_right: int
    charging_state: int  # 1 to 3 while it charges
    millivolts: int
    milliamps: int
    charge: int
    capacity: int
    chargers: int  # bit 0 is the plug, and bit 1 the dock
    mode: int
    left_count: int
    right_count: int

    @property
    def bumpers(self) -> tuple[bool, bool]:
        return bool(self.switches & 2), bool(self.switches & 1)

    @property
    def cliffs(self) -> tuple[bool, ...]:
        return tuple(map(bool, self[1:5]))

    @property
    def wheel_dropped(self) -> bool:
        return bool(self.switches & 0b1100)


def drive_wheels(left: int, right: int) -> bytes:
    """In mm/s."""
    return DRIVE_WHEELS + struct.pack(">2h", right, left)


def brushes(on: bool) -> bytes:
    return MOTORS + bytes([ALL_BRUSHES * on])


def wrap_count(count: int) -> int:
    return (count + 2**15) % 2**16 - 2**15


def encode_frame(body: bytes) -> bytes:
    head = bytes((FRAME_START, len(body))) + body
    return head + bytes([-sum(head) % 256])


class StreamParser:
    """Reads the frames that `STREAM_REQUEST` asks for. Their ids are checked too, since the checksum is a weak one."""

    def __init__(self, counts: Counter[str]) -> None:
        self.pending, self._counts = b"", counts

    def feed(self, data: bytes) -> list[RoombaState]:
        frames, bad, self.pending = split_frames(self.pending + data, _FRAME_HEAD, _frame_end)
        if bad:
            self._counts["base_bad_frames"] += bad
        return [RoombaState(*_BODY.unpack_from(frame, 2)[1::2]) for frame in frames]


def _frame_end(data: bytes, start: int) -> int | None:
    if (end := start + _FRAME_BYTES) > len(data):
        return None
    return end if sum(data[start:end]) % 256 == 0 and _BODY.unpack_from(data, start + 2)[::2] == tuple(SENSORS) else 0


def is_roomba(data: bytes) -> bool:
    return len(StreamParser(Counter()).feed(data)) >= 2
