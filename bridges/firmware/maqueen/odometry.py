"""Dead reckoning for two wheels. Travel is in micrometres, so that slow wheels lose nothing to rounding."""

from bridges.firmware.navigator.trig import cos, sign, sin

_LAG_MS = 100
_SETTLED_MS = 500  # the speed registers change only every 250 ms, and trail the wheel by as much again


class SpeedWheel:
    """A wheel whose board reports only how fast it turns, late and without a sign."""

    def __init__(self) -> None:
        self.command = self.steady_ms = self._reference = self._speed = 0

    def drive(self, speed: int) -> None:
        self.command = speed
        if abs(speed - self._reference) > abs(self._reference) // 16:
            self._reference, self.steady_ms = speed, 0

    def settled(self) -> bool:
        """Whether the register now tells of the present command."""
        return self.command != 0 and self.steady_ms >= _SETTLED_MS

    def travel(self, elapsed_ms: int, reading: int | None) -> int:
        """The way gone in that time: by the `reading` in mm/s when it can be believed, or else by the command."""
        self.steady_ms = min(self.steady_ms + elapsed_ms, _SETTLED_MS)
        before = self._speed
        if reading is not None and self.settled():
            self._speed = sign(self.command) * reading
        else:
            gap = self.command - before
            self._speed = self.command - sign(gap) * (
                abs(gap) * max(2 * _LAG_MS - elapsed_ms, 0) // (2 * _LAG_MS + elapsed_ms)
            )
        return (before + self._speed) * elapsed_ms // 2


class Odometry:
    def __init__(self, track_mm: int) -> None:
        self._track_mm = track_mm
        self._x = self._y = self._heading = 0  # a thousand times finer than `pose` gives them

    def advance(self, left: int, right: int) -> None:
        turned = (right - left) * 573 // self._track_mm
        midway = (self._heading + turned // 2) // 1000
        self._x += (left + right) * cos(midway) >> 11
        self._y += (left + right) * sin(midway) >> 11
        self._heading = (self._heading + turned) % 3600000

    def pose(self) -> tuple[int, int, int]:
        """In millimetres and tenths of a degree."""
        return self._x // 1000, self._y // 1000, self._heading // 1000
