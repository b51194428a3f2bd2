"""Rates, latency and time per handler, for heartbeats."""

from collections import deque
from typing import Any

from protocol.clock import MILLISECOND, SECOND
from protocol.codec import Envelope
from protocol.messages import Heartbeat
from protocol.messages.system import Facts
from protocol.topics import BY_TYPE

WINDOW_BEATS = 6
KEPT_NS = 500 * MILLISECOND


class LoopStats:
    def __init__(self, now_ns: int) -> None:
        self.received = 0
        self._latency_ns = self._worst_latency_ns = 0
        self._handlers: dict[str, list[int]] = {}
        self._window = deque([(now_ns, 0, 0, 0, 0)], maxlen=WINDOW_BEATS + 1)

    def count_input(self, latency_ns: int) -> None:
        self.received += 1
        self._latency_ns += latency_ns
        if latency_ns > self._worst_latency_ns:
            self._worst_latency_ns = latency_ns

    def count_message(self, envelope: Envelope[Any], handled_ns: int) -> None:
        latency_ns = handled_ns - envelope.time_ns
        # A latched value may be old because it was kept, not because it was slow.
        self.count_input(0 if latency_ns > KEPT_NS and BY_TYPE[type(envelope.body)].latched else latency_ns)

    def count_call(self, handler: str, elapsed_ns: int) -> None:
        totals = self._handlers.get(handler) or self._handlers.setdefault(handler, [0, 0, 0])
        totals[0] += 1
        totals[1] += elapsed_ns
        if elapsed_ns > totals[2]:
            totals[2] = elapsed_ns

    def heartbeat(
        self, process: str, counts: dict[str, int], facts: Facts, sent: int, now_ns: int, warnings: tuple[str, ...] = ()
    ) -> Heartbeat:
        self._window.append((now_ns, self.received, sent, self._latency_ns, self._worst_latency_ns))
        self._worst_latency_ns = 0
        then_ns, received_then, sent_then, latency_then_ns, _ = self._window[0]
        seconds, received = max(now_ns - then_ns, SECOND // 2) / SECOND, self.received - received_then
        mean_ms = (self._latency_ns - latency_then_ns) / max(received, 1) / MILLISECOND
        worst_ms = max(entry[4] for entry in self._window) / MILLISECOND
        handlers = {name: (n, total / SECOND, most / SECOND) for name, (n, total, most) in self._handlers.items()}
        return Heartbeat(
            process,
            counts,
            facts,
            received / seconds,
            (sent - sent_then) / seconds,
            (mean_ms, worst_ms),
            handlers,
            warnings,
        )
