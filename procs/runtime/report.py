"""What a supervisor says of its run: while it goes, to `status`, and at its end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from protocol.messages import Heartbeat, MissionStatus, MotorStatus, Pose2D

Outcome = Literal["done", "failed", "duration", "down", "interrupted"]
# A count whose name holds one of these words is of something that was lost.
_DROP_WORDS = ("malformed", "oversized", "unknown_version", "missed", "skipped", "stalled", "stale", "drop")


class Progress(NamedTuple):
    elapsed_s: float  # since all were ready
    starting: bool
    waiting_for: list[str]
    mission: MissionStatus | None
    motor: MotorStatus | None
    pose: Pose2D | None
    dashboard: str | None


OnProgress = Callable[[Progress], None]
OnNotice = Callable[[str, str, bool], None]  # a process's name, a line of text, and whether it is a warning


@dataclass(frozen=True)
class Result:
    outcome: Outcome
    reason: str
    exit_status: int
    mission: MissionStatus | None
    duration_s: float
    startup_s: float
    processes: dict[str, dict[str, Any]]


def drops_in(counts: dict[str, int]) -> int:
    return sum(_dropped(counts).values())


def _dropped(counts: dict[str, int]) -> dict[str, int]:
    return {name: count for name, count in counts.items() if count and any(word in name for word in _DROP_WORDS)}


def describe(heartbeat: Heartbeat, counts: dict[str, int]) -> dict[str, Any]:
    handlers = {
        name: {"calls": calls, "total_s": round(total_s, 6), "longest_ms": round(1000 * longest_s, 3)}
        for name, (calls, total_s, longest_s) in heartbeat.handlers.items()
    }
    return {
        "rate_in_hz": round(heartbeat.rate_in_hz, 1),
        "rate_out_hz": round(heartbeat.rate_out_hz, 1),
        "latency_ms": round(heartbeat.latency_ms[0], 2),
        "worst_latency_ms": round(heartbeat.latency_ms[1], 2),
        "drops": drops_in(counts),
        "dropped": _dropped(counts),
        "counts": counts,
        "facts": heartbeat.facts,
        "handlers": handlers,
        "warnings": list(heartbeat.warnings),
    }
