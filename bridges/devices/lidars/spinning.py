"""What the drivers of all spinning lidars share: from a stream of bytes to stamped scans."""

from collections import Counter
from typing import Protocol

import numpy as np

from bridges.devices.driver import Driver
from bridges.devices.lidars.models import model_of
from bridges.devices.lidars.mount import Mount
from bridges.devices.lidars.revolutions import RevolutionSplitter
from bridges.devices.transport.clock_sync import StreamClock
from config.settings import Settings
from protocol.clock import MILLISECOND
from protocol.messages import LidarScan
from protocol.messages.system import Facts
from protocol.ports import Port

# Shorter than the stall after which the runner drops unread bytes, so no turn with such a hole in it is published.
MAX_LAG_NS = 180 * MILLISECOND
MAX_AGE_NS = 300 * MILLISECOND


class SampleParser(Protocol):
    bytes_per_sample: float
    pending: bytes

    def __init__(self, counts: Counter[str]) -> None: ...
    def feed(self, data: bytes) -> np.ndarray: ...


class SpinningLidar(Driver):
    parser_type: type[SampleParser]

    def __init__(self, settings: Settings, farewell: bytes = b"") -> None:
        lidar = settings.lidar
        self.model = model_of(lidar.model)
        super().__init__(Port("lidar", lidar.port, lidar.baud or self.model.baud, farewell))
        self.title = self.model.title
        self._mount = Mount(lidar, settings.body.footprint, self.model.range_min)
        self._last_scan_ns = 0
        self._rate_hz = 0.0
        self.begin_stream(self.model.sample_ns)

    def begin_stream(self, sample_ns: int) -> None:
        self._parser = self.parser_type(self.counts)
        self._splitter = RevolutionSplitter(self.counts)
        self._clock = StreamClock(sample_ns / self._parser.bytes_per_sample)
        self._unparsed = b""
        self._bytes_wanted = 0.0

    def scans_from(self, data: bytes, now_ns: int) -> list[LidarScan]:
        if self._clock.advance(len(data), now_ns):
            self.counts["lidar_stream_breaks"] += 1
            self._splitter.forget()
            self._unparsed, self._bytes_wanted = b"", 0.0
            return []
        self._unparsed += data
        # Parsing costs the same for few bytes as for many, so it waits until the turn may be over.
        if len(self._unparsed) < self._bytes_wanted:
            return []
        broken = self.counts["broken_turns"]
        turns = self._splitter.feed(self._parser.feed(self._unparsed))
        if self.counts["broken_turns"] > broken:
            self._clock.doubt()
        self._unparsed, self._bytes_wanted = b"", 0.9 * self._splitter.samples_to_go * self._parser.bytes_per_sample
        return [scan for turn, later in turns if (scan := self._stamp(turn, later, now_ns))]

    @property
    def turn_due_ns(self) -> int:
        """Shortly before this turn can end."""
        return self._clock.time_ns + round((self._bytes_wanted - len(self._unparsed)) * self._clock.byte_ns)

    def facts(self) -> Facts:
        return {"lidar_hz": round(self._rate_hz, 1)}

    def _stamp(self, turn: np.ndarray, later: int, now_ns: int) -> LidarScan | None:
        sample_ns = self._clock.byte_ns * self._parser.bytes_per_sample
        time_ns = self._clock.time_ns - round(later * sample_ns + len(self._parser.pending) * self._clock.byte_ns)
        self.heard_ns = now_ns
        late = now_ns - self._clock.time_ns > MAX_LAG_NS or now_ns - time_ns > MAX_AGE_NS
        if late or time_ns <= self._last_scan_ns:
            self.counts["stale_turns"] += 1
            return None
        self.counts["scans"] += 1
        self._last_scan_ns, self._rate_hz = time_ns, 1e9 / (sample_ns * turn.shape[1])
        return self._mount.scan(turn, time_ns, sample_ns)
