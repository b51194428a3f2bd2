"""The open link's framing, for both ends: `$1 V 200 0 0*CRC` and a line feed."""

VERSION = 1
MAX_LINE = 126  # with its line feed, a line fits the micro:bit's receive ring


def checksum(body: bytes) -> bytes:
    """CRC-16/CCITT-FALSE as four hex digits, a byte at a step and with no table."""
    crc = 0xFFFF
    for byte in body:
        top = crc >> 8 ^ byte
        top ^= top >> 4
        crc = (crc << 8 ^ top << 12 ^ top << 5 ^ top) & 0xFFFF
    return bytes("%04X" % crc, "ascii")


def frame(kind: str, *fields: int | str) -> bytes:
    body = bytes(" ".join([str(field) for field in (VERSION, kind) + fields]), "ascii")
    return b"$" + body + b"*" + checksum(body) + b"\n"


class Splitter:
    """Finds the sound lines in a stream, whatever its chunking."""

    def __init__(self) -> None:
        self.pending = b""
        self.damaged = 0

    def feed(self, data: bytes) -> list[list[bytes]]:
        """The words of each line, its version first."""
        lines = (self.pending + data).split(b"\n")
        self.pending = lines.pop()[-MAX_LINE:]
        sound = []
        for line in lines:
            line = line[-MAX_LINE:].rstrip()
            start = line.rfind(b"$")
            body = line[start + 1 : -5]
            if start >= 0 and line[-5:].upper() == b"*" + checksum(body):
                sound.append(body.split())
            elif line:
                self.damaged += 1
        return sound
