"""Measures a process from outside."""

import contextlib
import time
from collections import deque

import psutil

MEMORY_S = 10.0


class ResourceMonitor:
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
