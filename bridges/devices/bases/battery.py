"""Decides when a battery is low."""

from protocol.clock import SECOND
from protocol.messages import Battery
from protocol.node import Notice, Output

SAG_NS = 3 * SECOND  # starting motors pull the voltage down for a moment
RECOVERY = 1.05  # and a resting battery climbs back a little
PERIOD_NS = SECOND * 9 // 10


class BatteryGauge:
    def __init__(self, low_volts: float) -> None:
        self._low_volts, self._low = low_volts, False
        self._sagging_ns: int | None = None
        self._due_ns = 0

    def update(
        self, volts: float, now_ns: int, charging: bool = False, charge: float | None = None, low: bool = False
    ) -> list[Output]:
        """A base that measures its charge may say by itself that it is `low`."""
        outputs: list[Output] = []
        if volts >= self._low_volts:
            self._sagging_ns, self._low = None, self._low and volts < self._low_volts * RECOVERY
        elif self._sagging_ns is None:
            self._sagging_ns = now_ns
        elif not self._low and now_ns - self._sagging_ns >= SAG_NS:
            self._low, self._due_ns = True, now_ns
            outputs.append(Notice(f"the battery is low, at {volts:.2f} V", warning=True))
        if now_ns >= self._due_ns:
            self._due_ns = now_ns + PERIOD_NS
            outputs.append(Battery(volts, self._low or low, charging, charge))
        return outputs
