"""Estimates the time between scans, from stamps that jitter, repeat and step back."""

from collections import Counter

from protocol.clock import SECOND

MAX_DT = 0.5  # seconds; no speed is carried on for longer
FIRST_PERIOD_S, SHORTEST_PERIOD_S, LONGEST_PERIOD_S = 0.1, 0.001, 2.0
CLOCK_JUMP_S = 60
FIRST_INTERVALS = 20  # the length of the running mean
OUTLIER_PERIODS = 3  # a longer interval enters the mean as this many periods
SHORTEST_GAP_S, MOST_MISSING = 1.0, 5  # stamps that come in bursts leave shorter gaps, with nothing missing
LATE_SHARE = 0.2  # of a period; a stamp is more often late than a scan is missing


class ScanPeriodEstimator:
    def __init__(self, counts: Counter[str]) -> None:
        self.period = FIRST_PERIOD_S
        self.elapsed = 0.0  # seconds between the last two stamps, as they stand
        self._counts, self._intervals = counts, 0
        self._time_ns: int | None = None

    @property
    def missing(self) -> int:
        """How many scans a gap before the last one has swallowed, up to a limit."""
        if self.elapsed < SHORTEST_GAP_S or self._intervals <= FIRST_INTERVALS // 4:
            return 0
        return min(max(round(self.elapsed / self.period) - 2, 0), MOST_MISSING)

    def periods_until(self, time_ns: int) -> float:
        """The time since the last scan, in scan periods."""
        before, self._time_ns = self._time_ns, time_ns
        if before is None:
            return 1.0
        self.elapsed = seconds = (time_ns - before) / SECOND
        if seconds <= 0:
            self._counts["stamps_backwards" if seconds else "stamps_repeated"] += 1
            return 1.0
        if seconds > CLOCK_JUMP_S:
            self._counts["stamp_jumps"] += 1
            return 1.0
        seconds = min(max(seconds, SHORTEST_PERIOD_S), LONGEST_PERIOD_S)
        self._intervals += 1
        if self._intervals <= FIRST_INTERVALS:  # stamps come in bursts, so no single interval can be trusted
            self.period += (seconds - self.period) / self._intervals
            return 1.0
        self.period += (min(seconds, OUTLIER_PERIODS * self.period) - self.period) / FIRST_INTERVALS
        return max(1.0, round(min(seconds, MAX_DT) / self.period - LATE_SHARE))
