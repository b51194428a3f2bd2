"""ZeroMQ pub/sub with no broker: each process binds one socket, and readers connect to those they need."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

import zmq

from protocol import codec
from protocol.address import Address
from protocol.clock import now_ns
from protocol.codec import Envelope
from protocol.messages import Message
from protocol.topics import BY_TYPE, EVERY_PROCESS, TOPICS

QUEUE_LENGTH = 300
MAX_STREAMS = 1024
_RECONNECT_MS = 50
_LINGER_MS = 200
_NOBLOCK = int(zmq.NOBLOCK)
_LATCHED = frozenset(topic.type for topic in TOPICS if topic.latched)
_SKIPPABLE = frozenset(topic.type for topic in TOPICS if topic.skippable)
# pyzmq's Python wrapper of `send` costs as much as sending.
send_bytes: Callable[..., object] = zmq.backend.Socket.send
# Takes sockets or descriptors, each with its events, and milliseconds. It too is quicker than its wrapper.
poll: Callable[[list[Any], int], list[tuple[Any, int]]] = zmq.zmq_poll

Received = tuple[bytes, Envelope[Any]]


def open_socket(kind: int) -> zmq.Socket[bytes]:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
    return context.socket(kind)


class Stamper:
    """Encodes one sender's messages, numbering each topic's from 1 so that a reader can count what it missed."""

    def __init__(self, sender: str) -> None:
        self.sender = sender
        self.sequences: dict[type, int] = {}

    def stamp(self, message: Message, time_ns: int) -> bytes:
        kind = type(message)
        sequence = self.sequences[kind] = self.sequences.get(kind, 0) + 1
        return codec.encode(message, self.sender, sequence, time_ns)


class Publisher:
    """Never blocks: a reader that stops reading loses messages, and is counted under `stalled_readers`."""

    def __init__(self, address: Address, process: str, counts: Counter[str] | None = None) -> None:
        self.counts: Counter[str] = Counter() if counts is None else counts
        self.sent = 0
        self.wanted: set[bytes] = set()  # the prefixes that somebody subscribes to, as of the last `greet`
        self.stamper = Stamper(process)
        self._latched: dict[type[Message], bytes] = {}
        self.socket = open_socket(zmq.XPUB)
        self.socket.sndhwm, self.socket.linger = QUEUE_LENGTH, _LINGER_MS
        self.socket.xpub_verbose = self.socket.xpub_nodrop = 1
        self.socket.bind(address.endpoint(process))

    def publish(self, message: Message) -> None:
        self.publish_frame(self.stamper.stamp(message, now_ns()), type(message))

    def publish_frame(self, frame: bytes, kind: type[Message]) -> None:
        if kind in _LATCHED:
            self._latched[kind] = frame
        self.sent += 1
        self._send(frame)

    def greet(self) -> None:
        """Gives new readers the last value of each latched topic. Call it when `socket` is readable, or often."""
        for _ in range(QUEUE_LENGTH):
            if not poll([(self.socket, zmq.POLLIN)], 0):
                return
            request = self.socket.recv()
            if request[:1] == b"\0":
                self.wanted.discard(request[1:])
            elif request[:1] != b"\1":
                self.counts["malformed"] += 1
            elif len(self.wanted) < MAX_STREAMS:
                self.wanted.add(request[1:])
                for kind, frame in self._latched.items():
                    if codec.prefix(kind).startswith(request[1:]):
                        self._send(frame)

    def close(self) -> None:
        self.socket.close()

    def _send(self, frame: bytes) -> None:
        try:
            send_bytes(self.socket, frame, _NOBLOCK)
        except zmq.Again:
            # ZeroMQ drops silently unless told not to, so it is told only for as long as it takes to notice.
            self.counts["stalled_readers"] += 1
            self.socket.xpub_nodrop = 0
            send_bytes(self.socket, frame, _NOBLOCK)
            self.socket.xpub_nodrop = 1


class Subscriber:
    """Reads some topics, across restarts of their publishers. Iterating over it yields messages for ever.

    `counts` has what was dropped: `malformed`, `oversized`, `unknown_version`, `missed` and `skipped`.
    """

    def __init__(
        self,
        address: Address,
        kinds: Iterable[type[Message]],
        counts: Counter[str] | None = None,
        senders: Iterable[str] | None = None,
    ) -> None:
        self.counts: Counter[str] = Counter() if counts is None else counts
        self.is_drained = False
        self._last: dict[tuple[str, type], tuple[int, int]] = {}
        self.socket = open_socket(zmq.SUB)
        self.socket.rcvhwm, self.socket.linger, self.socket.reconnect_ivl = QUEUE_LENGTH, 0, _RECONNECT_MS
        self._polled = [(self.socket, int(zmq.POLLIN))]
        kinds = tuple(kinds)
        for kind in kinds:
            self.socket.subscribe(codec.prefix(kind))
        for sender in publishers_of(address, kinds) if senders is None else senders:
            self.socket.connect(address.endpoint(sender))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Any]:
        while True:
            if envelope := self.receive():
                yield envelope.body

    def receive(self, timeout: float | None = None) -> Envelope[Any] | None:
        """The next message, or None after `timeout` seconds."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while deadline is None or self.socket.poll(max(0, round(1000 * (deadline - time.monotonic())))):
            if envelope := self._accept(self.socket.recv()):
                return envelope
            if deadline is not None and time.monotonic() > deadline:
                break
        return None

    def drain(self, skip: bool = False, eager: bool = False) -> list[Received]:
        """The frames that are waiting, each with its envelope. With `skip`, only the newest of a skippable topic.

        `eager` is for a caller who knows that a frame is likely. Afterwards, `is_drained` says whether none was left.
        """
        received: list[Received] = []
        self.is_drained = not (eager or poll(self._polled, 0))
        for _ in range(0 if self.is_drained else QUEUE_LENGTH):
            try:
                frame = self.socket.recv(_NOBLOCK)
            except zmq.Again:
                self.is_drained = not poll(self._polled, 0)
                break
            if envelope := self._accept(frame):
                received.append((frame, envelope))
            if not poll(self._polled, 0):  # cheaper than an exception
                self.is_drained = True
                break
        return self._newest(received) if skip and len(received) > 1 else received

    def close(self) -> None:
        self.socket.close()

    def _accept(self, frame: bytes) -> Envelope[Any] | None:
        try:
            envelope = codec.decode(frame)
        except codec.DecodeError as error:
            self.counts[error.kind] += 1
            return None
        stream, mark = (envelope.sender, type(envelope.body)), (envelope.sequence, envelope.time_ns)
        last = self._last.get(stream)
        if last is None:
            if len(self._last) >= MAX_STREAMS:
                self._last.clear()
        elif last == mark:  # a latched value, sent again for somebody else
            return None
        elif envelope.sequence > last[0] + 1:
            self.counts["missed"] += min(envelope.sequence - last[0] - 1, 2**31)
        self._last[stream] = mark
        return envelope

    def _newest(self, received: list[Received]) -> list[Received]:
        newest = {type(envelope.body): envelope for _, envelope in received}
        kept = [
            (frame, envelope)
            for frame, envelope in received
            if type(envelope.body) not in _SKIPPABLE or newest[type(envelope.body)] is envelope
        ]
        if len(kept) < len(received):
            self.counts["skipped"] += len(received) - len(kept)
        return kept


def publishers_of(address: Address, kinds: Iterable[type[Message]]) -> list[str]:
    """Only those that this robot runs, since ZeroMQ would keep trying to connect to the others."""
    names = {name for kind in kinds for name in BY_TYPE[kind].publishers}
    roster = address.roster()
    if roster is None:
        return sorted(names - set(EVERY_PROCESS))
    processes, guests = roster
    return [name for name in processes if name in names or names >= set(EVERY_PROCESS)] + guests
