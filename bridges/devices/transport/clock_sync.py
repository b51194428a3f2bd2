"""When the bytes of a steady stream were sent, which after a stall is long before they are read."""

from protocol.clock import MILLISECOND, SECOND

SHORTEST_WINDOW_NS, LONGEST_WINDOW_NS = 50 * MILLISECOND, SECOND
LEAST_READS = 3
BREAK_NS = 150 * MILLISECOND
STALL_NS = 180 * MILLISECOND
PRIOR_NS = SECOND // 4  # the weight of the nominal rate, which is gone after a second
MEMORY_NS = 10 * SECOND
FASTEST = 3  # times the nominal rate; bytes that come faster were waiting somewhere
MAX_LAG_NS = 2 * SECOND
DRIFT = 0.01  # how much slower than ours a board's clock may run


class _Window:
    """The least lag of a run of reads."""

    def __init__(self) -> None:
        self.reads = self.least_lag_ns = self._opened_ns = self._closed_ns = 0

    def add(self, lag_ns: int, now_ns: int) -> None:
        if not self.reads:
            self._opened_ns, self.least_lag_ns = now_ns, lag_ns
        self.reads, self.least_lag_ns, self._closed_ns = self.reads + 1, min(self.least_lag_ns, lag_ns), now_ns

    def spans(self, duration_ns: float) -> bool:
        return self.reads >= LEAST_READS and self._closed_ns - self._opened_ns >= duration_ns


class StreamClock:
    """Counts bytes at a measured rate, and keeps the count as late as the promptest recent read allows.

    A backlog therefore keeps its old times. A lag that outlasts the backlog means that bytes were lost.
    """

    def __init__(self, byte_ns: float) -> None:
        self.byte_ns = byte_ns
        self.time_ns = 0  # of the newest byte
        self._started = False
        self._nominal_ns, self._total_ns, self._total_bytes = byte_ns, 0.0, 0.0
        self._read_ns = self._from_ns = self._bytes = 0
        self._window, self._late = _Window(), _Window()
        self._in_doubt = self._stalled = False

    def advance(self, count: int, now_ns: int) -> bool:
        """Takes in `count` bytes read at `now_ns`. True if the stream has just proved to have a break in it."""
        if not self._started:
            self._started = count > 0
            self.time_ns = self._from_ns = self._read_ns = now_ns
            return False
        self._stalled, self._read_ns = self._stalled or now_ns - self._read_ns > STALL_NS, now_ns
        self.time_ns = min(self.time_ns + round(count * self.byte_ns), now_ns)
        self._bytes += count
        self._window.add(lag_ns := now_ns - self.time_ns, now_ns)
        if lag_ns <= BREAK_NS:
            self._late.reads = 0
        else:
            self._late.add(lag_ns, now_ns)
            if self._late.spans(SHORTEST_WINDOW_NS):
                self._catch_up(self._late.least_lag_ns)
                return True
        # The better the rate is known, the longer the count can run by itself while the machine is busy.
        window_ns = max(LONGEST_WINDOW_NS * self._total_ns / MEMORY_NS, SHORTEST_WINDOW_NS)
        if self._late.reads:
            return False
        if self._total_ns < PRIOR_NS and now_ns - self._from_ns >= SHORTEST_WINDOW_NS:
            self._catch_up(lag_ns)  # the nominal rate may be far off, and then the lag grows with each read
        elif self._window.spans(SHORTEST_WINDOW_NS if self._in_doubt else window_ns):
            self._catch_up(self._window.least_lag_ns)
        return False

    def doubt(self) -> None:
        """Bytes have been lost, so the count is behind: set it right soon."""
        if not self._in_doubt:
            self._window, self._in_doubt = _Window(), True

    def _catch_up(self, lag_ns: int) -> None:
        self.time_ns += lag_ns
        # With no sign of lost bytes, a lag means that the rate is wrong.
        backlog = self.time_ns - self._from_ns < self._bytes * self._nominal_ns / FASTEST
        if not (self._in_doubt or self._stalled or backlog):
            self._learn_rate()
        self._open_window()

    def _learn_rate(self) -> None:
        keep = MEMORY_NS / max(self._total_ns, MEMORY_NS)
        self._total_ns = keep * self._total_ns + self.time_ns - self._from_ns
        self._total_bytes = keep * self._total_bytes + self._bytes
        prior_ns = max(PRIOR_NS - self._total_ns / 4, 0)
        self.byte_ns = (self._total_ns + prior_ns) / max(self._total_bytes + prior_ns / self._nominal_ns, 1)

    def _open_window(self) -> None:
        self._window, self._late, self._in_doubt = _Window(), _Window(), False
        self._from_ns, self._bytes, self._stalled = self.time_ns, 0, False


class BoardClock:
    """Turns a board's own milliseconds into our time, by the promptest line so far."""

    def __init__(self) -> None:
        self._board_ms: int | None = None
        self._time_ns = 0

    def restarted(self, board_ms: int) -> bool:
        """Ask before `stamp`. Readings from before a restart cannot be compared with those after."""
        return self._board_ms is not None and board_ms < self._board_ms

    def stamp(self, board_ms: int, now_ns: int) -> int:
        if self._board_ms is None or self.restarted(board_ms):
            self._time_ns = now_ns
        else:
            self._time_ns = min(self._time_ns + round((board_ms - self._board_ms) * MILLISECOND * (1 + DRIFT)), now_ns)
        self._board_ms = board_ms
        # A board whose clock has stopped must not leave its readings ever further behind.
        self._time_ns = max(self._time_ns, now_ns - MAX_LAG_NS)
        return self._time_ns
