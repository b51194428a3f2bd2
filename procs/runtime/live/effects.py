"""Carries out what a live node returns. A disk that refuses is reported, and the robot goes on."""

from pathlib import Path

from bridges.devices.transport.ports import OpenPorts
from procs.runtime.disk import BestEffortWriter
from procs.runtime.live.process_context import ProcessContext
from procs.runtime.replay.call_logger import CallLogger
from protocol.clock import SECOND, now_ns
from protocol.files import write_atomically
from protocol.messages import Message
from protocol.node import Abort, Checkpoint, JournalEntry, Notice, Output, Outputs, WriteFile
from protocol.ports import PortRest
from protocol.state import StateStore

# The most of the journal that a power cut takes.
SYNC_NS = 5 * SECOND


class Effects:
    def __init__(
        self, folder: Path, member: ProcessContext, store: StateStore, ports: OpenPorts, taper: CallLogger | None
    ) -> None:
        self.ports, self.taper = ports, taper
        self.last_chance = False  # a file that cannot be written now fails the run
        self._folder, self._member, self._store = folder, member, store
        self._write = BestEffortWriter(member.counts, lambda text: member.say(text, warning=True)).attempt
        self._next_sync_ns = 0

    def carry_out(self, outputs: Outputs, time_ns: int) -> None:
        """State is kept before anybody hears of it, but waiting for the disk comes after: it may be a stop."""
        durable = False
        for output in outputs:
            if type(output) is JournalEntry:
                self._write("its journal", self._store.append, output.data)
            elif type(output) is Checkpoint:
                durable |= self._write("its checkpoint", self._store.save, output.data) and output.durable
        for output in outputs:
            if isinstance(output, Message):
                self._publish(output, time_ns)
            elif not isinstance(output, JournalEntry | Checkpoint):
                self._act(output)
        if durable:
            self._write("its checkpoint", self._store.harden)

    def settle(self) -> None:
        """Call it before waiting."""
        if self.taper:
            self.taper.settle()
        if (now := now_ns()) >= self._next_sync_ns:
            self._next_sync_ns = now + SYNC_NS
            self._write("its journal", self._store.sync)

    def _publish(self, message: Message, time_ns: int) -> None:
        publisher, kind = self._member.publisher, type(message)
        frame = publisher.stamper.stamp(message, time_ns)
        if self.taper:
            self.taper.publishing(time_ns, frame, kind, publisher.stamper.sequences[kind])
        publisher.publish_frame(frame, kind)

    def _act(self, output: Output) -> None:
        if isinstance(output, PortRest):
            self.ports.rest(output)
        elif isinstance(output, WriteFile):
            written = self._write(output.name, write_atomically, self._folder / output.name, output.data)
            if not written and self.last_chance:
                self._member.abort(f"{self._member.name} could not save {output.name} in {self._folder}")
        elif isinstance(output, Notice):
            self._member.say(output.text, output.warning)
        elif isinstance(output, Abort):
            self._member.abort(output.reason)
        else:
            self.ports.act(output)  # type: ignore[arg-type]
