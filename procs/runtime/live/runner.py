"""Runs one node in its own process, on the real bus, clock and ports."""

import contextlib
import dataclasses
import select
from collections.abc import Callable, Sequence

from bridges.devices.transport.ports import OpenPorts
from procs.runtime.gating import GATE, as_request, bypasses_gate
from procs.runtime.live.effects import Effects
from procs.runtime.live.process_context import ProcessContext
from procs.runtime.live.stop_listener import StopListener
from procs.runtime.live.supervisor_channel import Keepalive
from procs.runtime.replay.call_log import RecordKind
from procs.runtime.replay.call_logger import CallLogger
from protocol.bus import Received, Subscriber, publishers_of
from protocol.clock import MILLISECOND, now_ns
from protocol.config.run import RunSpec
from protocol.messages import Message, Velocity
from protocol.node import Node, Outputs
from protocol.ports import Port
from protocol.state import StateStore, read_journal
from protocol.topics import BY_TYPE

# The owner of the base's port tells the supervisor this often that it is alive, since a board may never time out.
PULSE_NS = 100 * MILLISECOND
BASE_CHECK_NS = 200 * MILLISECOND  # how often the gate looks whether `uart` has died
BEAT_PATIENCE_NS = 100 * MILLISECOND  # a heartbeat waits this long for a wake-up that it can share
PACE_PATIENCE = 0.2  # of a tick: how late a node's pacing message may be before the tick comes without it


def run_node(spec: RunSpec, name: str, build: Callable[[], Node], budget_ms: int = 0) -> None:
    with ProcessContext(spec, name) as context, contextlib.ExitStack() as stack:
        node = build()
        store = stack.enter_context(contextlib.closing(StateStore(spec.path, name)))
        if _owns_base(node):
            stack.enter_context(context.base_lock.held())
        stops = stack.enter_context(contextlib.closing(StopListener(context.address))) if name == GATE else None
        ports = stack.enter_context(contextlib.closing(OpenPorts(_ports_of(node, spec, context), context.counts)))
        call_logger = None
        if spec.settings.supervisor.record:
            call_logger = CallLogger(spec, name, node, lambda text: context.say(text, warning=True))
            stack.callback(call_logger.close)
        _restore(node, store.checkpoint, read_journal(spec.path, name), call_logger)
        effects = Effects(spec.path, context, store, ports, call_logger)
        urgent = [kind for kind in node.subscribes if kind not in node.deferrable]
        urgent += [Velocity] if name == GATE else []  # the gate hears users' velocities in place of the base's owner
        deferred = _subscribe(node, spec, context, node.deferrable) if node.deferrable else None
        subscribers = _subscribe(node, spec, context, urgent), deferred
        runner = _Runner(node, context, subscribers, stops, effects, budget_ms * MILLISECOND)
        context.ready()
        if context.started:
            runner.run()


def _owns_base(node: Node) -> bool:
    return any(port.name == "base" for port in node.ports)


def _subscribe(node: Node, spec: RunSpec, context: ProcessContext, kinds: Sequence[type[Message]]) -> Subscriber:
    """The base's owner does not listen to users' processes at all."""
    users = {own.name for own in spec.settings.supervisor.processes} if _owns_base(node) else set()
    senders = [name for name in publishers_of(context.address, kinds) if name not in users and name != context.name]
    return context.subscribe(kinds, senders)


def _ports_of(node: Node, spec: RunSpec, context: ProcessContext) -> list[Port]:
    if spec.sim is None:
        return list(node.ports)
    return [dataclasses.replace(port, path=str(context.address.simulated_port(port.name))) for port in node.ports]


def _restore(node: Node, checkpoint: bytes | None, journal: list[bytes], call_logger: CallLogger | None) -> None:
    if checkpoint is not None or journal:
        if call_logger:
            call_logger.restored(checkpoint, len(journal))
        node.restore(checkpoint, journal)


class _Runner:
    def __init__(
        self,
        node: Node,
        context: ProcessContext,
        subscribers: tuple[Subscriber, Subscriber | None],
        stops: StopListener | None,
        effects: Effects,
        budget_ns: int,
    ) -> None:
        self._node, self._context, self._effects, self._budget_ns = node, context, effects, budget_ns
        self._call_logger, self._ports = effects.taper, effects.ports
        (self._subscriber, self._deferred), self._stops = subscribers, stops
        self._said_resting = False
        self._wakers = context.wakers
        # Descriptors are far cheaper to wait on than their sockets, but signal only once. So the subscriber is read
        # until it is empty, and the rare new reader whose signal a send has swallowed is greeted at the next beat.
        self._messages, self._new_readers = self._subscriber.socket.fileno(), context.publisher.socket.fileno()
        self._poller, self._port_descriptors = select.poll(), list[int]()
        for descriptor in (self._messages, self._new_readers, *self._wakers, *([stops.descriptor] if stops else [])):
            self._poller.register(descriptor, select.POLLIN)
        self._may_have_messages = True
        self._sends_keepalives = _owns_base(node)
        self._next_keepalive_ns = self._next_base_check_ns = 0
        self._next_tick_ns = self._ticked_ns = 0

    def run(self) -> None:
        node, context = self._node, self._context
        self._call("start", RecordKind.START, node.start)
        context.report, context.warnings = lambda: (node.counts, node.facts()), node.warnings
        self._next_tick_ns = now_ns() + node.tick_ns
        while not context.stopping:
            self._serve(self._wait())
            self._effects.settle()
        self._call("stop", RecordKind.STOP, node.stop)
        self._effects.finish()

    def _wait(self) -> dict[int, int]:
        node, now = self._node, now_ns()
        due_ns = self._context.next_beat_ns + BEAT_PATIENCE_NS
        if node.tick_ns:
            due_ns = min(due_ns, self._next_tick_ns)
        if node.ports:
            descriptors, ports_due_ns = self._ports.waiting(now)
            due_ns = min(due_ns, ports_due_ns)
            if descriptors != self._port_descriptors:
                self._watch_ports(descriptors)
        timeout_ms = 0 if self._may_have_messages or node.busy else max(0, -((now - due_ns) // MILLISECOND))
        return dict(self._poller.poll(timeout_ms))

    def _watch_ports(self, descriptors: list[int]) -> None:
        for descriptor in self._port_descriptors:
            self._poller.unregister(descriptor)
        for descriptor in descriptors:
            self._poller.register(descriptor, select.POLLIN)
        self._port_descriptors = descriptors

    def _serve(self, readable: dict[int, int]) -> None:
        node, context, has_messages = self._node, self._context, self._may_have_messages or self._messages in readable
        if self._wakers[-1] in readable:
            context.attend()
        tick_is_due = bool(node.tick_ns) and now_ns() >= self._next_tick_ns
        if self._deferred and (has_messages or tick_is_due or not node.tick_ns):
            for received in self._deferred.drain():
                self._deliver(received, was_deferred=True)
        if self._stops:
            self._serve_stops(self._stops, readable)
        if node.ports:
            self._serve_ports(readable)
        is_paced = has_messages and self._serve_messages()
        if self._new_readers in readable:
            context.publisher.greet()
        if tick_is_due or is_paced:
            self._tick(is_paced)
        if node.busy:
            self._call("work", RecordKind.WORK, node.work)
        if self._sends_keepalives:
            self._send_keepalive()
        context.beat()

    def _tick(self, is_paced: bool) -> None:
        """Ticks that were missed are not made up for."""
        now, tick_ns = now_ns(), self._node.tick_ns
        if is_paced:
            self._next_tick_ns = now + round((1 + PACE_PATIENCE) * tick_ns)
        else:
            self._next_tick_ns += (1 + (now - self._next_tick_ns) // tick_ns) * tick_ns
        if not is_paced or now - self._ticked_ns >= tick_ns // 2:
            self._ticked_ns = now
            self._call("tick", RecordKind.TICK, self._node.on_tick)

    def _serve_ports(self, readable: dict[int, int]) -> None:
        events, read_ns = self._ports.poll(readable)
        for event in events:
            started_ns = now_ns()
            self._effects.carry_out(self._node.on_port(event, read_ns), read_ns)
            done_ns = now_ns()
            self._context.stats.count_call(f"port {event.port}", done_ns - started_ns)
            self._context.stats.count_input(done_ns - read_ns)

    def _send_keepalive(self) -> None:
        """While it rests, its heartbeats are enough."""
        resting, now = self._node.resting, now_ns()
        if resting != self._said_resting or (not resting and now >= self._next_keepalive_ns):
            self._said_resting, self._next_keepalive_ns = resting, now + PULSE_NS - 10 * MILLISECOND
            self._context.tell(Keepalive(resting))

    def _serve_stops(self, stops: StopListener, readable: dict[int, int]) -> None:
        """The gate also stands in for a dead `uart`, since the supervisor may be frozen."""
        if stops.descriptor in readable:
            for received in stops.orders(self._effects.storage.truthful):
                self._deliver(received)
        if (now := now_ns()) >= self._next_base_check_ns:
            self._next_base_check_ns = now + BASE_CHECK_NS
            self._context.base_lock.stop_if_abandoned()

    def _serve_messages(self) -> bool:
        """True if one of them sets the node's pace."""
        is_paced, received = False, self._subscriber.drain(skip=True, eager=True)
        self._may_have_messages = not self._subscriber.is_drained
        for frame, envelope in received:
            if self._stops and type(envelope.body) is Velocity:
                self._deliver(as_request(envelope))
            elif not bypasses_gate(envelope):
                self._deliver((frame, envelope))
                is_paced |= type(envelope.body) in self._node.paced_by
        return is_paced

    def _deliver(self, received: Received, was_deferred: bool = False) -> None:
        (frame, envelope), now = received, now_ns()
        if self._call_logger:
            self._call_logger.received(now, frame, envelope)
        done_ns = self._finish(BY_TYPE[type(envelope.body)].name, self._node.on_message(envelope.body, now), now)
        if was_deferred:
            self._context.stats.count_input(done_ns - now)
        else:
            self._context.stats.count_message(envelope, done_ns)
        self._context.beat()

    def _call(self, name: str, mark: RecordKind, handler: Callable[[int], Outputs]) -> None:
        now = now_ns()
        if self._call_logger:
            self._call_logger.called(mark, now)
        self._finish(name, handler(now), now)

    def _finish(self, name: str, outputs: Outputs, called_ns: int) -> int:
        """Returns the time at which the call was done with."""
        if outputs:
            self._effects.carry_out(outputs, called_ns)
        done_ns = now_ns()
        self._context.stats.count_call(name, done_ns - called_ns)
        if 0 < self._budget_ns < done_ns - called_ns and name not in ("start", "overrun", "stop"):
            self._call("overrun", RecordKind.OVERRUN, self._node.on_overrun)
        return done_ns
