"""Makes the messages of chosen topics late in lockstep, as a busy computer or a slow link does."""

import heapq
import itertools
import random
from typing import Any

from protocol.bus import Received
from protocol.clock import to_ns
from protocol.codec import Envelope
from protocol.messages import Message


class Delays:
    """A topic's messages keep their order, as they do on a socket. Each arrives at the first step after it is due."""

    def __init__(self) -> None:
        self._ranges: dict[type, tuple[float, float, random.Random]] = {}
        self._last_due_ns: dict[type, int] = {}  # of the topics that have a message on its way
        self._queue: list[tuple[int, int, Received]] = []
        self._numbers = itertools.count()

    def set(self, kind: type[Message], least_s: float, most_s: float | None = None, seed: int = 0) -> None:
        """Each message is late by a time drawn from this range. Zero ends the delay."""
        self._ranges[kind] = least_s, least_s if most_s is None else most_s, random.Random(f"{kind.__name__} {seed}")

    def holds_back(self, frame: bytes, envelope: Envelope[Any], now_ns: int) -> bool:
        if (kind := type(envelope.body)) not in self._ranges:
            return False
        least_s, most_s, rng = self._ranges[kind]
        if not most_s and kind not in self._last_due_ns:
            return False
        due_ns = max(now_ns + to_ns(rng.uniform(least_s, most_s)), self._last_due_ns.get(kind, 0))
        self._last_due_ns[kind] = due_ns
        heapq.heappush(self._queue, (due_ns, next(self._numbers), (frame, envelope)))
        return True

    def take_due(self, now_ns: int) -> Received | None:
        if not self._queue or self._queue[0][0] > now_ns:
            return None
        frame, envelope = heapq.heappop(self._queue)[2]
        if not any(type(other.body) is type(envelope.body) for _, _, (_, other) in self._queue):
            del self._last_due_ns[type(envelope.body)]
        return frame, envelope
