"""Feeds a log to the nodes in lockstep."""

import itertools
from collections.abc import Iterable, Iterator

from bridges.formats.logs.log import Reading
from procs.runtime.lockstep.runner import Lockstep
from protocol.clock import SECOND
from protocol.messages import LidarScan

# Stamps further apart than this mean that the recording machine's clock was set, not that time passed.
_CLOCK_JUMP_NS = 60 * SECOND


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
