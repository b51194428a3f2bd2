"""What goes on a node's tape. Scans are most of it, so their publisher keeps them and its readers only name them."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from config.run import RunSpec
from procs.runtime.replay.call_log import CallRecord, RecordKind, TapeWriter, fingerprint, read_tape, tapes_of
from protocol.codec import Envelope
from protocol.messages import LidarScan, SyncedScan
from protocol.node import Node
from protocol.recording import Recording, segments
from protocol.state import journal_path
from protocol.topics import BY_TYPE

SCANS = "scans"
_BULKY = (LidarScan, SyncedScan)


class CallLogger:
    """A node with ports is never replayed, so only its scans are kept.

    Live, a scan is on the disk before anybody hears of it, and so outlives its publisher. In lockstep the recording
    misses nothing, so it keeps the scans.
    """

    def __init__(self, spec: RunSpec, name: str, node: Node, warn: Callable[[str], None]) -> None:
        self._spec, self._name, self._warn = spec, name, warn
        self._calls = None if node.ports else TapeWriter(spec, name, warn)
        self._scans: TapeWriter | None = None
        self._keepers: set[str] = set()
        self._has_news = False

    def restored(self, checkpoint: bytes | None, journal_length: int) -> None:
        if self._calls and journal_length:
            # A second name for the journal, which keeps this content if the node compacts it later.
            with contextlib.suppress(OSError):
                os.link(journal_path(self._spec.path, self._name), self._calls.path.with_suffix(".journal"))
        self.called(RecordKind.RESTORE, journal_length, b"" if checkpoint is None else b"\1" + checkpoint)

    def called(self, mark: RecordKind, number: int, data: bytes = b"") -> None:
        if self._calls:
            self._calls.add(mark, number, data)

    def received(self, now_ns: int, frame: bytes, envelope: Envelope[Any]) -> None:
        if isinstance(envelope.body, _BULKY) and (self._spec.lockstep or self._is_keeper(envelope.sender)):
            self.called(RecordKind.SCAN, now_ns, fingerprint(frame) + b"\0" + envelope.sender.encode())
        else:
            self.called(RecordKind.MESSAGE, now_ns, frame)

    def publishing(self, now_ns: int, frame: bytes, kind: type, sequence: int) -> None:
        if kind in _BULKY and not self._spec.lockstep:
            self._scans = self._scans or TapeWriter(self._spec, self._name, self._warn, SCANS)
            self._scans.add(RecordKind.MESSAGE, now_ns, _fold(frame))
            self._scans.flush()
        if self._calls:
            self._calls.add(RecordKind.OUTPUT, sequence, fingerprint(frame))
            self._has_news = True

    def settle(self) -> None:
        """Call it between calls of the node. Calls that put nothing out can wait for one that does."""
        if self._calls and self._has_news:
            self._has_news = False
            self._calls.flush()

    def close(self) -> None:
        for tape in (self._calls, self._scans):
            if tape:
                tape.close()

    def _is_keeper(self, sender: str) -> bool:
        """A user's process keeps nothing, and one on another host keeps nothing here."""
        if sender not in self._keepers and sender.isalpha() and tapes_of(self._spec.path, sender, SCANS):
            self._keepers.add(sender)
        return sender in self._keepers


class ScanStore:
    """Finds the frames that one reader's `RecordKind.SCAN` records name, in the order that it received them."""

    def __init__(self, spec: RunSpec) -> None:
        self._spec = spec
        self._cursors: dict[bytes, Iterator[tuple[int, bytes]]] = {}

    def find(self, call: CallRecord) -> bytes | None:
        """None if it was not kept, because of a disk limit or a cut."""
        wanted, _, sender = call.data.rpartition(b"\0")
        if sender not in self._cursors:
            self._cursors[sender] = self._sent_by(sender.decode())
        for sent_ns, frame in self._cursors[sender]:
            if sent_ns > call.number:
                self._cursors[sender] = itertools.chain([(sent_ns, frame)], self._cursors[sender])
                break
            if fingerprint(frame) == wanted:
                return frame
        return None

    def _sent_by(self, sender: str) -> Iterator[tuple[int, bytes]]:
        folder = self._spec.path
        if not self._spec.lockstep:
            records = itertools.chain(*map(read_tape, tapes_of(folder, sender, SCANS)))
            yield from ((kept.number, _unfold(kept.data)) for kept in records if kept.mark == RecordKind.MESSAGE)
        elif segments(folder):
            recorded = Recording(folder).read([kind for kind in _BULKY if sender in BY_TYPE[kind].publishers])
            yield from ((envelope.time_ns, frame) for frame, envelope in recorded)


def _fold(frame: bytes) -> bytes:
    """Differences between the like bytes of neighbouring float32s, which compress a third better than the floats."""
    whole = len(frame) // 4 * 4
    planes = np.frombuffer(frame, np.uint8, whole).reshape(-1, 4).T.flatten()
    planes[1:] = planes[1:] - planes[:-1]
    return planes.tobytes() + frame[whole:]


def _unfold(folded: bytes) -> bytes:
    whole = len(folded) // 4 * 4
    return np.frombuffer(folded, np.uint8, whole).cumsum(dtype=np.uint8).reshape(4, -1).T.tobytes() + folded[whole:]
