"""What the drivers of all boards on the open link share: its version, its faults, its clock and MicroPython's REPL."""

from bridges.devices.driver import Driver
from bridges.devices.open_link.codec import Decoder, Fault, Identity, Line
from bridges.devices.transport.clock_sync import BoardClock
from protocol.messages.system import Facts
from protocol.node import Notice, Output, Outputs

REPL_SIGNS = (b">>> ", b"Traceback (most")
TAIL_BYTES = max(map(len, REPL_SIGNS))
IN_REPL = "its program has stopped and it is at MicroPython's prompt; reset it"


class LinkDriver(Driver):
    """Subclasses act on the other lines, in `on_line`."""

    board_name = ""
    _fault = ""

    def opened(self, now_ns: int) -> Outputs:
        self._decoder, self.clock, self._tail = Decoder(self.counts), BoardClock(), b""
        return ()

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        outputs: list[Output] = []
        for line in self._decoder.feed(data):
            self.heard_ns, self.complaint = now_ns, ""
            if isinstance(line, Identity):
                self.board_name = line.name
            elif not isinstance(line, Fault):
                outputs += self.on_line(line, now_ns)
            elif line.text != self._fault:
                self._fault = line.text
                outputs.append(Notice(f"the {self.title} reports: {line.text}", warning=True))
        if (version := self._decoder.other_version) is not None:
            self.complaint = f"it speaks version {version} of the open link, which this release does not"
        text = self._tail + data
        self._tail = text[-TAIL_BYTES:]
        if any(sign in text[text.rfind(b"$") + 1 :] for sign in REPL_SIGNS):
            self.heard_ns, self.complaint, self._tail = None, IN_REPL, b""
            outputs += self.lost(now_ns)
        return outputs

    def on_line(self, line: Line, now_ns: int) -> Outputs:
        raise NotImplementedError

    def facts(self) -> Facts:
        return {f"{self.port.name}_board": self.board_name} if self.board_name else {}
