"""TUM trajectories: `t x y z qx qy qz qw`, one pose a line."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from protocol.clock import SECOND
from protocol.config.text import read_text
from protocol.errors import InputError

MAX_TUM_BYTES = 2**28
_LINES_A_BATCH = 4096


def tum_lines(times_ns: Iterable[int] | np.ndarray, poses: Iterable[Sequence[float]] | np.ndarray) -> bytes:
    """`poses` are rows of x, y, theta. There is no header, so results can be joined."""
    times = np.asarray(times_ns if isinstance(times_ns, np.ndarray) else list(times_ns), np.int64)
    rows = np.asarray(poses if isinstance(poses, np.ndarray) else list(poses), float).reshape(len(times), 3)
    batches = (slice(start, start + _LINES_A_BATCH) for start in range(0, len(times), _LINES_A_BATCH))
    return b"".join(_lines(times[batch], rows[batch]) for batch in batches)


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


def _lines(times_ns: np.ndarray, poses: np.ndarray) -> bytes:
    # In integers, since a float loses the nanoseconds of a Unix time.
    fields = np.empty((len(poses), 7), object)
    fields[:, 0] = np.where(times_ns < 0, "-", "")
    fields[:, 1], fields[:, 2] = np.divmod(np.abs(times_ns), SECOND)
    fields[:, 3:] = np.column_stack([poses[:, :2], np.sin(poses[:, 2] / 2), np.cos(poses[:, 2] / 2)])
    return ("%s%d.%09d %.5f %.5f 0 0 0 %.7f %.7f\n" * len(poses) % tuple(fields.ravel().tolist())).encode()
