"""The host's codec for the open link (docs/open-link.md): lines as values, in metres and radians.

It reads and writes both directions, so emulators use it too.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from bridges.firmware.open_link.lines import MAX_LINE, VERSION, Splitter, frame

BAUD = 115200
BOARD_TIMEOUT_S = 0.3
MAX_RANGES = 16
MAX_TEXT = MAX_LINE - 16
_LARGEST = 2**30 - 1  # MicroPython's small integers, and its clock
_WHEEL_WRAP_MM = 2**16


@dataclass(frozen=True, slots=True)
class TwistCommand:
    """Down: m/s forward and left, rad/s counter-clockwise."""

    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0


@dataclass(frozen=True, slots=True)
class Steer:
    """Down, for a car: the rear axle's speed, and the steering angle, left positive."""

    speed: float
    angle: float


@dataclass(frozen=True, slots=True)
class BoardMove:
    """Down: the board's own move by a distance or, if that is zero, an angle. Repeats of an `id` only keep it alive."""

    id: int
    distance: float
    angle: float


@dataclass(frozen=True, slots=True)
class Wheels:
    """Up: each wheel's running travel, which wraps: subtract with `wheel_step`.

    One wheel (a car's only encoder), two (left, right) or four (front left, front right, rear left, rear right).
    """

    board_ms: int
    travel: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Heading:
    """Up: counter-clockwise from any zero. It may wrap at any whole turn."""

    board_ms: int
    angle: float


@dataclass(frozen=True, slots=True)
class Ranges:
    """Up: range k lies at bearing `first + k * step`; +inf is nothing in reach and NaN no reading."""

    board_ms: int
    first: float
    step: float
    ranges: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Switches:
    """Up: bit k of `bumpers` is set while bumper k is pressed, and of `cliffs` while sensor k sees no floor."""

    board_ms: int
    bumpers: int = 0
    cliffs: int = 0
    lifted: bool = False


@dataclass(frozen=True, slots=True)
class Supply:
    """Up: the battery."""

    volts: float


@dataclass(frozen=True, slots=True)
class Identity:
    """Up, once a second: what the board is."""

    name: str


@dataclass(frozen=True, slots=True)
class Fault:
    """Up, while it lasts: a fault in plain words, for the user."""

    text: str


Line = TwistCommand | Steer | BoardMove | Wheels | Heading | Ranges | Switches | Supply | Identity | Fault


def encode(line: Line) -> bytes:
    match line:
        case TwistCommand(forward, left, turn):
            return frame("V", *_milli(forward, left, turn))
        case Steer(speed, angle):
            return frame("S", *_milli(speed, angle))
        case BoardMove(number, distance, angle):
            return frame("M", number, *_milli(distance, angle))
        case Wheels(board_ms, travel):
            return frame("W", board_ms, *(mm % _WHEEL_WRAP_MM for mm in _milli(*travel)))
        case Heading(board_ms, angle):
            return frame("H", board_ms, *_milli(angle))
        case Ranges(board_ms, first, step, ranges):
            return frame("R", board_ms, *_milli(first, step), *map(_range_to_wire, ranges))
        case Switches(board_ms, bumpers, cliffs, lifted):
            return frame("C", board_ms, bumpers, cliffs, int(lifted))
        case Supply(volts):
            return frame("B", *_milli(volts))
        case Identity(text) | Fault(text):
            return frame("I" if isinstance(line, Identity) else "E", _printable(text)[:MAX_TEXT])


def wheel_step(before: float, after: float) -> float:
    """How far a wheel went between two `Wheels` lines."""
    wrap = _WHEEL_WRAP_MM / 1000
    return (after - before + wrap / 2) % wrap - wrap / 2


class Decoder:
    """Bytes in any chunking to lines. What it drops is counted in `counts`, which may be a node's own."""

    def __init__(self, counts: Counter[str] | None = None) -> None:
        self.counts: Counter[str] = Counter() if counts is None else counts
        self.other_version: int | None = None  # set while the other end speaks a version that this one does not
        self._splitter = Splitter()

    def feed(self, data: bytes) -> list[Line]:
        lines = []
        for words in self._splitter.feed(data):
            try:
                if (line := self._parse(words)) is not None:
                    lines.append(line)
            except (ValueError, TypeError):
                self.counts["link_malformed_lines"] += 1
        if self._splitter.damaged:
            self.counts["link_damaged_lines"] += self._splitter.damaged
            self._splitter.damaged = 0
        return lines

    def _parse(self, words: list[bytes]) -> Line | None:
        version, kind, *fields = words
        self.other_version = None if int(version) == VERSION else int(version)
        if self.other_version is not None:
            self.counts["link_other_version_lines"] += 1
            return None
        if kind in (b"I", b"E"):
            return (Identity if kind == b"I" else Fault)(_printable(b" ".join(fields).decode("latin-1")))
        if kind not in _BUILDERS:
            self.counts["link_unknown_lines"] += 1
            return None
        numbers = [int(field) for field in fields]
        if any(abs(number) > _LARGEST for number in numbers):
            raise ValueError("a number is too large")
        return _BUILDERS[kind](*numbers)


def _milli(*values: float) -> list[int]:
    return [round(value * 1000) for value in values]


def _printable(text: str) -> str:
    return "".join(letter if " " <= letter <= "~" and letter not in "$*" else "?" for letter in text)


def _range_to_wire(metres: float) -> int:
    return 0 if metres == math.inf else max(round(metres * 1000), 1) if metres >= 0 else -1


def _wheels(board_ms: int, *travel: int) -> Wheels:
    if len(travel) not in (1, 2, 4):
        raise ValueError("one, two or four wheels")
    return Wheels(board_ms, tuple(mm % _WHEEL_WRAP_MM / 1000 for mm in travel))


def _ranges(board_ms: int, first: int, step: int, *ranges: int) -> Ranges:
    if not 1 <= len(ranges) <= MAX_RANGES:
        raise ValueError("too few or too many ranges")
    metres = tuple(mm / 1000 if mm > 0 else math.inf if mm == 0 else math.nan for mm in ranges)
    return Ranges(board_ms, first / 1000, step / 1000, metres)


def _switches(board_ms: int, bumpers: int, cliffs: int, lifted: int) -> Switches:
    if min(bumpers, cliffs, lifted) < 0:
        raise ValueError("a mask is negative")
    return Switches(board_ms, bumpers, cliffs, bool(lifted))


_BUILDERS: dict[bytes, Callable[..., Line]] = {
    b"V": lambda forward, left, turn: TwistCommand(forward / 1000, left / 1000, turn / 1000),
    b"S": lambda speed, angle: Steer(speed / 1000, angle / 1000),
    b"M": lambda number, distance, angle: BoardMove(number, distance / 1000, angle / 1000),
    b"W": _wheels,
    b"H": lambda board_ms, angle: Heading(board_ms, angle / 1000),
    b"R": _ranges,
    b"C": _switches,
    b"B": lambda millivolts: Supply(millivolts / 1000),
}

STOP = encode(TwistCommand())  # every board obeys it, a car too
