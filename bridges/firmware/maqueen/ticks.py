"""Wheel travel from a 16-bit encoder count."""


class TickWheel:
    """The count may wrap either way, and must be read before it has moved by 32767."""

    def __init__(self, wheel_mm: int, ticks_per_turn: int) -> None:
        self._circumference, self._ticks_per_turn = wheel_mm * 355000 // 113, ticks_per_turn
        self._count: int | None = None
        self._rest = 0

    def travel(self, count: int, direction: int = 1) -> int:
        """Micrometres since the last call. For a counter that only counts up, give the commanded `direction`."""
        ticks = 0 if self._count is None else (count - self._count + 32768) % 65536 - 32768
        self._count = count
        travel, self._rest = divmod(direction * ticks * self._circumference + self._rest, self._ticks_per_turn)
        return travel
