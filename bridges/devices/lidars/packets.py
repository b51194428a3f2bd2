"""A parser for any lidar whose packets have one size and begin alike."""

import re
from collections import Counter

import numpy as np

from bridges.devices.lidars.revolutions import NO_SAMPLES


class FixedPacketParser:
    """A subclass gives the three attributes below, `is_sound` and `samples`. Bytes may come in any pieces."""

    header: bytes  # how every packet begins
    packet: np.dtype  # its fields, the header among them
    bytes_per_sample: float
    lookahead = 0  # bytes of the next packet that `is_sound` needs too

    def __init__(self, counts: Counter[str]) -> None:
        self.pending = b""
        self._counts = counts
        self._headers = re.compile(re.escape(self.header))
        self._columns = np.arange(self.packet.itemsize + self.lookahead)

    def is_sound(self, rows: np.ndarray, packets: np.ndarray) -> np.ndarray:
        """Which candidates pass their checks. Each is given twice: as a row of bytes, and by its fields."""
        raise NotImplementedError

    def samples(self, packets: np.ndarray) -> np.ndarray:
        """Three rows: degrees that grow with time, metres (0 is no return), and quality from 0 to 255."""
        raise NotImplementedError

    def feed(self, data: bytes) -> np.ndarray:
        data, size = self.pending + data, self.packet.itemsize
        undecided = len(data) - self._columns.size + 1  # a packet that starts here or later is not whole yet

        # Check a packet at every header, since a header's bytes also occur inside packets.
        matches = self._headers.finditer(data, 0, undecided - 1 + len(self.header))
        starts = np.array([match.start() for match in matches], int)
        rows = np.frombuffer(data, np.uint8)[starts[:, None] + self._columns]
        packets = np.ascontiguousarray(rows[:, :size]).view(self.packet)[:, 0]
        sound = self.is_sound(rows, packets)
        packets = packets[sound]

        # Keep what may yet become a packet, and count the rest.
        end = max(int(starts[sound][-1]) + size if packets.size else 0, undecided)
        self.pending = data[end:]
        if end > packets.size * size:
            self._counts["lidar_bad_bytes"] += end - packets.size * size
        return np.asarray(self.samples(packets), np.float32).reshape(3, -1) if packets.size else NO_SAMPLES
