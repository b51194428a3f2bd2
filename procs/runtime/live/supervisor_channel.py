"""The socket between the supervisor and one child. Either end learns of the other's death when it closes."""

import contextlib
import socket

import msgspec

from protocol.messages import Heartbeat

LIFELINE_VARIABLE = "TANDEMNAV_LIFELINE"
# What the supervisor tells a child.
GO = b"g"
ENDING = b"e"


class Event(msgspec.Struct, frozen=True, tag=True):
    """What a child tells the supervisor, as a line of JSON."""


class Spawned(Event, frozen=True):
    pid: int


class Ready(Event, frozen=True):
    """Built, restored and listening. The supervisor answers `GO` once everybody is."""


class Keepalive(Event, frozen=True):
    """A sign of life between heartbeats. After one that says `resting`, no more come until that ends."""

    resting: bool = False


class HeartbeatEvent(Event, frozen=True):
    heartbeat: Heartbeat


class LogLine(Event, frozen=True):
    text: str
    warning: bool


class Crashed(Event, frozen=True):
    reason: str


class ShutdownEvent(Event, frozen=True):
    """Ends the whole run."""

    reason: str
    exit_status: int = 1


AnyEvent = Spawned | Ready | Keepalive | HeartbeatEvent | LogLine | Crashed | ShutdownEvent
_decoder = msgspec.json.Decoder(AnyEvent)


class SupervisorChannel:
    """Neither end ever blocks: what a stalled supervisor leaves no room for is dropped."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self.socket = connection
        self.closed = False
        self._partial = b""

    def send(self, event: Event) -> None:
        # The newline goes first too, to end a line that was cut short.
        self.send_bytes(b"\n" + msgspec.json.encode(event) + b"\n")

    def send_bytes(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            self.socket.send(data)

    def receive_bytes(self) -> bytes:
        try:
            data = self.socket.recv(2**18)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        self.closed = not data
        return data

    def receive(self) -> list[AnyEvent]:
        *lines, self._partial = (self._partial + self.receive_bytes()).split(b"\n")
        events = []
        for line in filter(None, lines):
            with contextlib.suppress(msgspec.DecodeError):
                events.append(_decoder.decode(line))
        return events
