"""When the bytes of a steady stream were sent, which after a stall is long before they are read."""

from protocol.clock import MILLISECOND, SECOND

WINDOW_NS = 50 * MILLISECOND
BREAK_NS = 150 * MILLISECOND
PRIOR_NS = SECOND // 2
MEMORY_NS = 10 * SECOND
MAX_LAG_NS = 2 * SECOND
DRIFT = 0.01  # how much slower than ours a board's clock may run


class StreamClock:
    """Counts bytes at a measured rate, and keeps the count as late as the promptest recent read allows.

    A backlog therefore keeps its old times. A lag that outlasts the backlog means that bytes were lost.
    """

    def __init__(self, byte_ns: float) -> None:
        self.byte_ns = byte_ns
        self.time_ns = 0  # of the newest byte
        self._started = False
        self._total_ns, self._total_bytes = float(PRIOR_NS), PRIOR_NS / byte_ns
        self._window_opened_ns: int | None = None
        self._window_from_ns = self._window_bytes = self._least_lag_ns = 0

    def advance(self, count: int, now_ns: int) -> bool:
        """Takes in `count` bytes read at `now_ns`. True if the stream has just proved to have a break in it."""
        if not self._started:
            self._started, self.time_ns, self._window_from_ns = count > 0, now_ns, now_ns
            return False
        self.time_ns = min(self.time_ns + round(count * self.byte_ns), now_ns)
        self._window_bytes += count
        lag_ns = now_ns - self.time_ns
        if self._window_opened_ns is None:
            self._window_opened_ns, self._least_lag_ns = now_ns, lag_ns
        self._least_lag_ns = min(self._least_lag_ns, lag_ns)
        return now_ns - self._window_opened_ns >= WINDOW_NS and self._close_window()

    def _close_window(self) -> bool:
        self.time_ns += self._least_lag_ns
        broken = self._least_lag_ns > BREAK_NS
        if not broken and self._window_bytes:
            keep = min(1.0, MEMORY_NS / self._total_ns)
            self._total_ns = keep * self._total_ns + self.time_ns - self._window_from_ns
            self._total_bytes = keep * self._total_bytes + self._window_bytes
            self.byte_ns = self._total_ns / self._total_bytes
        self._window_opened_ns, self._window_from_ns, self._window_bytes = None, self.time_ns, 0
        return broken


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
