"""The Neato XV-11 and ROBOTIS's LDS-01, which send one sample for each degree in numbered packets."""

import numpy as np

from bridges.devices.lidars.packets import FixedPacketParser
from bridges.devices.lidars.streaming import StreamingLidar
from protocol.clock import SECOND
from protocol.node import Outputs

HEADER = b"\xfa"
FIRST_INDEX = 0xA0
INVALID, WEAK, RANGE_BITS = 0x8000, 0x4000, 0x3FFF  # of an XV-11's range word
XV11_RPM_STEPS, LDS01_RPM_STEPS = 64, 10
DEG_S_PER_RPM = 6
MIN_RPM, MAX_RPM = 150, 450  # a stated speed is believed between these
XV11_MIN_RPM, XV11_MAX_RPM = 180, 349  # outside these, its packets pass their checksum with wrong angles


def _packet(sample: list[tuple[str, str]], count: int) -> np.dtype:
    return np.dtype([("header", "S1"), ("index", "u1"), ("speed", "<u2"), ("points", sample, count), ("check", "<u2")])


def checksums(rows: np.ndarray) -> np.ndarray:
    """The XV-11's 15-bit sum, which belongs in the last word of each row of bytes."""
    words = np.ascontiguousarray(rows[:, :-2]).view("<u2")
    total = words @ (1 << np.arange(words.shape[1], dtype=np.int64))[::-1]
    return np.asarray((total + (total >> 15)) & 0x7FFF)


def _degrees(packets: np.ndarray) -> np.ndarray:
    """One row for each packet."""
    count = packets["points"].shape[1]
    return np.asarray((packets["index"].astype(int)[:, None] - FIRST_INDEX) * count + np.arange(count))


def _has_index(packets: np.ndarray) -> np.ndarray:
    first = _degrees(packets)[:, 0]
    return np.asarray((first >= 0) & (first < 360))


class Xv11Parser(FixedPacketParser):
    """`rpm` is the last that a packet stated, even one that was dropped for it."""

    header = HEADER
    packet = _packet([("word", "<u2"), ("strength", "<u2")], 4)
    bytes_per_sample = packet.itemsize / 4
    rpm: float | None = None

    def is_sound(self, rows: np.ndarray, packets: np.ndarray) -> np.ndarray:
        intact, rpm = _has_index(packets) & (checksums(rows) == packets["check"]), packets["speed"] / XV11_RPM_STEPS
        if intact.any():
            self.rpm = float(rpm[intact][-1])
        return np.asarray(intact & (rpm >= XV11_MIN_RPM) & (rpm <= XV11_MAX_RPM))

    def samples(self, packets: np.ndarray) -> np.ndarray:
        words = packets["points"]["word"]
        metres = np.where(words & INVALID, 0, words & RANGE_BITS) / 1000
        return np.array([_degrees(packets), metres, np.minimum(packets["points"]["strength"], 255)])


class Lds01Parser(FixedPacketParser):
    """Its check bytes are not documented, so a packet is believed if the next one begins where it should."""

    header = HEADER
    packet = _packet([("strength", "<u2"), ("word", "<u2"), ("spare", "<u2")], 6)
    bytes_per_sample = packet.itemsize / 6
    lookahead = 2
    rpm: float | None = None

    def is_sound(self, rows: np.ndarray, packets: np.ndarray) -> np.ndarray:
        following = (_degrees(packets)[:, -1] + 1) % 360 // 6 + FIRST_INDEX
        return np.asarray(_has_index(packets) & (rows[:, -2] == HEADER[0]) & (rows[:, -1] == following))

    def samples(self, packets: np.ndarray) -> np.ndarray:
        points, self.rpm = packets["points"], float(packets["speed"][-1]) / LDS01_RPM_STEPS
        return np.array([_degrees(packets), points["word"] / 1000, np.minimum(points["strength"], 255)])


class _DegreeLidar(StreamingLidar):
    """Its byte rate follows the head's speed, which changes too fast to be learned. The packets state it."""

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        if MIN_RPM <= (rpm := self.rpm or 0) <= MAX_RPM:
            self._clock.byte_ns = SECOND / (rpm * DEG_S_PER_RPM) / self._parser.bytes_per_sample
            self._clock.doubt()
        return super().receive(data, now_ns)

    @property
    def rpm(self) -> float | None:
        assert isinstance(self._parser, Xv11Parser | Lds01Parser)
        return self._parser.rpm


class Xv11Driver(_DegreeLidar):
    """Its motor runs open loop, from a steady supply of the owner's."""

    parser_type = Xv11Parser

    @staticmethod
    def correct(degrees: np.ndarray, metres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its index runs counter-clockwise."""
        return -degrees, metres

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        outputs = super().receive(data, now_ns)
        rpm, self.complaint = self.rpm, ""
        if rpm is not None and not XV11_MIN_RPM <= rpm <= XV11_MAX_RPM:
            needed = f"{XV11_MIN_RPM} to {XV11_MAX_RPM}"
            self.complaint = f"its head turns at {rpm:.0f} rpm, and must at {needed}; give its motor a steady 3.3 V"
        return outputs


class Lds01Driver(_DegreeLidar):
    parser_type = Lds01Parser
    start_request, stop_request = b"b", b"e"

    @staticmethod
    def correct(degrees: np.ndarray, metres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vendor puts the first sample one degree past the front."""
        return degrees + 1, metres
