"""Time is integer monotonic nanoseconds. Only runners and clients read the clock."""

from time import monotonic_ns as now_ns

SECOND = 1_000_000_000
MILLISECOND = 1_000_000

__all__ = ["MILLISECOND", "SECOND", "now_ns", "to_ns"]


def to_ns(seconds: float) -> int:
    return round(seconds * SECOND)
