"""Checksums, and the splitting of byte streams into lines or frames."""

from collections.abc import Callable

MAX_LINE_BYTES = 1024


class Crc8:
    """An eight-bit cyclic redundancy check, with a start of zero and no final XOR."""

    def __init__(self, polynomial: int, reflected: bool = False) -> None:
        table = list(range(256))
        for _ in range(8):
            if reflected:
                table = [value >> 1 ^ polynomial * (value & 1) for value in table]
            else:
                table = [(value << 1 & 0xFF) ^ polynomial * (value >> 7) for value in table]
        self.table = bytes(table)

    def __call__(self, data: bytes) -> int:
        crc, table = 0, self.table
        for byte in data:
            crc = table[crc ^ byte]
        return crc


class LineSplitter:
    """Keeps at most one unfinished line, of bounded length."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, rest = (self.pending + data).split(b"\n")
        self.pending = rest[-MAX_LINE_BYTES:]
        return [line.strip() for line in lines]


def split_frames(
    data: bytes, header: bytes, judge: Callable[[bytes, int], int | None]
) -> tuple[list[bytes], int, bytes]:
    """The good frames, the number of bad ones, and the bytes to keep for the next call.

    `judge` takes the data and the offset of a header. It returns where that frame ends, 0 if it is bad, or None if it
    is not all there yet.
    """
    frames, bad, at = list[bytes](), 0, 0
    while (start := data.find(header, at)) >= 0:
        if (end := judge(data, start)) is None:
            return frames, bad, data[start:]
        if end:
            frames.append(data[start:end])
        bad, at = bad + (not end), end or start + 1
    return frames, bad, data[max(at, len(data) - len(header) + 1) :]
