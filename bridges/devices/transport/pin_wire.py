"""The lines between a driver and the pin server, which stands where another robot has a microcontroller."""

from collections.abc import Iterable
from typing import NamedTuple

FULL = 1000  # duties are thousandths
ALL_LOW = b"D\n"
BURST_NS = 200_000_000  # a command lasts this long, and then every pin goes low
REPORT_NS = 50_000_000
# By the levels before and after, each as 2 A + B: one count forward or back. A change of both is a lost edge.
_STEPS = {(0, 1): 1, (1, 3): 1, (3, 2): 1, (2, 0): 1, (1, 0): -1, (3, 1): -1, (2, 3): -1, (0, 2): -1}


class PinReport(NamedTuple):
    """Counts are running totals. Bit n of `levels` is the level of switch n."""

    left: int = 0
    right: int = 0
    lost_edges: int = 0
    levels: int = 0


class Quadrature:
    """Counts every edge of an encoder's A and B lines."""

    def __init__(self, a: bool, b: bool) -> None:
        self._state = 2 * a + b
        self.count = self.lost = 0

    def edge(self, is_a: bool, rising: bool) -> None:
        bit = 2 if is_a else 1
        before, self._state = self._state, self._state | bit if rising else self._state & ~bit
        self.count += _STEPS.get((before, self._state), 0)
        self.lost += before == self._state  # two like edges in a row


def encode_duties(duties: Iterable[float]) -> bytes:
    """One duty from 0 to 1 for each output pin, in order."""
    return b" ".join([b"D", *(b"%d" % round(duty * FULL) for duty in duties)]) + b"\n"


def decode_duties(line: bytes, pins: int) -> list[float]:
    """Anything but a duty for each pin means that all go low."""
    numbers = _numbers(line, b"D")
    return (
        [duty / FULL for duty in numbers]
        if len(numbers) == pins and all(0 <= duty <= FULL for duty in numbers)
        else [0.0] * pins
    )


def encode_report(report: PinReport) -> bytes:
    return b"R %d %d %d %d\n" % report


def decode_report(line: bytes) -> PinReport | None:
    numbers = _numbers(line, b"R")
    return PinReport(*numbers) if len(numbers) == len(PinReport._fields) else None


def _numbers(line: bytes, letter: bytes) -> list[int]:
    first, *words = line.split(b" ")
    is_sound = first == letter and all(word.removeprefix(b"-").isdigit() and len(word) < 18 for word in words)
    return [int(word) for word in words] if is_sound else []
