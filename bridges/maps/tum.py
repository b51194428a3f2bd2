"""TUM trajectories: `t x y z qx qy qz qw`, one pose a line."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from protocol.clock import SECOND


def tum_lines(times_ns: Iterable[int] | np.ndarray, poses: Iterable[Sequence[float]] | np.ndarray) -> bytes:
    """`poses` are rows of x, y, theta. There is no header, so results can be joined."""
    rows = poses.tolist() if isinstance(poses, np.ndarray) else poses
    return "".join(_line(int(time_ns), *pose) for time_ns, pose in zip(times_ns, rows, strict=True)).encode()


def _line(time_ns: int, x: float, y: float, theta: float) -> str:
    # In integers, since a float loses the nanoseconds of a Unix time.
    seconds, fraction = divmod(abs(time_ns), SECOND)
    stamp = f"{'-' if time_ns < 0 else ''}{seconds}.{fraction:09d}"
    return f"{stamp} {x:.5f} {y:.5f} 0 0 0 {math.sin(theta / 2):.7f} {math.cos(theta / 2):.7f}\n"
