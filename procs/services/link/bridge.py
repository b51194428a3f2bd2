"""Passes on what the other host subscribes to, and never a stale command."""

import zmq

from procs.runtime.live.process_context import ProcessContext
from procs.services.link.wire import LINK_VERSION, Packet, Wire
from protocol import codec
from protocol import messages as m
from protocol.bus import poll, publishers_of
from protocol.clock import MILLISECOND, SECOND, now_ns
from protocol.topics import BY_TYPE

PING_NS = 200 * MILLISECOND
STALE_NS = SECOND
MAX_BATCH_BYTES = 2**17
# These are as good late as on time. Anything else that sat in the network while the link was down is dropped.
_TIMELESS = (m.SyncedScan, m.GridUpdate)


class Bridge:
    def __init__(self, member: ProcessContext, wire: Wire, run_id: str, route: list[bytes] | None) -> None:
        """`route` is empty on the laptop, and None on the robot until a laptop has called."""
        self.member, self.wire, self.run_id = member, wire, run_id
        self.is_up = False
        self.ending = False  # said in every packet
        self._route = route
        senders = [name for name in publishers_of(member.address, BY_TYPE) if name != member.name]
        self._subscriber = member.subscribe(BY_TYPE, senders)
        self._latched: dict[type, bytes] = {}
        self._wanted: tuple[bytes, ...] = ()
        self._echo_ns = self._fresh_ns = self._next_ping_ns = 0

    def step(self) -> list[tuple[list[bytes], Packet]]:
        """Waits for something to do, and returns the packets that came, whichever run they are of."""
        member = self.member
        sockets = (*self.wire.sockets, self._subscriber.socket, member.publisher.socket)
        timeout_ms = max(0, (self._next_ping_ns - now_ns()) // MILLISECOND + 1)
        poll([(each, zmq.POLLIN) for each in sockets], timeout_ms)
        member.beat()
        member.publisher.greet()
        received = self.wire.receive()
        for route, packet in received:
            if packet.version != LINK_VERSION:
                member.counts["unknown_version"] += 1
            elif packet.run_id == self.run_id:
                self._take(route, packet)
        self.is_up = self.is_up and now_ns() - self._fresh_ns < STALE_NS
        self._forward()
        if now_ns() >= self._next_ping_ns:
            self.send()
        return received

    def send(self, frames: list[bytes] | None = None, results: dict[str, bytes] | None = None) -> None:
        now, wanted = now_ns(), sorted(self.member.publisher.wanted)
        self._next_ping_ns = now + PING_NS
        if self._route is not None:
            head = LINK_VERSION, self.run_id, now, self._echo_ns, wanted
            self.wire.send(self._route, Packet(*head, frames or [], results, self.ending))

    def _take(self, route: list[bytes], packet: Packet) -> None:
        now = now_ns()
        fresh = 0 <= now - packet.echo_ns < STALE_NS
        if fresh or not self.is_up:
            self._route, self._echo_ns = route, packet.clock_ns
        for frame in packet.frames:
            self._publish(frame, fresh, now - packet.echo_ns)
        if fresh:
            news = not self.is_up or tuple(packet.wanted) != self._wanted
            self.is_up, self._fresh_ns, self._wanted = True, now, tuple(packet.wanted)
            if news:
                self.send([frame for frame in self._latched.values() if frame.startswith(self._wanted)])

    def _publish(self, frame: bytes, fresh: bool, round_trip_ns: int) -> None:
        try:
            envelope = codec.decode(frame)
        except codec.DecodeError as error:
            self.member.counts[error.kind] += 1
            return
        if fresh or isinstance(envelope.body, _TIMELESS):
            # The envelope gets this host's time, since the other clock means nothing here.
            frame = codec.encode(envelope.body, envelope.sender, envelope.sequence, now_ns())
            self.member.publisher.publish_frame(frame, type(envelope.body))
            self.member.stats.count_input(round_trip_ns // 2 if fresh else STALE_NS)
        else:
            self.member.counts["stale"] += 1

    def _forward(self) -> None:
        batch, size = [], 0
        for frame, envelope in self._subscriber.drain():
            if BY_TYPE[type(envelope.body)].latched:
                self._latched[type(envelope.body)] = frame
            if not frame.startswith(self._wanted):
                continue
            if not self.is_up:
                self.member.counts["dropped_offline"] += 1
                continue
            batch.append(frame)
            if (size := size + len(frame)) >= MAX_BATCH_BYTES:
                self.send(batch)
                batch, size = [], 0
        if batch:
            self.send(batch)
