"""Carries out what a live node returns. A disk that refuses is reported, and the robot goes on."""

from pathlib import Path

from bridges.devices.transport.ports import OpenPorts
from procs.runtime.live.process_context import ProcessContext
from procs.runtime.replay.call_logger import CallLogger
from procs.runtime.storage import NodeStorage
from protocol import codec
from protocol.clock import SECOND, now_ns
from protocol.messages import Message, OrderStatus, Velocity
from protocol.node import (
    Abort,
    Checkpoint,
    CompactJournal,
    JournalEntry,
    MapSnapshot,
    Notice,
    Output,
    Outputs,
    WriteFile,
)
from protocol.ports import PortRest
from protocol.state import StateStore

SYNC_NS = 5 * SECOND  # the most of the journal that a power cut takes
_NODE_STATE = (JournalEntry, CompactJournal, Checkpoint)


class Effects:
    def __init__(
        self, folder: Path, member: ProcessContext, store: StateStore, ports: OpenPorts, taper: CallLogger | None
    ) -> None:
        self.ports, self.taper = ports, taper
        self._context = member
        self.storage = NodeStorage(folder, member.name, member.counts, lambda text: member.say(text, True), member.spec)
        self.storage.store = store
        self.storage.share_latch(store.checkpoint)
        self._next_sync_ns = 0

    def carry_out(self, outputs: Outputs, time_ns: int) -> None:
        """State is kept before anybody hears of it, except that a velocity never waits for the disk."""
        while outputs and type(velocity := outputs[0]) is Velocity:
            self._publish(velocity, time_ns)
            outputs = outputs[1:]
        self.storage.begin_call()
        durable = None
        for output in outputs:
            if isinstance(output, _NODE_STATE):
                self.storage.write(output)
                durable = output if type(output) is Checkpoint and output.durable else durable
        for output in outputs:
            if durable and type(output) is OrderStatus:
                self.storage.harden(durable)
                durable = None
            if isinstance(output, Message):
                self._publish(output, time_ns)
            elif not isinstance(output, _NODE_STATE):
                self._act(output)
        if durable:
            self.storage.harden(durable)

    def settle(self) -> None:
        """Call it before waiting."""
        if self.taper:
            self.taper.settle()
        if (now := now_ns()) >= self._next_sync_ns:
            self._next_sync_ns = now + SYNC_NS
            self.storage.sync()

    def finish(self) -> None:
        """A file that cannot be written by the end fails the run."""
        self.storage.retry()
        if unwritten := self.storage.unwritten:
            self._context.abort(f"{self._context.name} could not save {unwritten[0]}")

    def _publish(self, message: Message, time_ns: int) -> None:
        publisher, kind = self._context.publisher, type(message)
        frame = publisher.stamper.stamp(message, time_ns)
        sequence = publisher.stamper.sequences[kind]
        if self.taper:
            self.taper.publishing(time_ns, frame, kind, sequence)
        if type(message) is OrderStatus:
            frame = codec.encode(self.storage.truthful(message), self._context.name, sequence, time_ns)
        publisher.publish_frame(frame, kind)

    def _act(self, output: Output) -> None:
        if isinstance(output, PortRest):
            self.ports.rest(output)
        elif isinstance(output, WriteFile | MapSnapshot):
            self.storage.write(output)
        elif isinstance(output, Notice):
            self._context.say(output.text, output.warning)
        elif isinstance(output, Abort):
            self._context.abort(output.reason)
        else:
            self.ports.act(output)  # type: ignore[arg-type]
