"""The supervisor's terminal. Neither its output nor its keys may hold the supervisor up, which has `stop` to serve."""

import contextlib
import functools
import queue
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterator

from procs.runtime.live.process_context import STOP_SIGNALS
from procs.runtime.report import OnNotice, OnProgress, Progress

MAX_WAITING_LINES = 256


class Terminal:
    """Shows things from a thread, since a write waits for ever after Ctrl-S, or while an SSH session stalls."""

    def __init__(self, on_progress: OnProgress, on_notice: OnNotice, counts: Counter[str]) -> None:
        self._on_progress, self._on_notice, self._counts = on_progress, on_notice, counts
        # This kind of queue can be used in a signal handler.
        self._waiting: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write)
        self._writer.start()

    def progress(self, progress: Progress) -> None:
        if self._waiting.empty():
            self._waiting.put(functools.partial(self._on_progress, progress))

    def notice(self, process: str, text: str, warning: bool) -> None:
        if self._waiting.qsize() < MAX_WAITING_LINES:
            self._waiting.put(functools.partial(self._on_notice, process, text, warning))
        else:
            self._counts["dropped_notices"] += 1

    @contextlib.contextmanager
    def catching_signals(self, on_stop: Callable[..., None]) -> Iterator[None]:
        handlers = dict.fromkeys(STOP_SIGNALS, on_stop) | {signal.SIGTSTP: self._refuse_to_sleep}
        if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
            del handlers[signal.SIGHUP]
        before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
        try:
            yield
        finally:
            for number, earlier in before.items():
                signal.signal(number, earlier)

    def close(self) -> None:
        self._waiting.put(None)
        self._writer.join()

    def _refuse_to_sleep(self, *_: object) -> None:
        self.notice("supervisor", "Ctrl-Z would leave the robot driving unwatched. Ctrl-C stops it", True)

    def _write(self) -> None:
        while show := self._waiting.get():
            with contextlib.suppress(OSError):  # a terminal that has gone must not take the robot with it
                show()
