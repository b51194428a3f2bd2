"""What every live process needs: its place on the bus, heartbeats, a log, and word of when to stop."""

import contextlib
import math
import os
import signal
import socket
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import zmq

from procs.runtime.live.base_lock import BaseLock
from procs.runtime.live.logs import open_log
from procs.runtime.live.loop_stats import LoopStats
from procs.runtime.live.supervisor_channel import (
    ENDING,
    GO,
    LIFELINE_VARIABLE,
    Event,
    HeartbeatEvent,
    LogLine,
    Ready,
    ShutdownEvent,
    SupervisorChannel,
)
from protocol.address import Address
from protocol.bus import Publisher, Subscriber, poll
from protocol.clock import MILLISECOND, now_ns
from protocol.config.run import RunSpec
from protocol.messages import Message
from protocol.messages.system import Facts

BEAT_NS = 500 * MILLISECOND
# Readers try a closed socket again every 50 to 100 ms, and miss what is sent before they are in.
JOIN_S = 0.12
STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


class ProcessContext:
    """Use it in the main thread, as `with ProcessContext(spec, NAME) as context`. It also works with no supervisor.

    Set up, call `ready`, then call `beat` from the work loop, twice a second or more, until `stopping`.
    """

    def __init__(self, spec: RunSpec, name: str) -> None:
        self.name, self.spec = name, spec
        self.address = Address.of(spec.name)
        self.address.create()
        self.log = open_log(spec.path, name)
        self._log_writer = ThreadPoolExecutor(1)
        self.counts: Counter[str] = Counter()
        self.facts: Facts = {}
        # Asked before each heartbeat for more counts and facts.
        self.report: Callable[[], tuple[Mapping[str, int], Facts]] = lambda: ({}, {})
        self.warnings: Callable[[], Iterable[str]] = tuple
        self.base_lock = BaseLock(spec)
        self.stats = self.vitals = LoopStats(now_ns())  # `vitals` is its released name
        self.publisher = Publisher(self.address, name, self.counts)
        self._joined_at = time.monotonic() + JOIN_S
        self.started = False
        self.stopping = False
        self.run_is_ending = False  # as opposed to a restart of this process
        self.next_beat_ns = 0
        self._subscribers: list[Subscriber] = []
        descriptor = os.environ.get(LIFELINE_VARIABLE)
        self._channel = SupervisorChannel(socket.socket(fileno=os.dup(int(descriptor)))) if descriptor else None
        self._signal_reader, self._signal_writer = socket.socketpair()
        self._signal_writer.setblocking(False)

    def __enter__(self) -> Self:
        self._handlers = {number: signal.signal(number, self._on_signal) for number in STOP_SIGNALS}
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        if failure is None:
            self._send_heartbeat(now_ns())
        if self._channel and self._channel.closed:
            self.base_lock.ensure_stopped()
        self._log_writer.shutdown()
        for subscriber in self._subscribers:
            subscriber.close()
        self.publisher.close()
        self._signal_reader.close()
        self._signal_writer.close()
        if self._channel:
            self._channel.socket.close()
        else:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)

    @property
    def wakers(self) -> list[int]:
        """Descriptors to wait on beside your own. When one is readable, call `attend`."""
        return [self._signal_reader.fileno(), *([self._channel.socket.fileno()] if self._channel else [])]

    def subscribe(self, kinds: Iterable[type[Message]], senders: Iterable[str] | None = None) -> Subscriber:
        """What it drops shows in this process's counts."""
        self._subscribers.append(Subscriber(self.address, kinds, self.counts, senders))
        return self._subscribers[-1]

    def ready(self) -> None:
        """Arms the hang watchdog. At the start of a run, it returns when all the other processes are ready too."""
        time.sleep(max(0.0, self._joined_at - time.monotonic()))
        self.log.info("ready", pid=os.getpid())
        self.tell(Ready())
        self.started = self._channel is None
        while not (self.started or self.stopping):
            self.wait(0.1)

    def attend(self) -> None:
        """Listens to the supervisor. Its death ends the run."""
        if self._channel is None:
            return
        data = self._channel.receive_bytes()
        self.run_is_ending |= self._channel.closed or ENDING in data
        self.stopping |= self.run_is_ending
        self.started |= GO in data

    def beat(self) -> None:
        """Cheap to call often: it sends a heartbeat only when one is due."""
        if (now := now_ns()) >= self.next_beat_ns:
            self.next_beat_ns = max(self.next_beat_ns + BEAT_NS, now + BEAT_NS // 2)
            self.attend()
            self.publisher.greet()
            self._send_heartbeat(now)

    def wait(self, seconds: float) -> None:
        """Beats, then sleeps for up to this long: less if a heartbeat falls due or it is time to stop."""
        self.beat()
        timeout_ms = math.ceil(min(1000 * seconds, (self.next_beat_ns - now_ns()) / MILLISECOND))
        # Not `select`, whose timeout stands still while the process is frozen, as a CPU limiter does to it.
        if poll([(each, zmq.POLLIN) for each in self.wakers], max(0, timeout_ms)):
            self.attend()

    def say(self, text: str, warning: bool = False) -> None:
        """Logs a line and shows it to the user. A thread writes it, since the disk may stall."""
        self.tell(LogLine(text, warning))
        self._log_writer.submit(self.log.warning if warning else self.log.info, text)

    def abort(self, reason: str) -> None:
        """Ends the whole run, with exit status 1."""
        self.log.error("abort", reason=reason)
        self.tell(ShutdownEvent(reason))

    def tell(self, event: Event) -> None:
        if self._channel:
            self._channel.send(event)

    def _send_heartbeat(self, now: int) -> None:
        more_counts, more_facts = self.report()
        counts = dict(self.counts)
        for key, count in more_counts.items():
            counts[key] = counts.get(key, 0) + int(count)
        facts = {key: _plain(value) for key, value in (self.facts | more_facts).items()}
        heartbeat = self.stats.heartbeat(self.name, counts, facts, self.publisher.sent, now, tuple(self.warnings()))
        self.tell(HeartbeatEvent(heartbeat))
        self.publisher.publish(heartbeat)
        self.publisher.sent -= 1

    def _on_signal(self, *_: object) -> None:
        self.stopping = True
        with contextlib.suppress(OSError):
            self._signal_writer.send(b"!")


def _plain(value: bool | int | float | str) -> bool | int | float | str:
    """JSON has no numpy scalars, NaN or infinity."""
    value = value.item() if hasattr(value, "item") else value
    return str(value) if isinstance(value, float) and value - value != 0 else value
