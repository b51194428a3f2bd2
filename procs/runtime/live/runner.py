"""Runs one node in its own process, on the real bus, clock and ports."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import zmq

from bridges.devices.transport.ports import OpenPorts
from config.run import RunSpec
from procs.runtime.gating import GATE, as_request, bypasses_gate
from procs.runtime.live.effects import Effects
from procs.runtime.live.process_context import ProcessContext
from procs.runtime.live.stop_listener import StopListener
from procs.runtime.live.supervisor_channel import Keepalive
from procs.runtime.replay.call_log import RecordKind
from procs.runtime.replay.call_logger import CallLogger
from protocol.bus import Received, Subscriber, poll, publishers_of
from protocol.clock import MILLISECOND, now_ns
from protocol.messages import Velocity
from protocol.node import Node, Outputs
from protocol.ports import Port
from protocol.state import StateStore, read_journal
from protocol.topics import BY_TYPE

# The owner of the base's port tells the supervisor this often that it is alive, since a board may never time out.
PULSE_NS = 100 * MILLISECOND
BASE_CHECK_NS = 200 * MILLISECOND  # how often the gate looks whether `uart` has died
_READ = int(zmq.POLLIN)


def run_node(spec: RunSpec, name: str, build: Callable[[], Node], budget_ms: int = 0) -> None:
    with ProcessContext(spec, name) as member, contextlib.ExitStack() as stack:
        node = build()
        store = stack.enter_context(contextlib.closing(StateStore(spec.path, name)))
        if _owns_base(node):
            stack.enter_context(member.base_lock.held())
        stops = stack.enter_context(contextlib.closing(StopListener(member.address))) if name == GATE else None
        ports = stack.enter_context(contextlib.closing(OpenPorts(_ports_of(node, spec, member), member.counts)))
        taper = None
        if spec.settings.supervisor.record:
            taper = CallLogger(spec, name, node, lambda text: member.say(text, warning=True))
            stack.callback(taper.close)
        _restore(node, store.checkpoint, read_journal(spec.path, name), taper)
        effects = Effects(spec.path, member, store, ports, taper)
        runner = _Runner(node, member, _subscribe(node, spec, member), stops, effects, budget_ms * MILLISECOND)
        member.ready()
        if member.started:
            runner.run()


def _owns_base(node: Node) -> bool:
    return any(port.name == "base" for port in node.ports)


def _subscribe(node: Node, spec: RunSpec, member: ProcessContext) -> Subscriber:
    """The base's owner does not listen to users' processes at all. The gate hears their velocities in its place."""
    senders = publishers_of(member.address, node.subscribes)
    if _owns_base(node):
        users = {own.name for own in spec.settings.supervisor.processes}
        return member.subscribe(node.subscribes, [name for name in senders if name not in users])
    if member.name == GATE:
        return member.subscribe((*node.subscribes, Velocity), [name for name in senders if name != GATE])
    return member.subscribe(node.subscribes, senders)


def _ports_of(node: Node, spec: RunSpec, member: ProcessContext) -> list[Port]:
    if spec.sim is None:
        return list(node.ports)
    return [dataclasses.replace(port, path=str(member.address.simulated_port(port.name))) for port in node.ports]


def _restore(node: Node, checkpoint: bytes | None, journal: list[bytes], taper: CallLogger | None) -> None:
    if checkpoint is not None or journal:
        if taper:
            taper.restored(checkpoint, len(journal))
        node.restore(checkpoint, journal)


class _Runner:
    def __init__(
        self,
        node: Node,
        member: ProcessContext,
        subscriber: Subscriber,
        stops: StopListener | None,
        effects: Effects,
        budget_ns: int,
    ) -> None:
        self._node, self._member, self._effects, self._budget_ns = node, member, effects, budget_ns
        self._taper, self._ports = effects.taper, effects.ports
        self._subscriber, self._stops = subscriber, stops
        self._wakers = member.wakers
        self._sockets = [(each, _READ) for each in (self._subscriber.socket, member.publisher.socket, *self._wakers)]
        self._sockets += [(stops.descriptor, _READ)] if stops else []
        self._pulses = _owns_base(node)
        self._next_pulse_ns = self._next_base_check_ns = 0
        self._next_tick_ns = 0

    def run(self) -> None:
        node, member = self._node, self._member
        self._call("start", RecordKind.START, node.start)
        member.report, member.warnings = lambda: (node.counts, node.facts()), node.warnings
        self._next_tick_ns = now_ns() + node.tick_ns
        while not member.stopping:
            self._serve(self._wait())
            self._effects.settle()
        self._call("stop", RecordKind.STOP, node.stop)
        self._effects.finish()

    def _wait(self) -> dict[Any, int]:
        node, now = self._node, now_ns()
        due_ns, sockets = self._member.next_beat_ns, self._sockets
        if node.tick_ns:
            due_ns = min(due_ns, self._next_tick_ns)
        if node.ports:
            descriptors, ports_due_ns = self._ports.waiting(now)
            due_ns, sockets = min(due_ns, ports_due_ns), sockets + [(each, _READ) for each in descriptors]
        timeout_ms = 0 if node.busy else max(0, -((now - due_ns) // MILLISECOND))
        return dict(poll(sockets, timeout_ms))

    def _serve(self, readable: dict[Any, int]) -> None:
        node, member = self._node, self._member
        if self._wakers[-1] in readable:
            member.attend()
        if self._stops:
            self._serve_stops(self._stops, readable)
        if node.ports:
            self._serve_ports(readable)
        if self._subscriber.socket in readable:
            self._serve_messages()
        if member.publisher.socket in readable:
            member.publisher.greet()
        if node.tick_ns and (now := now_ns()) >= self._next_tick_ns:
            # Ticks that were missed are not made up for.
            self._next_tick_ns += (1 + (now - self._next_tick_ns) // node.tick_ns) * node.tick_ns
            self._call("tick", RecordKind.TICK, node.on_tick)
        if node.busy:
            self._call("work", RecordKind.WORK, node.work)
        member.beat()

    def _serve_ports(self, readable: dict[Any, int]) -> None:
        events, read_ns = self._ports.poll(readable)
        for event in events:
            started_ns = now_ns()
            self._effects.carry_out(self._node.on_port(event, read_ns), read_ns)
            done_ns = now_ns()
            self._member.vitals.count_call(f"port {event.port}", done_ns - started_ns)
            self._member.vitals.count_input(done_ns - read_ns)
        if self._pulses and read_ns >= self._next_pulse_ns:
            self._next_pulse_ns = read_ns + PULSE_NS - 10 * MILLISECOND
            self._member.tell(Keepalive())

    def _serve_stops(self, stops: StopListener, readable: dict[Any, int]) -> None:
        """The gate also stands in for a dead `uart`, since the supervisor may be frozen."""
        if stops.descriptor in readable:
            for received in stops.orders():
                self._deliver(received)
        if (now := now_ns()) >= self._next_base_check_ns:
            self._next_base_check_ns = now + BASE_CHECK_NS
            self._member.base_lock.stop_if_abandoned()

    def _serve_messages(self) -> None:
        for frame, envelope in self._subscriber.drain(skip=True, eager=True):
            if self._stops and type(envelope.body) is Velocity:
                self._deliver(as_request(envelope))
            elif not bypasses_gate(envelope):
                self._deliver((frame, envelope))

    def _deliver(self, received: Received) -> None:
        (frame, envelope), now = received, now_ns()
        if self._taper:
            self._taper.received(now, frame, envelope)
        done_ns = self._finish(BY_TYPE[type(envelope.body)].name, self._node.on_message(envelope.body, now), now)
        self._member.vitals.count_message(envelope, done_ns)
        self._member.beat()

    def _call(self, name: str, mark: RecordKind, handler: Callable[[int], Outputs]) -> None:
        now = now_ns()
        if self._taper:
            self._taper.called(mark, now)
        self._finish(name, handler(now), now)

    def _finish(self, name: str, outputs: Outputs, called_ns: int) -> int:
        """Returns the time at which the call was done with."""
        if outputs:
            self._effects.carry_out(outputs, called_ns)
        done_ns = now_ns()
        self._member.vitals.count_call(name, done_ns - called_ns)
        if 0 < self._budget_ns < done_ns - called_ns and name not in ("start", "overrun", "stop"):
            self._call("overrun", RecordKind.OVERRUN, self._node.on_overrun)
        return done_ns
