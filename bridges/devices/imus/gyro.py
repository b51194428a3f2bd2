"""Integrates a raw gyro, learning its bias whenever the robot stands."""

import math

from protocol.clock import SECOND

MAX_BIAS = math.radians(5)  # rad/s
STILL_RATE = math.radians(1)  # from the bias; a standing robot that turns faster is being handled
SETTLE_NS = SECOND  # for a robot to stand after its last command
FIRST_BIAS_S, BIAS_MEMORY_S = 0.5, 20.0
MAX_STEP_S = 0.5


class Gyro:
    def __init__(self) -> None:
        self.yaw = 0.0
        self._bias = self._bias_seconds = 0.0
        self._time_ns: int | None = None
        self._still_from_ns = 0

    def driven(self, now_ns: int) -> None:
        self._still_from_ns = now_ns + SETTLE_NS

    def update(self, rate: float, now_ns: int) -> None:
        """`rate` is the mean since the last call."""
        seconds = 0.0 if self._time_ns is None else min((now_ns - self._time_ns) / SECOND, MAX_STEP_S)
        self._time_ns = now_ns
        tolerance = MAX_BIAS if self._bias_seconds < FIRST_BIAS_S else STILL_RATE
        if seconds and now_ns >= self._still_from_ns and abs(rate - self._bias) < tolerance:
            self._bias_seconds = min(self._bias_seconds + seconds, BIAS_MEMORY_S)
            self._bias += (rate - self._bias) * seconds / self._bias_seconds
        self.yaw += (rate - self._bias) * seconds
