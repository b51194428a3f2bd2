"""What a supervisor says of its run: while it goes, to `status`, and at its end."""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import psutil

from protocol.messages import Heartbeat, MissionStatus, MotorStatus, Pose2D

Outcome = Literal["done", "failed", "duration", "down", "interrupted"]
# A count whose name holds one of these words is of something that was lost.
_DROP_WORDS = ("malformed", "oversized", "unknown_version", "missed", "skipped", "stalled", "stale", "drop")
MEMORY_S = 10.0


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
    }


class Meter:
    """The CPU time and memory of one process, through all its lives."""

    def __init__(self) -> None:
        self._process: psutil.Process | None = None
        self._earlier_s = self._now_s = 0.0
        self._samples = deque([(time.monotonic(), 0.0)], maxlen=3)
        self._memory_mb, self._memory_due = 0.0, 0.0

    def sample(self, pid: int | None) -> None:
        with contextlib.suppress(psutil.Error):
            if pid != (self._process.pid if self._process else None):
                self._earlier_s, self._now_s = self._earlier_s + self._now_s, 0.0
                self._process, self._memory_mb, self._memory_due = None, 0.0, 0.0
                self._process = psutil.Process(pid) if pid else None
            if self._process:
                self._now_s = sum(self._process.cpu_times()[:2])
        if time.monotonic() - self._samples[-1][0] >= 1.0:
            self._samples.append((time.monotonic(), self._earlier_s + self._now_s))

    def describe(self, pid: int | None) -> dict[str, float]:
        self.sample(pid)
        now, total_s, (then, total_then_s) = time.monotonic(), self._earlier_s + self._now_s, self._samples[0]
        # Shared pages are split among their users, which takes the kernel some milliseconds to work out.
        if self._process and now >= self._memory_due:
            with contextlib.suppress(psutil.Error):
                memory = self._process.memory_full_info()
                self._memory_mb = getattr(memory, "pss", memory.rss) / 1e6
                age_s = time.time() - self._process.create_time()
                self._memory_due = now + min(age_s / 4, MEMORY_S)  # a young process is still growing
        percent = 100 * (total_s - total_then_s) / max(now - then, 0.1)
        return {"cpu_percent": round(percent, 1), "cpu_s": round(total_s, 2), "memory_mb": round(self._memory_mb, 1)}
