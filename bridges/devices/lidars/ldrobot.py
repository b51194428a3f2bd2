"""The lidars that send LDROBOT's packet: the LD06 and LD19, and the LD14P and LDS-02, which triangulate."""

import struct
from collections.abc import Sequence

import numpy as np

from bridges.devices.lidars.packets import FixedPacketParser
from bridges.devices.lidars.streaming import StreamingLidar
from bridges.devices.transport.framing import Crc8

POINTS = 12
PACKET = np.dtype(
    [
        ("header", "S2"),
        ("speed", "<u2"),
        ("first", "<u2"),
        ("points", [("mm", "<u2"), ("intensity", "u1")], POINTS),
        ("last", "<u2"),
        ("ms", "<u2"),
        ("crc", "u1"),
    ]
)
PACKET_BYTES = PACKET.itemsize
HEADER = b"\x54\x2c"
FULL_TURN = 36000
crc8 = Crc8(0x4D)
LD19_LEAST_SAMPLE_HZ = 4250  # it takes 4500 or more, and those that triangulate 4000 or fewer
# The vendors' figures for the units that triangulate, in metres.
LASER_SETBACK, LASER_SLOPE = 0.0059, 0.11923
LD14P_OFFSET, LDS02_OFFSET = 0.018975571, 0.02014

_COLUMNS = np.arange(PACKET_BYTES)
_SHARES = np.arange(POINTS) / (POINTS - 1)
# A CRC is linear, so that of a packet is the XOR of what each byte gives alone at its place.
_alone = [crc8.table]
while len(_alone) < PACKET_BYTES - 1:
    _alone.insert(0, _alone[0].translate(crc8.table))
_CRC_BY_PLACE = np.frombuffer(b"".join(_alone), np.uint8)


def packet_crcs(rows: np.ndarray) -> np.ndarray:
    """The CRC that belongs at the end of each row of bytes."""
    return np.bitwise_xor.reduce(_CRC_BY_PLACE[rows[:, :-1] + 256 * _COLUMNS[:-1]], axis=1)


def command(code: int, value: int = 0) -> bytes:
    """A request to an LD14P."""
    body = struct.pack("<BBBI", HEADER[0], code, 4, value)
    return body + bytes((crc8(body),))


START, STOP = command(0xA0), command(0xA1)


class PacketParser(FixedPacketParser):
    """`turn_hz` and `sample_hz` are those of the last packets. Nothing else in a packet tells the models apart."""

    header, packet, bytes_per_sample = HEADER, PACKET, PACKET_BYTES / POINTS
    _last = np.zeros(1, PACKET)

    @property
    def turn_hz(self) -> float:
        return float(self._last["speed"].mean()) / 360

    @property
    def sample_hz(self) -> float:
        step = float(np.median(_spans(self._last))) / (POINTS - 1)
        return self.turn_hz * FULL_TURN / step if step else 0.0

    def is_sound(self, rows: np.ndarray, packets: np.ndarray) -> np.ndarray:
        within_turn = np.maximum(packets["first"], packets["last"]) <= FULL_TURN
        return np.asarray((packet_crcs(rows) == rows[:, -1]) & within_turn)

    def samples(self, packets: np.ndarray) -> np.ndarray:
        self._last = packets
        samples = np.empty((3, packets.size, POINTS), np.float32)
        samples[0] = (packets["first"][:, None] + _spans(packets)[:, None] * _SHARES) % FULL_TURN / 100
        samples[1], samples[2] = packets["points"]["mm"] / 1000, packets["points"]["intensity"]
        return samples


def _spans(packets: np.ndarray) -> np.ndarray:
    return np.asarray((packets["last"] - packets["first"].astype(np.float64)) % FULL_TURN)


def _triangulated(metres: np.ndarray, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """The true return, along the raw direction and to its left. The laser sits `offset` beside the axis, turned in."""
    return metres + LASER_SETBACK, LASER_SLOPE * metres - offset


class LdrobotDriver(StreamingLidar):
    """The LD06 and LD19, which stream from power-up and take no commands."""

    parser_type = PacketParser

    def warnings(self) -> Sequence[str]:
        assert isinstance(self._parser, PacketParser)
        sample_hz = self._parser.sample_hz if self.counts["scans"] else 0.0
        triangulates = self.correct is not LdrobotDriver.correct
        if not sample_hz or triangulates == (sample_hz < LD19_LEAST_SAMPLE_HZ):
            return ()
        other = "LD19" if triangulates else "LD14P"
        return (
            f"the lidar samples at the rate of an {other}, not of an {self.title}. If it is one, its angles are "
            f'6 degrees out: set lidar.model = "{other.lower()}"',
        )


class Ld14pDriver(LdrobotDriver):
    start_request, stop_request = START, STOP

    @staticmethod
    def correct(degrees: np.ndarray, metres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along, left = _triangulated(metres, LD14P_OFFSET)
        return degrees - np.degrees(np.arctan2(left, along)), metres


class Lds02Driver(LdrobotDriver):
    @staticmethod
    def correct(degrees: np.ndarray, metres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along, left = _triangulated(metres, LDS02_OFFSET)
        return degrees - np.degrees(np.arctan2(left, along)), np.hypot(along, left)
