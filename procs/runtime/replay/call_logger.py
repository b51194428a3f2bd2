"""What goes on a node's tape. Scans would be most of it, so the recording keeps them and tapes only name them."""

import contextlib
import itertools
import os
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from procs.runtime.replay.call_log import CallRecord, RecordKind, TapeWriter, fingerprint, read_tape, tapes_of
from procs.runtime.replay.spooled_tape import SpooledTapeWriter
from procs.runtime.spool import CALLS, FRAMES, Spool, spooling_processes
from protocol.address import Address
from protocol.codec import Envelope
from protocol.config.run import RunSpec
from protocol.messages import LidarScan, SyncedScan
from protocol.node import Node
from protocol.recording import Recording, segments
from protocol.state import journal_path
from protocol.topics import BY_TYPE

SCANS = "scans"  # the suffix of the tapes in which version 1 kept them
BULKY = (LidarScan, SyncedScan)
FRAME_LENGTH = struct.Struct("<I")  # goes before each frame in a spool


class CallLogger:
    """A node with ports is never replayed, so only what it publishes is kept.

    Live, a fast process's message is in a spool before anybody hears of it, and so reaches the recording whatever
    becomes of its publisher. In lockstep the recording misses nothing anyway.
    """

    def __init__(self, spec: RunSpec, name: str, node: Node, warn: Callable[[str], None]) -> None:
        self._spec, self._name, self._counts = spec, name, node.counts
        self._calls: TapeWriter | SpooledTapeWriter | None = None
        self._frames: Spool | None = None
        self._spooled_senders: list[str] = []
        calls = None
        if not spec.lockstep:
            folder = Address.of(spec.name).folder
            self._spooled_senders = spooling_processes(folder, FRAMES)
            self._frames, calls = Spool.open(folder, name, FRAMES), Spool.open(folder, name, CALLS)
        if self._frames:
            self._frames.lock(wait=False)  # tells the recorder that more may come
        if not node.ports:
            self._calls = SpooledTapeWriter(spec, name, warn, calls) if calls else TapeWriter(spec, name, warn)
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
        if isinstance(envelope.body, BULKY) and (self._spec.lockstep or envelope.sender in self._spooled_senders):
            self.called(RecordKind.SCAN, now_ns, fingerprint(frame) + b"\0" + envelope.sender.encode())
        else:
            self.called(RecordKind.MESSAGE, now_ns, frame)

    def publishing(self, now_ns: int, frame: bytes, kind: type, sequence: int) -> None:
        if self._frames and not self._frames.append(FRAME_LENGTH.pack(len(frame)) + frame):
            self._counts["unrecorded"] += 1
        if self._calls:
            self._calls.add(RecordKind.OUTPUT, sequence, fingerprint(frame))
            self._has_news = True

    def settle(self) -> None:
        """Call it between calls of the node. Calls that put nothing out can wait for one that does."""
        if self._calls and self._has_news:
            self._has_news = False
            self._calls.flush()

    def close(self) -> None:
        for tape in (self._calls, self._frames):
            if tape:
                tape.close()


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
        if tapes := tapes_of(folder, sender, SCANS):  # a live run of version 1
            records = itertools.chain(*map(read_tape, tapes))
            yield from ((kept.number, _unfold(kept.data)) for kept in records if kept.mark == RecordKind.MESSAGE)
        elif segments(folder):
            recorded = Recording(folder).read([kind for kind in BULKY if sender in BY_TYPE[kind].publishers])
            yield from ((envelope.time_ns, frame) for frame, envelope in recorded)


def _unfold(folded: bytes) -> bytes:
    """Version 1 kept a scan as the differences between the like bytes of neighbouring float32s."""
    whole = len(folded) // 4 * 4
    return np.frombuffer(folded, np.uint8, whole).cumsum(dtype=np.uint8).reshape(4, -1).T.tobytes() + folded[whole:]
