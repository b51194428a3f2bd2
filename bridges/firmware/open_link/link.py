"""The board's end of the open link: the host's latest command, for as long as the host keeps repeating it."""

from collections.abc import Callable

from bridges.firmware.open_link.lines import VERSION, Splitter, frame

TIMEOUT_MS = 300
CLOCK_MASK = 0x3FFFFFFF  # MicroPython's millisecond clock wraps here
WHEEL_WRAP_UM = 65536000
_FIELDS = {b"V": 3, b"S": 2, b"M": 3}
_LARGEST = 99999


class Link:
    """`command` is a kind and its numbers, or None while no host speaks. `fault` is reported once a second."""

    def __init__(self, name: str, write: Callable[[bytes], object]) -> None:
        self.command: tuple[bytes, list[int]] | None = None
        self.fault = ""
        self._name, self._write, self._splitter = name, write, Splitter()
        self._heard_ms, self._second = 0, -1

    def send(self, kind: str, *fields: int | str) -> None:
        self._write(frame(kind, *fields))

    def poll(self, now: int, data: bytes) -> None:
        if (now - self._heard_ms) & CLOCK_MASK >= TIMEOUT_MS:
            self.command = None
        # A stray 03 byte must not end the program, but this is how mpremote and microfs ask for the REPL.
        if not self.command and b"\r\x03" in self._splitter.pending[-1:] + data:
            raise KeyboardInterrupt
        for words in self._splitter.feed(data):
            try:
                numbers = [int(word) for word in words[2:]]
                if (
                    int(words[0]) == VERSION
                    and len(numbers) == _FIELDS[words[1]]
                    and max(map(abs, numbers)) <= _LARGEST
                ):
                    self.command, self._heard_ms = (words[1], numbers), now
            except (ValueError, LookupError):
                pass
        if now // 1000 != self._second:
            self._second = now // 1000
            self.send("I", self._name)
            if self.fault:
                self.send("E", self.fault)
