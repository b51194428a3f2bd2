"""LDROBOT's LD06 and LD19, which stream from power-up and take no commands."""

import re
from collections import Counter

import numpy as np

from bridges.devices.lidars.revolutions import NO_SAMPLES
from bridges.devices.lidars.spinning import SpinningLidar
from bridges.devices.transport.framing import Crc8
from protocol.node import Outputs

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

_HEADERS = re.compile(re.escape(HEADER))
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


class PacketParser:
    bytes_per_sample = PACKET_BYTES / POINTS

    def __init__(self, counts: Counter[str]) -> None:
        self.pending = b""
        self._counts = counts

    def feed(self, data: bytes) -> np.ndarray:
        data = self.pending + data
        starts = np.array([match.start() for match in _HEADERS.finditer(data, 0, len(data) - PACKET_BYTES + 2)], int)
        rows = np.frombuffer(data, np.uint8)[starts[:, None] + _COLUMNS]
        packets = rows.view(PACKET)[:, 0]
        good = (packet_crcs(rows) == rows[:, -1]) & (np.maximum(packets["first"], packets["last"]) <= FULL_TURN)
        packets = packets[good]
        end = max(int(starts[good][-1]) + PACKET_BYTES if packets.size else 0, len(data) - PACKET_BYTES + 1)
        self.pending = data[end:]
        if end > packets.size * PACKET_BYTES:
            self._counts["lidar_bad_bytes"] += end - packets.size * PACKET_BYTES
        return _samples(packets) if packets.size else NO_SAMPLES


def _samples(packets: np.ndarray) -> np.ndarray:
    first = packets["first"].astype(np.float64)
    span = (packets["last"] - first) % FULL_TURN
    samples = np.empty((3, packets.size, POINTS), np.float32)
    samples[0] = (first[:, None] + span[:, None] * _SHARES) % FULL_TURN / 100
    samples[1], samples[2] = packets["points"]["mm"] / 1000, packets["points"]["intensity"]
    return samples.reshape(3, -1)


class LdrobotDriver(SpinningLidar):
    parser_type = PacketParser

    def opened(self, now_ns: int) -> Outputs:
        self.begin_stream(self.model.sample_ns)
        return ()

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        return *self.scans_from(data, now_ns), self.rest(self.turn_due_ns)
