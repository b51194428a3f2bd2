"""Gives nodes the calls on their tapes again, and compares what they put out."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from procs.runtime.replay.call_log import CallRecord, RecordKind, fingerprint, read_tape, tapes_of, topic_of
from procs.runtime.replay.call_logger import ScanStore
from procs.table import build_node
from protocol import codec
from protocol.config.run import RunSpec
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.messages import Message, SyncedScan
from protocol.node import Checkpoint, CompactJournal, JournalEntry, Node, Output, WriteFile
from protocol.state import read_journal
from protocol.topics import BY_TYPE

MAX_CHANGED_SCANS = 3000


class Call(NamedTuple):
    record: CallRecord
    outputs: list[CallRecord]
    last: bool  # the life was cut short here, perhaps within the call


class Difference(NamedTuple):
    """`recorded` is None for a message that the run did not have, and `replayed` for one that is now missing."""

    process: str
    life: int
    time_ns: int
    recorded: CallRecord | None
    replayed: Message | None
    crash: str = ""


@dataclass
class NodeReplay:
    """One node through all its lives.

    Until its output first differs, each life starts from the state that the run had; after that, from its own.
    """

    spec: RunSpec
    name: str
    out: Path | None = None  # where its files go
    changed_scans: dict[bytes, SyncedScan] | None = None  # shared, so that `mapper` gets what `pose` now says
    let_crash: bool = False
    whole: bool = True  # the tapes cover all that the node did
    lives: int = 0
    calls: int = 0
    messages: int = 0
    differing: Counter[str] = field(default_factory=Counter)
    first_difference: Difference | None = None
    remarks: list[str] = field(default_factory=list)
    _checkpoint: bytes | None = None
    _journal: list[bytes] = field(default_factory=list)

    def steps(self) -> Iterator[int]:
        """Yields the time of each call before it makes the call."""
        scans, last_mark = ScanStore(self.spec), None
        for tape in tapes_of(self.spec.path, self.name):
            self.lives += 1
            node = build_node(self.name, self.spec)
            for call in _calls(tape, scans):
                if (last_mark := call.record.mark) == RecordKind.RESTORE:
                    self._restore(node, call.record, tape)
                elif call.record.mark == RecordKind.LIMIT:
                    self.whole = False
                    self.remarks.append(f"the tape of life {self.lives} ends early, at a disk limit or a cut")
                else:
                    yield call.record.number
                    if not self._repeat(node, call):
                        break
        if last_mark not in (RecordKind.STOP, RecordKind.LIMIT) and self.first_difference is None:
            self.whole = False
            self.remarks.append("its last tape has no end: it was killed, or the tape was cut")

    def _restore(self, node: Node, record: CallRecord, tape: Path) -> None:
        if self.first_difference is None:
            self._checkpoint = record.data[1:] if record.data else None
            journal = read_journal(tape.parent, tape.stem) or read_journal(self.spec.path, self.name)
            self._journal = journal[: record.number]
            if len(self._journal) < record.number:
                raise InputError(f"{self.spec.path}: {self.name}.journal is shorter than it was during the run")
        node.restore(self._checkpoint, list(self._journal))

    def _repeat(self, node: Node, call: Call) -> bool:
        """False if the node crashed."""
        self.calls += 1
        try:
            outputs = list(self._call(node, call.record))
            while self.first_difference and node.busy:  # the tape's steps of work no longer fit its jobs
                outputs += node.work(call.record.number)
        except Exception as error:
            if self.let_crash:
                raise
            crash = f"{type(error).__name__}: {error}"
            if call.last and not call.outputs:
                self.remarks.append(f"life {self.lives} ends in a crash at its last call ({crash})")
            else:
                self._differ("crashes", Difference(self.name, self.lives, call.record.number, None, None, crash))
            return False
        self._keep(outputs)
        self._compare(call, [output for output in outputs if isinstance(output, Message)])
        return True

    def _call(self, node: Node, record: CallRecord) -> Sequence[Output]:
        if record.mark == RecordKind.MESSAGE:
            changed = self.changed_scans.pop(fingerprint(record.data), None) if self.changed_scans else None
            return node.on_message(changed or codec.decode(record.data).body, record.number)
        if record.mark == RecordKind.WORK:
            return node.work(record.number) if node.busy else ()
        handlers = {RecordKind.START: node.start, RecordKind.TICK: node.on_tick, RecordKind.OVERRUN: node.on_overrun}
        return handlers.get(RecordKind(record.mark), node.stop)(record.number)

    def _keep(self, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Checkpoint):
                self._checkpoint = output.data
            elif isinstance(output, JournalEntry):
                self._journal.append(output.data)
            elif isinstance(output, CompactJournal):
                self._journal = list(output.entries)
            elif isinstance(output, WriteFile) and self.out:
                write_atomically(self.out / output.name, output.data, durable=False)

    def _compare(self, call: Call, messages: list[Message]) -> None:
        time_ns, unmatched = call.record.number, list(call.outputs)
        self.messages += len(unmatched)
        for message in messages:
            topic = BY_TYPE[type(message)].name
            place = next((place for place, each in enumerate(unmatched) if topic_of(each) == topic), None)
            if place is None:
                if not call.last:
                    self._differ(topic, Difference(self.name, self.lives, time_ns, None, message))
                continue
            recorded = unmatched.pop(place)
            if fingerprint(codec.encode(message, self.name, recorded.number, time_ns)) != recorded.data:
                self._differ(topic, Difference(self.name, self.lives, time_ns, recorded, message))
                self._pass_on(recorded, message)
        for recorded in unmatched:
            self._differ(topic_of(recorded), Difference(self.name, self.lives, time_ns, recorded, None))

    def _pass_on(self, recorded: CallRecord, message: Message) -> None:
        if self.changed_scans is not None and isinstance(message, SyncedScan):
            self.changed_scans[recorded.data] = message
            if len(self.changed_scans) > MAX_CHANGED_SCANS:
                del self.changed_scans[next(iter(self.changed_scans))]

    def _differ(self, topic: str, difference: Difference) -> None:
        self.differing[topic] += 1
        self.first_difference = self.first_difference or difference


def replay_together(replays: Sequence[NodeReplay]) -> Iterator[int]:
    """Steps the nodes in order of time, and yields the time."""
    return heapq.merge(*(replay.steps() for replay in replays))


def _calls(tape: Path, scans: ScanStore) -> Iterator[Call]:
    record, outputs = None, []
    for following in itertools.chain(read_tape(tape), [None]):
        if following is not None and following.mark == RecordKind.OUTPUT:
            outputs.append(following)
            continue
        if record is not None:
            yield Call(record, outputs, following is None and record.mark != RecordKind.STOP)
        record, outputs = following, []
        if record is not None and record.mark == RecordKind.SCAN:
            if (frame := scans.find(record)) is None:
                yield Call(CallRecord(RecordKind.LIMIT, 0, b""), [], True)
                return
            record = CallRecord(RecordKind.MESSAGE, record.number, frame)
