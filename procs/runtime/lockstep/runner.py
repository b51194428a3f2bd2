"""Runs nodes in one process on virtual time, with the same bytes every run."""

import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

import zmq

from procs.runtime.gating import GATE, as_request, bypasses_gate
from procs.runtime.lockstep.delays import Delays
from procs.runtime.orders import OrderDispatcher
from procs.runtime.replay.call_log import RecordKind
from procs.runtime.storage import NodeStorage
from protocol import codec
from protocol.bus import Received, Stamper, send_bytes
from protocol.clock import MILLISECOND, SECOND
from protocol.config.run import RunSpec
from protocol.messages import Message, Order, OrderStatus
from protocol.node import Abort, Checkpoint, Node, Notice, Output, Outputs, Storage
from protocol.ports import PortAction, PortData, PortDtr, PortOpened, PortWrite
from protocol.state import read_checkpoint, read_journal
from protocol.topics import BY_TYPE

if TYPE_CHECKING:
    from procs.runtime.replay.call_logger import CallLogger

STEP_NS = 25 * MILLISECOND
RETRY_NS = 5000 * MILLISECOND  # how often files that the disk refused are tried again
# Recording takes half the time in batches, since the nodes then do not push its code out of the CPU's caches.
CHORES_PER_BATCH = 1000


class Devices(Protocol):
    """What stands behind the ports."""

    def open(self, port: str) -> None: ...
    def act(self, action: PortAction) -> None: ...
    def advance(self, now_ns: int) -> dict[str, bytes]: ...


class LatestAnswer:
    """The caller of an order in lockstep. `status` is the last answer, if there has been one."""

    connection = True
    status: OrderStatus | None = None

    def answer(self, value: OrderStatus, last: bool = True) -> None:
        self.status = value


class Lockstep:
    """Every message is encoded, crosses one `inproc://` queue, and reaches its readers in the order of `nodes`.

    As it does live, a deferrable message from another node waits for its reader's next tick or other message.

    With a `folder`, the nodes' files, journals and checkpoints are written there. With a `spec` too, its site or
    its saved map's notes are kept up to date.
    """

    def __init__(
        self,
        nodes: Mapping[str, Node],
        folder: Path | None = None,
        devices: Devices | None = None,
        now_ns: int = 0,
        spec: RunSpec | None = None,
    ) -> None:
        self.nodes, self.folder, self.devices, self.now_ns = dict(nodes), folder, devices, now_ns
        self.counts: Counter[str] = Counter()
        self.latest: dict[type, Any] = {}
        self.abort_reason: str | None = None
        self.on_frame: list[Callable[[bytes, codec.Envelope[Any]], None]] = []
        self.on_effect: list[Callable[[str, Output], None]] = []
        self.notices: list[Notice] = []
        self.tapers: dict[str, CallLogger] = {}
        self.record: Callable[[bytes, codec.Envelope[Any]], None] | None = None
        self.delays = Delays()
        has_wheels = spec is None or spec.settings.base.driver != "none"
        self._orders = OrderDispatcher(self.send, has_wheels, lambda: self.now_ns / SECOND)
        self._deferred: list[tuple[Callable[..., None], tuple[Any, ...]]] = []
        self._spec = spec
        self._storages = {name: self._storage_for(name, folder) for name in self.nodes} if folder else {}
        self._next_retry_ns = now_ns
        self._waiting: dict[str, list[Received]] = {name: [] for name in self.nodes}
        self._connect()
        self._next_tick = {name: now_ns + node.tick_ns for name, node in self.nodes.items() if node.tick_ns}
        self._stampers: dict[str, Stamper] = {}
        self._in_flight = 0
        self._context = zmq.Context(io_threads=0)
        self._inlet, self._outlet = self._context.socket(zmq.PAIR), self._context.socket(zmq.PAIR)
        self._inlet.hwm = self._outlet.hwm = 0
        self._inlet.bind("inproc://bus")
        self._outlet.connect("inproc://bus")
        # One that is dropped before it has run would hang the collector, if that took the sockets with their context.
        self._close = weakref.finalize(self, _destroy, self._context, self._inlet, self._outlet)

    def __enter__(self) -> Self:
        for name, node in self.nodes.items():
            self._restore(name, node)
            self._log_call(name, RecordKind.START)
            self._carry_out(name, node.start(self.now_ns))
        for name in self.nodes:
            self._open_ports(name)
        self._deliver()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            for name, node in self.nodes.items():
                self._hand_over_waiting(name, node)
                self._log_call(name, RecordKind.STOP)
                self._carry_out(name, node.stop(self.now_ns))
            for name, storage in self._storages.items():
                storage.retry()
                if storage.unwritten:
                    self.abort_reason = f"{name} could not save {storage.unwritten[0]}"
        finally:
            self._do_deferred()
            for storage in self._storages.values():
                storage.close()
            self._close()

    def send(self, message: Message, sender: str = "supervisor") -> None:
        """Publishes a message from outside the nodes, and lets everything that follows from it happen."""
        self.send_frame(self._stamper(sender).stamp(message, self.now_ns))

    def give(self, order: Order) -> LatestAnswer:
        """Gives an order as the supervisor does, which repeats it until it has ended."""
        self._orders.give(order, caller := LatestAnswer())
        return caller

    def send_frame(self, frame: bytes) -> None:
        send_bytes(self._inlet, frame)
        self._in_flight += 1
        self._deliver()

    def kill(self, name: str) -> None:
        """Ends a node without warning. What is sent until `restart` is lost to it."""
        del self.nodes[name]
        self._next_tick.pop(name, None)
        if storage := self._storages.pop(name, None):
            storage.close()
        self._connect()

    def restart(self, name: str, node: Node) -> None:
        """As live, the new node gets the old one's checkpoint and journal, and the last message of latched topics."""
        assert self.folder, "a node's state is kept in the run folder"
        checkpoint, journal = read_checkpoint(self.folder, name), read_journal(self.folder, name)
        self.nodes[name], self._storages[name], self._waiting[name] = node, self._storage_for(name, self.folder), []
        self._connect()
        if node.tick_ns:
            self._next_tick[name] = self.now_ns + node.tick_ns
        if checkpoint is not None or journal:
            node.restore(checkpoint, journal)
        self._storages[name].share_latch(checkpoint)
        self._carry_out(name, node.start(self.now_ns))
        self._open_ports(name)
        for kind in node.subscribes:
            if BY_TYPE[kind].latched and kind in self.latest:
                self._finish(name, node, node.on_message(self.latest[kind], self.now_ns))
        self._deliver()

    def notify(self, sender: str, notice: Notice) -> None:
        self._carry_out(sender, (notice,))

    def advance_to(self, now_ns: int) -> None:
        """One step of any length: the devices catch up, then each node that is due gets one tick."""
        self.now_ns = now_ns
        while late := self.delays.take_due(now_ns):
            self._distribute(*late)
            self._deliver()
        if self.devices:
            for port, data in self.devices.advance(now_ns).items():
                if (name := self._port_owners.get(port)) is not None:
                    self._carry_out(name, self.nodes[name].on_port(PortData(port, data), now_ns))
            self._deliver()
        for name, due_ns in self._next_tick.items():
            if now_ns >= due_ns:
                node = self.nodes[name]
                self._next_tick[name] = max(due_ns + node.tick_ns, now_ns + 1)
                if self._waiting[name]:
                    self._hand_over_waiting(name, node)
                self._log_call(name, RecordKind.TICK)
                self._finish(name, node, node.on_tick(now_ns))
                self._deliver()
        if self._orders.waiting:
            self._orders.step()
        if now_ns >= self._next_retry_ns:
            self._next_retry_ns = now_ns + RETRY_NS
            for storage in self._storages.values():
                storage.retry()
        if len(self._deferred) >= CHORES_PER_BATCH:
            self._do_deferred()

    def run(self, duration_ns: int, until: Callable[[], object] | None = None) -> bool:
        """Steps for this long, or until the condition holds or a node aborts. True if the condition held."""
        end_ns = self.now_ns + duration_ns
        while self.now_ns < end_ns and self.abort_reason is None:
            self.advance_to(self.now_ns + STEP_NS)
            if until is not None and until():
                return True
        return False

    def _connect(self) -> None:
        self._port_owners = {port.name: name for name, node in self.nodes.items() for port in node.ports}
        self._readers: dict[type, list[tuple[str, Node]]] = defaultdict(list)
        for name, node in self.nodes.items():
            for kind in node.subscribes:
                self._readers[kind].append((name, node))

    def _open_ports(self, name: str) -> None:
        for port in self.nodes[name].ports:
            if self.devices:
                self.devices.open(port.name)
                self._carry_out(name, self.nodes[name].on_port(PortOpened(port.name), self.now_ns))

    def _deliver(self) -> None:
        while self._in_flight:
            self._in_flight -= 1
            frame = self._outlet.recv()
            try:
                envelope = codec.decode(frame)
            except codec.DecodeError as error:
                self.counts[error.kind] += 1
                continue
            if bypasses_gate(envelope) and GATE in self.nodes:
                frame, envelope = as_request(envelope)
            if not self.delays.holds_back(frame, envelope, self.now_ns):
                self._distribute(frame, envelope)

    def _distribute(self, frame: bytes, envelope: codec.Envelope[Any]) -> None:
        kind = type(envelope.body)
        self.latest[kind] = envelope.body
        for observer in self.on_frame:
            observer(frame, envelope)
        if self.record:
            self._deferred.append((self.record, (frame, envelope)))
        if kind is OrderStatus:
            self._orders.hear(envelope.body)
        for name, node in self._readers[kind]:
            self._waiting[name].append((frame, envelope))
            if not (kind in node.deferrable and node.tick_ns and envelope.sender in self.nodes):
                self._hand_over_waiting(name, node)

    def _hand_over_waiting(self, name: str, node: Node) -> None:
        waiting, logger, self._waiting[name] = self._waiting[name], self.tapers.get(name), []
        for frame, envelope in waiting:
            if logger:
                self._deferred.append((logger.received, (self.now_ns, frame, envelope)))
            if outputs := node.on_message(envelope.body, self.now_ns):
                self._carry_out(name, outputs)
        self._finish(name, node, ())

    def _finish(self, name: str, node: Node, outputs: Outputs) -> None:
        if outputs:
            self._carry_out(name, outputs)
        while node.busy:
            self._log_call(name, RecordKind.WORK)
            self._carry_out(name, node.work(self.now_ns))

    def _carry_out(self, name: str, outputs: Outputs) -> None:
        if storage := self._storages.get(name):
            storage.begin_call()
        for output in outputs:
            if isinstance(output, Message):
                self._publish(name, output)
                continue
            if isinstance(output, (PortWrite, PortDtr)) and self.devices:
                self.devices.act(output)
            elif storage and isinstance(output, Storage):
                storage.write(output)
                if type(output) is Checkpoint and output.durable:
                    storage.harden(output)
            elif isinstance(output, Notice):
                self.notices = [*self.notices[-99:], output]
            elif isinstance(output, Abort):
                self.abort_reason = output.reason
            for observer in self.on_effect:
                observer(name, output)

    def _publish(self, name: str, message: Message) -> None:
        stamper = self._stamper(name)
        frame = sent = stamper.stamp(message, self.now_ns)
        if type(message) is OrderStatus and (storage := self._storages.get(name)):
            sent = codec.encode(storage.truthful(message), name, stamper.sequences[OrderStatus], self.now_ns)
        send_bytes(self._inlet, sent)
        self._in_flight += 1
        if logger := self.tapers.get(name):
            kind = type(message)
            self._deferred.append((logger.publishing, (self.now_ns, frame, kind, stamper.sequences[kind])))

    def _log_call(self, name: str, mark: RecordKind) -> None:
        if logger := self.tapers.get(name):
            self._deferred.append((logger.called, (mark, self.now_ns)))

    def _do_deferred(self) -> None:
        calls, self._deferred = self._deferred, []
        for call, arguments in calls:
            call(*arguments)

    def _stamper(self, name: str) -> Stamper:
        return self._stampers.get(name) or self._stampers.setdefault(name, Stamper(name))

    def _storage_for(self, name: str, folder: Path) -> NodeStorage:
        return NodeStorage(folder, name, self.counts, lambda text: self.notify("bus", Notice(text, True)), self._spec)

    def _restore(self, name: str, node: Node) -> None:
        """A node may begin with a checkpoint from the site."""
        if self._spec and self._spec.site and (checkpoint := read_checkpoint(self._spec.path, name)) is not None:
            if logger := self.tapers.get(name):
                logger.restored(checkpoint, 0)
            node.restore(checkpoint, ())


def _destroy(context: "zmq.Context[Any]", *sockets: "zmq.Socket[Any]") -> None:
    for socket in sockets:
        socket.close(linger=0)
    context.term()
