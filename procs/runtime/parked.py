"""A robot may wait for days, and its scans would then wear the SD card for nothing."""

import math
from typing import Any

from protocol.clock import SECOND
from protocol.codec import Envelope
from protocol.geometry import Transform, between
from protocol.messages import LidarScan, Pose2D, SyncedScan, Velocity

PARKED_NS = 60 * SECOND
SCAN_GAP_NS = SECOND
MOVED_M, MOVED_RAD = 0.03, 0.03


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
