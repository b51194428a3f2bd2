"""Feeds a log to the nodes in lockstep."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from bridges.formats.logs.log import Reading
from procs.runtime.lockstep.runner import Lockstep
from protocol.clock import SECOND
from protocol.messages import LidarScan, MapCorrection, Message
from protocol.node import Node

# Stamps further apart than this mean that the recording machine's clock was set, not that time passed.
_CLOCK_JUMP_NS = 60 * SECOND
# Each node takes this many messages in a row, which keeps its code and its data in the CPU's caches.
_BATCH = 256


class LogLockstep(Lockstep):
    """Hands messages over in batches, and as they are.

    Nothing records a log's bus, and no node answers another there. So neither encoding each message nor delivering it
    at once would change the map, and both cost as much as tracking does.
    """

    def __init__(self, nodes: Mapping[str, Node], folder: Path | None = None) -> None:
        super().__init__(nodes, folder)
        self.was_localised = False
        self._queue: deque[Message] = deque()

    def __exit__(self, error: object = None, *details: object) -> None:
        try:
            if error is None:
                self._deliver()
        finally:
            super().__exit__(error, *details)

    def send(self, message: Message, sender: str = "supervisor") -> None:
        self._queue.append(message)
        if len(self._queue) >= _BATCH:
            self._deliver()

    def _publish(self, name: str, message: Message) -> None:
        self._queue.append(message)
        if isinstance(message, MapCorrection) and message.localised:
            self.was_localised = True

    def _deliver(self) -> None:
        while self._queue:
            message = self._queue.popleft()
            for name, node in self._readers[type(message)]:
                if outputs := node.on_message(message, self.now_ns):
                    self._carry_out(name, outputs)
            if not self._queue:
                for name, node in self.nodes.items():
                    self._finish(name, node, ())


def play(bus: Lockstep, readings: Iterable[Reading]) -> Iterator[int]:
    """Yields the number of scans sent, after each. Messages keep their stamps; the nodes' clock never steps back."""
    scans, newest_ns = itertools.count(1), None
    for reading in readings:
        if newest_ns is None or abs(reading.time_ns - newest_ns) > _CLOCK_JUMP_NS:
            newest_ns = reading.time_ns
        elif reading.time_ns > newest_ns:
            bus.advance_to(bus.now_ns + reading.time_ns - newest_ns)
            newest_ns = reading.time_ns
        bus.send(reading, "log")
        if bus.abort_reason is not None:
            return
        if isinstance(reading, LidarScan):
            yield next(scans)
