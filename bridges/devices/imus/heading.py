"""From a device's readings to the running heading of `ImuState`."""

import math

from protocol.clock import MILLISECOND, SECOND
from protocol.config.sections.devices import Imu
from protocol.geometry import wrap
from protocol.messages import ImuState

PERIOD_NS = 35 * MILLISECOND
MAX_GAP_NS = SECOND // 2
MAX_RATE = 12.0  # rad/s; anything faster is a reset, not a turn


class HeadingTracker:
    """Unwraps a yaw. After a gap or a jump it starts a new epoch, since it cannot know what turned meanwhile."""

    def __init__(self, imu: Imu) -> None:
        self._sign = -1 if imu.reversed else 1
        self._yaw: float | None = None
        self._heading = 0.0
        self._epoch = self._time_ns = self._sent_ns = 0

    def update(self, yaw: float, time_ns: int) -> list[ImuState]:
        elapsed_ns, self._time_ns = time_ns - self._time_ns, time_ns
        step = math.inf if self._yaw is None else wrap(yaw - self._yaw)
        self._yaw = yaw
        if elapsed_ns > MAX_GAP_NS or abs(step) > MAX_RATE * max(elapsed_ns, PERIOD_NS) / SECOND:
            self._epoch = time_ns
        else:
            self._heading += self._sign * step
        if time_ns - self._sent_ns < PERIOD_NS:
            return []
        self._sent_ns = time_ns
        return [ImuState(time_ns, self._heading, True, self._epoch)]

    def lose(self, now_ns: int) -> list[ImuState]:
        """Says, once, that the heading cannot be trusted."""
        was_healthy, self._yaw = self._yaw is not None, None
        return [ImuState(now_ns, self._heading, False, self._epoch)] if was_healthy else []
