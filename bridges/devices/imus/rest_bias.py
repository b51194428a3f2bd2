"""Learns a gyro's bias from the times when it is at rest."""

import math

from protocol.clock import SECOND

WINDOW = 10  # readings that are judged together
SETTLE_NS = SECOND // 2  # for a robot to stand after its last command
STEADY_SPREAD = math.radians(1.5)  # rad/s from least to most; above a lidar's vibration, below a hand's tremor
MAX_BIAS = math.radians(25)  # rad/s; cheap chips are rated for 20 degrees a second
MAX_SHIFT = math.radians(1)  # rad/s; a steady reading that is further from the bias is taken for a turn
STUBBORN_WINDOWS = 10  # unless it lasts for this many windows, and then the bias was wrong
MEMORY_WINDOWS = 40  # the bias follows the chip's temperature


class RestBias:
    """`bias` is None until the first rest. At rest the wheels have no command, and the readings are steady."""

    def __init__(self) -> None:
        self.bias: float | None = None
        self._rates: list[float] = []
        self._windows = self._disagreements = self._still_from_ns = 0

    def driven(self, now_ns: int) -> None:
        self._still_from_ns = now_ns + SETTLE_NS
        self._rates.clear()
        self._disagreements = 0

    def add(self, rate: float, now_ns: int) -> None:
        if now_ns < self._still_from_ns:
            return
        self._rates.append(rate)
        if max(self._rates) - min(self._rates) > STEADY_SPREAD or abs(rate) > MAX_BIAS:
            self._rates.clear()
            self._disagreements = 0
        elif len(self._rates) == WINDOW:
            self._learn(sum(self._rates) / WINDOW)
            self._rates.clear()

    def _learn(self, mean: float) -> None:
        if self.bias is None or self._disagreements >= STUBBORN_WINDOWS:
            self.bias, self._windows, self._disagreements = mean, 1, 0
        elif abs(mean - self.bias) > MAX_SHIFT:
            self._disagreements += 1
        else:
            self._windows, self._disagreements = min(self._windows + 1, MEMORY_WINDOWS), 0
            self.bias += (mean - self.bias) / self._windows
