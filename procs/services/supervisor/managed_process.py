"""One supervised process, across its restarts: its watchdog, back-off and crash-loop count."""

import contextlib
import signal
import time
from collections import Counter
from collections.abc import Callable
from enum import StrEnum

import psutil

from procs.runtime.live.supervisor_channel import (
    ENDING,
    GO,
    Crashed,
    HeartbeatEvent,
    Keepalive,
    LogLine,
    Ready,
    ShutdownEvent,
    Spawned,
)
from procs.services.supervisor.process_handle import ProcessHandle
from protocol.config.sections.supervisor import Supervisor
from protocol.messages import Heartbeat

FIRST_BACK_OFF_S, LONGEST_BACK_OFF_S = 0.1, 5.0
# An exit counts as early below these ages. Being killed from outside says less about the process than its own failure.
SHORT_LIFE_S, SHORT_KILLED_LIFE_S = 60.0, 3.0
BUSY_PATIENCE = 5


class ProcessState(StrEnum):
    STARTING = "starting"
    RUNNING = "running"
    STOPPING = "stopping"
    RESTARTING = "restarting"
    STOPPED = "stopped"
    FAILED = "failed"


class ManagedProcess:
    """`step` returns what the run must hear of: `LogLine` and `ShutdownEvent`."""

    def __init__(
        self, name: str, begin_life: Callable[[], ProcessHandle], settings: Supervisor, stop_patience_s: float
    ) -> None:
        self.name, self.state = name, ProcessState.STARTING
        self.handle: ProcessHandle | None = None
        self.restarts = 0
        self.last_exit = ""
        self.ended_cleanly = False
        self.heartbeat = Heartbeat(name)
        self.heard_at = 0.0
        self.is_resting = False
        self._spawn, self._settings, self._stop_patience_s = begin_life, settings, stop_patience_s
        self._earlier_counts: Counter[str] = Counter()
        self._early_exits = 0
        self._may_start = self._wanted_again = self._from_outside = False
        self._since = self._due = 0.0  # when the state began, and when it must end
        self._cause = ""

    @property
    def pid(self) -> int | None:
        return self.handle.pid if self.handle else None

    @property
    def counts(self) -> dict[str, int]:
        return dict(self._earlier_counts + Counter(self.heartbeat.counts))

    def start(self) -> None:
        self._earlier_counts.update(self.heartbeat.counts)
        self.heartbeat = Heartbeat(self.name, facts=self.heartbeat.facts)
        self._cause, self._from_outside, self.ended_cleanly = "", False, False
        self.handle, self.is_resting = self._spawn(), False
        self._enter(ProcessState.STARTING, self._settings.start_timeout)

    def go(self) -> None:
        """Lets it begin its work, now and after every restart."""
        self._may_start = True
        if self.handle and self.state is ProcessState.RUNNING:
            self.handle.tell(GO)

    def stop(self, again: bool = False) -> None:
        self._wanted_again = again
        if self.handle is None:
            self._enter(ProcessState.RESTARTING if again else ProcessState.STOPPED, 0)
        elif self.handle.pid is None:  # not forked yet; when it is, it will find its channel closed
            self._reap(0)
            self.stop(again)
        elif self.state is not ProcessState.STOPPING:
            if not again:
                self.handle.tell(ENDING)
            self.handle.signal(signal.SIGTERM)
            self._enter(ProcessState.STOPPING, self._stop_patience_s)

    def extend_deadlines(self, seconds: float) -> None:
        """Postpones the watchdog by `seconds`, after the supervisor itself has stalled."""
        self.heard_at += seconds
        self._due += seconds

    # Released names.
    excuse = extend_deadlines
    life = property(lambda self: self.handle)

    def step(self, readable: bool) -> list[LogLine | ShutdownEvent]:
        if self.handle is None:
            if self.state is ProcessState.RESTARTING and time.monotonic() >= self._due:
                self.restarts += 1
                self.start()
            return []
        status = self.handle.exit_status()
        events = (
            self._listen(self.handle) if readable or status is not None or self.state is ProcessState.STARTING else []
        )
        if status is not None:
            return events + self._ended(status)
        self._watch(self.handle)
        return events

    def _enter(self, state: ProcessState, patience_s: float) -> None:
        self.state, self._since = state, time.monotonic()
        self._due = self._since + patience_s

    def _listen(self, handle: ProcessHandle) -> list[LogLine | ShutdownEvent]:
        events: list[LogLine | ShutdownEvent] = []
        for event in handle.hear():
            self.heard_at = time.monotonic()
            if isinstance(event, HeartbeatEvent):
                self.heartbeat = event.heartbeat
            elif isinstance(event, Keepalive):
                self.is_resting = event.resting
            elif isinstance(event, Spawned) and self.state is ProcessState.STARTING:
                self._enter(ProcessState.STARTING, self._settings.start_timeout)
            elif isinstance(event, Ready) and self.state is ProcessState.STARTING:
                self._enter(ProcessState.RUNNING, 0)
                if self._may_start:
                    self.go()
            elif isinstance(event, Crashed):
                self._cause = event.reason
            elif isinstance(event, LogLine | ShutdownEvent):
                events.append(event)
        return events

    def _watch(self, handle: ProcessHandle) -> None:
        now, limit = time.monotonic(), self._settings.hang_timeout
        if self.state is ProcessState.RUNNING:
            if handle.has_heartbeat and (silence := now - self.heard_at) > limit:
                activity = self._activity()
                busy = activity in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
                if not busy or silence > BUSY_PATIENCE * limit:
                    self._from_outside = activity == psutil.STATUS_STOPPED
                    self._kill(handle, f"it hung, with no heartbeat for {silence:.1f} s")
        elif now > self._due:
            doing = "get ready" if self.state is ProcessState.STARTING else "stop"
            self._kill(handle, f"it did not {doing} in {now - self._since:.0f} s")
        else:
            handle.signal(signal.SIGCONT)  # no heartbeat watches it now, and a frozen process would hold the run up

    def _activity(self) -> str:
        with contextlib.suppress(psutil.Error):
            return psutil.Process(self.pid).status()
        return psutil.STATUS_DEAD

    def _kill(self, handle: ProcessHandle, cause: str) -> None:
        self._cause = self._cause or cause
        if handle.pid is None:
            handle.dying = True
        handle.signal(signal.SIGKILL)

    def _reap(self, status: int) -> None:
        assert self.handle is not None
        self.handle.close()
        self.handle = None
        self.ended_cleanly = status == 0 and self.state is not ProcessState.STARTING

    def _ended(self, status: int) -> list[LogLine | ShutdownEvent]:
        assert self.handle is not None
        finished = status == 0 and not self.handle.has_heartbeat
        self._reap(status)
        if self.state is ProcessState.STOPPING or finished:
            self.stop(self._wanted_again and self.state is ProcessState.STOPPING)
            unclean = self._cause and status != 0 and status != -signal.SIGTERM
            return [LogLine(f"did not stop cleanly: {self._cause}", True)] if unclean else []
        self.last_exit = (status != 0 and self._cause) or _describe(status)
        outside = self._from_outside or (not self._cause and status in (0, -signal.SIGKILL, -signal.SIGTERM))
        age_s = time.monotonic() - self._since if self.state is ProcessState.RUNNING else 0.0
        short = age_s < (SHORT_KILLED_LIFE_S if outside else SHORT_LIFE_S)
        self._early_exits = self._early_exits + 1 if short else 0
        if self._early_exits >= self._settings.crash_limit:
            self._enter(ProcessState.FAILED, 0)
            loop = f"{self.name} is in a crash loop ({self._early_exits} short lives in a row)"
            return [
                ShutdownEvent(
                    f"{loop}, so the robot was stopped. Last cause: {self.last_exit}. See logs/{self.name}.jsonl"
                )
            ]
        back_off_s = min(FIRST_BACK_OFF_S * 2 ** (self._early_exits - 1), LONGEST_BACK_OFF_S) if short else 0.0
        self._enter(ProcessState.RESTARTING, back_off_s)
        return [LogLine(f"ended ({self.last_exit}); restarting it", True)]


def _describe(status: int) -> str:
    if status >= 0:
        return f"exit status {status}"
    with contextlib.suppress(ValueError):
        return f"killed by {signal.Signals(-status).name}"
    return f"killed by signal {-status}"
