"""Where the robot has been, in the map frame, as it believed at the time."""

import contextlib
import math
import struct
from pathlib import Path

from protocol.geometry import Point

TRACK_FILE = "dashboard.track"
STEP = 0.05  # metres between points
JUMP = 1.0  # metres; after a longer step the robot was carried, or found itself elsewhere
MAX_POINTS = 10_000
_RECORD = struct.Struct("<3d")  # x, y and the length so far; NaN for a jump


class DrivenTrack:
    """A polyline of bounded length. A None among the `points` is a jump. The list only grows within one `edition`.

    `file` lasts as long as the run, and carries the track across a restart. The track does without it on a full disk.
    """

    def __init__(self, file: Path | None = None) -> None:
        self.points: list[Point | None] = []
        self.edition = 0
        self.length = 0.0
        self._file = file
        data = file.read_bytes() if file and file.exists() else b""
        for x, y, length in _RECORD.iter_unpack(data[: len(data) - len(data) % _RECORD.size]):
            self.points.append(None if math.isnan(x) else (x, y))
            self.length = length
        self._store(self.points, "wb")

    def add(self, x: float, y: float) -> None:
        last = self.points[-1] if self.points else None
        step = math.dist(last, (x, y)) if last else 0.0
        if last and step < STEP:
            return
        new: list[Point | None] = [(round(x, 3), round(y, 3))]
        if step > JUMP:
            new.insert(0, None)
        else:
            self.length += step
        self.points += new
        self._store(new, "ab")
        if len(self.points) > MAX_POINTS:
            del self.points[: MAX_POINTS // 4]
            self.edition += 1
            self._store(self.points, "wb")

    def _store(self, points: list[Point | None], mode: str) -> None:
        if self._file:
            with contextlib.suppress(OSError), self._file.open(mode) as file:
                file.write(b"".join(_RECORD.pack(*(point or (math.nan, math.nan)), self.length) for point in points))
