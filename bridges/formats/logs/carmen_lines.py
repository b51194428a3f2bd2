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

ReadNumbers = Callable[[str], np.ndarray]


class LaserLine(NamedTuple):
    time_ns: int
    ranges: np.ndarray
    first_angle: float
    step: float
    range_max: float
    laser: Transform
    robot: Transform


def floats_in(text: str) -> np.ndarray:
    """A number too large for a float32 becomes infinite."""
    numbers = np.array(list(map(float, text.split())))
    numbers[np.abs(numbers) > np.finfo(np.float32).max] *= np.inf
    return numbers


def _flaser(text: str, read: ReadNumbers = floats_in) -> LaserLine:
    numbers, time_ns = _split(text, read)
    ranges = _ranges(numbers, 0)
    count = len(ranges)
    step = math.pi / (count - count % 2)
    return LaserLine(
        time_ns, ranges, -math.pi / 2, step, _FLASER_RANGE_MAX, *_poses(numbers[1 + count :].tolist(), (6,))
    )


def _robot_laser(text: str, read: ReadNumbers = floats_in) -> LaserLine:
    numbers, time_ns = _split(text, read)
    ranges = _ranges(numbers, 7)
    first, field_of_view, step, range_max = numbers[1:5].tolist()
    if not (abs(first) < 7 and 0 < abs(step) * (len(ranges) - 1) < 7 and 0 <= range_max < _MAX_COORDINATE):
        raise ValueError("impossible angles or range")
    # The step is written with six decimals, and the field of view gives it more exactly.
    if abs((exact := field_of_view / (len(ranges) - 1)) - step) < 1e-6:
        step = exact
    remissions, *rest = numbers[8 + len(ranges) :].tolist()
    if not 0 <= remissions <= len(rest):
        raise ValueError("wrong number of remissions")
    # Older loggers leave out the last field, the turn axis.
    poses = _poses(rest[int(remissions) :], (10, 11))
    return LaserLine(time_ns, ranges, first, step, range_max or _FLASER_RANGE_MAX, *poses)


# Each takes the line and, for speed, another way to read its numbers.
PARSERS: dict[str, Callable[..., LaserLine]] = {"ROBOTLASER1": _robot_laser, "FLASER": _flaser}


def _split(text: str, read: ReadNumbers) -> tuple[np.ndarray, int]:
    """The numbers between the line's name and its stamp, and the stamp."""
    _, rest = text.split(None, 1)
    numbers, stamp, _host, logger_stamp = rest.rsplit(None, 3)
    # A line that was cut short ends in the host's name, where a number belongs.
    float(logger_stamp)
    if not abs(float(stamp)) < _MAX_STAMP_S:
        raise ValueError("an impossible stamp")
    return read(numbers), int(Decimal(stamp) * SECOND)


def _ranges(numbers: np.ndarray, count_at: int) -> np.ndarray:
    room = numbers.size - count_at - 1
    if room < 0 or not 2 <= (count := numbers.item(count_at)) <= min(MAX_BEAMS, room):
        raise ValueError("wrong number of ranges")
    return numbers[count_at + 1 : count_at + 1 + int(count)].astype(np.float32)


def _poses(numbers: list[float], lengths: tuple[int, ...]) -> tuple[Transform, Transform]:
    """The laser's and the robot's."""
    if len(numbers) not in lengths or not sum(map(abs, numbers[:6])) < _MAX_COORDINATE:
        raise ValueError("wrong number of fields, or an impossible pose")
    return (numbers[0], numbers[1], numbers[2]), (numbers[3], numbers[4], numbers[5])
