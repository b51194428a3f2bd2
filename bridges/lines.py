"""Cuts a stream of text into lines."""

MAX_LINE_BYTES = 1024


class LineSplitter:
    """Keeps at most one unfinished line, of bounded length."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, rest = (self.pending + data).split(b"\n")
        self.pending = rest[-MAX_LINE_BYTES:]
        return [line.strip() for line in lines]
