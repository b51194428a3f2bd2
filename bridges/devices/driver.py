"""What every device driver is: bytes and time in, messages and writes out, and no I/O of its own."""

from collections import Counter
from collections.abc import Sequence

from protocol.clock import SECOND
from protocol.messages import Message
from protocol.messages.system import Facts
from protocol.node import Outputs
from protocol.ports import Port, PortRest, PortWrite


class Driver:
    """Sets `heard_ns` whenever the device has said something valid; `DeviceNode` judges its health from that."""

    subscribes: tuple[type[Message], ...] = ()  # what `on_message` is given
    title = "device"  # as it is named to the user
    essential = True  # whether the run fails if the device is never heard
    polls = True  # false if it needs no prompt ticks once the device streams, which saves wake-ups
    start_patience_ns = 10 * SECOND
    silence_patience_ns = SECOND * 3 // 4

    def __init__(self, port: Port) -> None:
        self.port = port
        self.counts: Counter[str] = Counter()
        self.heard_ns: int | None = None
        self.complaint = ""  # what the device itself says is wrong

    def opened(self, now_ns: int) -> Outputs:
        """The port is open, perhaps again: start afresh."""
        return ()

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        raise NotImplementedError

    def tick(self, now_ns: int) -> Outputs:
        """Called 20 times a second while the port is open, and less often while it streams unless it `polls`."""
        return ()

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        return ()

    def lost(self, now_ns: int) -> Outputs:
        """The device has fallen silent, or its port has closed."""
        return ()

    def stop(self, now_ns: int) -> Outputs:
        """The run ends, or the device is to rest. After a rest, `opened` is called again."""
        return (self.write(self.port.farewell),) if self.port.farewell else ()

    def facts(self) -> Facts:
        return {}

    def warnings(self) -> Sequence[str]:
        """Its doubts about what it has published, for the run's summary."""
        return ()

    def write(self, data: bytes) -> PortWrite:
        return PortWrite(self.port.name, data)

    def rest(self, until_ns: int) -> PortRest:
        """Waking for every few bytes of a stream would cost more than all the parsing."""
        return PortRest(self.port.name, until_ns)
