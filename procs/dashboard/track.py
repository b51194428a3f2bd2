"""Where the robot has been, in the map frame, as it believed at the time."""

import math

from protocol.geometry import Point

STEP = 0.05
JUMP = 1.0
MAX_POINTS = 10_000


class Track:
    """A None among the `points` is a jump. The list only grows within one `edition`."""

    def __init__(self) -> None:
        self.points: list[Point | None] = []
        self.edition = 0
        self.length = 0.0

    def add(self, x: float, y: float) -> None:
        last = self.points[-1] if self.points else None
        step = math.dist(last, (x, y)) if last else 0.0
        if last and step < STEP:
            return
        if step > JUMP:
            self.points.append(None)
        else:
            self.length += step
        self.points.append((round(x, 3), round(y, 3)))
        if len(self.points) > MAX_POINTS:
            del self.points[: MAX_POINTS // 4]
            self.edition += 1
