"""The two CARMEN messages that hold a scan with its odometry. Parsers raise `ValueError` for a bad line."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from protocol.clock import SECOND
from protocol.geometry import Transform
from protocol.messages.sensing import MAX_BEAMS

_MAX_STAMP_S = 9e9
_MAX_COORDINATE = 1e7
_FLASER_RANGE_MAX = 80.0  # the lasers of this format reach no further, whatever else marks no return


class LaserLine(NamedTuple):
    time_ns: int
    ranges: np.ndarray
    first_angle: float
    step: float
    range_max: float
    laser: Transform
    robot: Transform


def _flaser(words: list[str]) -> LaserLine:
    ranges = _ranges(words, 1)
    count = len(ranges)
    tail = _tail(words, 2 + count, 6)
    step = math.pi / (count - count % 2)
    return LaserLine(_stamp(tail[6]), ranges, -math.pi / 2, step, _FLASER_RANGE_MAX, _pose(tail[:3]), _pose(tail[3:6]))


def _robot_laser(words: list[str]) -> LaserLine:
    ranges = _ranges(words, 8)
    first, field_of_view, step, range_max = map(float, words[2:6])
    if not (abs(first) < 7 and 0 < abs(step) * (len(ranges) - 1) < 7 and 0 <= range_max < _MAX_COORDINATE):
        raise ValueError("impossible angles or range")
    # The step is written with six decimals, and the field of view gives it more exactly.
    if abs((exact := field_of_view / (len(ranges) - 1)) - step) < 1e-6:
        step = exact
    end = 9 + len(ranges)
    remissions = int(words[end]) if end < len(words) else -1
    if remissions < 0:
        raise ValueError("no count of remissions")
    tail = _tail(words, end + 1 + remissions, 11)
    range_max = range_max or _FLASER_RANGE_MAX
    return LaserLine(_stamp(tail[11]), ranges, first, step, range_max, _pose(tail[:3]), _pose(tail[3:6]))


PARSERS: dict[str, Callable[[list[str]], LaserLine]] = {"ROBOTLASER1": _robot_laser, "FLASER": _flaser}


def _ranges(words: list[str], count_at: int) -> np.ndarray:
    count = int(words[count_at]) if count_at < len(words) else 0
    if not 2 <= count <= min(MAX_BEAMS, len(words) - count_at - 1):
        raise ValueError("wrong number of ranges")
    return np.array(words[count_at + 1 : count_at + 1 + count], np.float32)


def _tail(words: list[str], start: int, numbers: int) -> list[str]:
    """So many numbers, then the stamp, the host and the logger's stamp. The host shows that the stamp is whole."""
    tail = words[start:]
    if not numbers + 2 <= len(tail) <= numbers + 3:
        raise ValueError("wrong number of fields")
    return tail


def _pose(words: list[str]) -> Transform:
    x, y, theta = map(float, words)
    if not abs(x) + abs(y) + abs(theta) < _MAX_COORDINATE:
        raise ValueError("impossible pose")
    return x, y, theta


def _stamp(word: str) -> int:
    if not abs(float(word)) < _MAX_STAMP_S:
        raise ValueError("impossible stamp")
    return int(Decimal(word) * SECOND)
