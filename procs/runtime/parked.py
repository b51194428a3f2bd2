"""Filters that thin a recording while the robot stands, since it may stand for days and would wear the SD card."""

import math
from typing import Any

from protocol.clock import SECOND
from protocol.codec import Envelope
from protocol.geometry import Transform, between
from protocol.messages import GridUpdate, LidarDemand, LidarScan, Pose2D, SyncedScan, Velocity
from protocol.topics import TOPICS

PARKED_NS = 60 * SECOND
SCAN_GAP_NS = SECOND
MOVED_M, MOVED_RAD = 0.03, 0.03
RESTING_GAP_NS = 30 * SECOND
# Tapes name scans, and each grid update builds on the one before.
_THINNED = {topic.type for topic in TOPICS if topic.rate_hz} - {LidarScan, SyncedScan, GridUpdate}


class RestingFilter:
    """While the lidar rests, lets each process's periodic topics through twice a minute. Scans and events all pass."""

    def __init__(self) -> None:
        self._is_resting = False
        self._due_ns: dict[tuple[str, type], int] = {}

    def passes(self, envelope: Envelope[Any]) -> bool:
        kind = type(envelope.body)
        if kind is LidarDemand:
            self._is_resting = not envelope.body.wanted
            self._due_ns.clear()
        if not self._is_resting or kind not in _THINNED:
            return True
        if envelope.time_ns < self._due_ns.get((envelope.sender, kind), 0):
            return False
        self._due_ns[envelope.sender, kind] = envelope.time_ns + RESTING_GAP_NS
        return True


class ParkedFilter:
    """Lets one scan a second through, once the robot has neither moved nor been told to for a minute."""

    def __init__(self) -> None:
        self._place: Transform | None = None
        self._moved_ns: int | None = None
        self._scan_due_ns: dict[type, int] = {LidarScan: 0, SyncedScan: 0}

    def passes(self, envelope: Envelope[Any]) -> bool:
        message, now_ns = envelope.body, envelope.time_ns
        if self._moves(message):
            self._moved_ns = now_ns
        if type(message) not in self._scan_due_ns or self._moved_ns is None or now_ns - self._moved_ns < PARKED_NS:
            return True
        if now_ns < self._scan_due_ns[type(message)]:
            return False
        self._scan_due_ns[type(message)] = now_ns + SCAN_GAP_NS
        return True

    def _moves(self, message: object) -> bool:
        if not isinstance(message, Pose2D):
            return isinstance(message, Velocity) and message != Velocity()
        if self._place is not None:
            x, y, turn = between(self._place, message.transform)
            if math.hypot(x, y) < MOVED_M and abs(turn) < MOVED_RAD:
                return False
        self._place = message.transform
        return True
