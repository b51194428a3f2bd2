"""TUM trajectories: `t x y z qx qy qz qw`, one pose a line."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from config.text import read_text
from protocol.clock import SECOND
from protocol.errors import InputError

MAX_TUM_BYTES = 2**28


def tum_lines(times_ns: Iterable[int] | np.ndarray, poses: Iterable[Sequence[float]] | np.ndarray) -> bytes:
    """`poses` are rows of x, y, theta. There is no header, so results can be joined."""
    rows = poses.tolist() if isinstance(poses, np.ndarray) else poses
    return "".join(_line(int(time_ns), *pose) for time_ns, pose in zip(times_ns, rows, strict=True)).encode()


def read_tum(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The times in nanoseconds, and rows of x, y, theta."""
    times_ns, poses = [], []
    for number, line in enumerate(read_text(path, MAX_TUM_BYTES).splitlines(), start=1):
        if words := line.partition("#")[0].split():
            try:
                time, x, y, _, _, _, qz, qw = map(float, words)
                if not abs(time) + abs(x) + abs(y) + abs(qz) + abs(qw) < 9e9:
                    raise ValueError
            except ValueError:
                raise InputError(f"{path}, line {number}: expected the 8 numbers t x y z qx qy qz qw") from None
            times_ns.append(int(Decimal(words[0]) * SECOND))
            poses.append((x, y, 2 * math.atan2(qz, qw)))
    return np.array(times_ns, np.int64), np.array(poses).reshape(-1, 3)


def _line(time_ns: int, x: float, y: float, theta: float) -> str:
    # In integers, since a float loses the nanoseconds of a Unix time.
    seconds, fraction = divmod(abs(time_ns), SECOND)
    stamp = f"{'-' if time_ns < 0 else ''}{seconds}.{fraction:09d}"
    return f"{stamp} {x:.5f} {y:.5f} 0 0 0 {math.sin(theta / 2):.7f} {math.cos(theta / 2):.7f}\n"
