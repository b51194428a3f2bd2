"""What the drivers of all spinning lidars share: from a stream of bytes to stamped scans."""

from collections import Counter
from typing import Protocol

import msgspec
import numpy as np

from bridges.devices.driver import Driver
from bridges.devices.lidars.models import model_of
from bridges.devices.lidars.mount import Mount
from bridges.devices.lidars.revolutions import RevolutionSplitter
from bridges.devices.transport.clock_sync import StreamClock
from protocol.clock import MILLISECOND
from protocol.config.settings import Settings
from protocol.messages import LidarScan
from protocol.messages.system import Facts
from protocol.ports import Port

# Shorter than the stall after which the runner drops unread bytes, so no turn with such a hole in it is published.
MAX_LAG_NS = 180 * MILLISECOND
MAX_AGE_NS = 300 * MILLISECOND  # of a turn's last beam, when it is published
UNPARSED_SHARE = 0.96  # of what is left of a turn; a head's speed changes by less from one turn to the next
WAIT_FACTOR = 1.05  # on the time that a turn still needs, since a read just before its end is wasted
MAX_WAITING_BYTES = 2048  # half of a terminal's buffer, which an S2 fills in 50 ms


class SampleParser(Protocol):
    """Turns bytes into samples, as `revolutions` describes them. `pending` is what it has not used yet."""

    bytes_per_sample: float
    pending: bytes

    def __init__(self, counts: Counter[str]) -> None: ...
    def feed(self, data: bytes) -> np.ndarray: ...


class SpinningLidar(Driver):
    """A subclass gives `parser_type`, and passes the stream's bytes to `scans_from`."""

    parser_type: type[SampleParser]
    polls = False
    settling_turns = 0  # whole turns that are dropped after each start

    def __init__(self, settings: Settings, farewell: bytes = b"") -> None:
        lidar = settings.lidar
        self.model = model_of(lidar.model)
        super().__init__(Port("lidar", lidar.port, lidar.baud or self.model.baud, farewell))
        self.title = self.model.title
        believed = msgspec.structs.replace(lidar, range_max=min(lidar.range_max, self.model.range_max))
        carrier_reach = lidar.carrier_reach if settings.base.driver == "none" else 0.0
        self._mount = Mount(believed, settings.body.footprint, self.model.range_min, carrier_reach)
        self._range_max = believed.range_max
        self._last_scan_ns = 0
        self._rate_hz = 0.0
        self.begin_stream(self.model.sample_ns)

    @staticmethod
    def correct(degrees: np.ndarray, metres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true clockwise angles and ranges of raw ones. It comes after splitting, as it may upset their order."""
        return degrees, metres

    def scan_of(self, turn: np.ndarray, time_ns: int, sample_ns: float) -> LidarScan:
        """One turn of raw samples, corrected and in the base's axes. A beam with no return points as a far one does."""
        if self.correct is SpinningLidar.correct:
            return self._mount.scan(turn, time_ns, sample_ns)
        answered = turn[1] > 0
        degrees, metres = self.correct(turn[0], np.where(answered, turn[1], np.float32(self._range_max)))
        return self._mount.scan(np.array([degrees, metres * answered, turn[2]], np.float32), time_ns, sample_ns)

    def begin_stream(self, sample_ns: int) -> None:
        """Forgets the stream so far."""
        self._unsettled = self.settling_turns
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
        if len(self._unparsed) < UNPARSED_SHARE * self._bytes_wanted:
            return []
        broken = self.counts["broken_turns"]
        turns = self._splitter.feed(self._parser.feed(self._unparsed))
        if self.counts["broken_turns"] > broken:
            self._clock.doubt()
            if self._unsettled:  # such turns are expected
                self.counts["broken_turns"] = broken
        self._unparsed = b""
        self._bytes_wanted = self._splitter.samples_to_go * self._parser.bytes_per_sample
        return [scan for turn, later in turns if (scan := self._stamp(turn, later, now_ns))]

    @property
    def turn_due_ns(self) -> int:
        """When this turn should be over, or the port's buffer is half full."""
        bytes_to_go = self._bytes_wanted - len(self._unparsed)
        return self._clock.time_ns + round(min(WAIT_FACTOR * bytes_to_go, MAX_WAITING_BYTES) * self._clock.byte_ns)

    def facts(self) -> Facts:
        return {"lidar_hz": round(self._rate_hz, 1)}

    def _stamp(self, turn: np.ndarray, later: int, now_ns: int) -> LidarScan | None:
        sample_ns = self._clock.byte_ns * self._parser.bytes_per_sample
        time_ns = self._clock.time_ns - round(later * sample_ns + len(self._parser.pending) * self._clock.byte_ns)
        if self._unsettled:
            self._unsettled -= 1
            return None
        self.heard_ns = now_ns
        late = now_ns - self._clock.time_ns > MAX_LAG_NS or now_ns - time_ns > MAX_AGE_NS
        if late or time_ns <= self._last_scan_ns:
            self.counts["stale_turns"] += 1
            return None
        self.counts["scans"] += 1
        self._last_scan_ns, self._rate_hz = time_ns, 1e9 / (sample_ns * turn.shape[1])
        return self.scan_of(turn, time_ns, sample_ns)
