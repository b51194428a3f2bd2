"""Stops the wheels when `uart` cannot, since some boards hold their last command for ever."""

import threading
import time
from collections import Counter
from typing import Any

from bridges.devices.bases import build_base, stop_wheels
from procs.services.supervisor.managed_process import ManagedProcess, ProcessState
from protocol.address import Address
from protocol.config.run import RunSpec
from protocol.errors import TandemError

SILENCE_S = 0.25  # two and a half of uart's keepalives
RESTING_SILENCE_S = 1.25  # and of its heartbeats
RETRY_S = 0.1


class MotorWatchdog:
    def __init__(self, spec: RunSpec, address: Address, uart: ManagedProcess, counts: Counter[str], log: Any) -> None:
        self._settings, self._uart, self._counts, self._log = spec.settings, uart, counts, log
        self._path = str(address.simulated_port("base")) if spec.sim else None
        self._armed = False
        self._stopped_after = 0.0
        self._retry_at = 0.0
        self._writer: threading.Thread | None = None

    def arm(self) -> None:
        build_base(self._settings)  # loads the driver now, not in the emergency
        self._armed, self._stopped_after = True, 0.0
        self._uart.heard_at = time.monotonic()

    def step(self) -> None:
        uart = self._uart
        if (
            not self._armed
            or uart.heard_at == self._stopped_after
            or (uart.state is ProcessState.STARTING and not self._retry_at)
        ):
            return
        patience_s = RESTING_SILENCE_S if uart.is_resting else SILENCE_S
        helpless = time.monotonic() - uart.heard_at > patience_s if uart.handle else not uart.ended_cleanly
        if helpless and time.monotonic() >= self._retry_at and not (self._writer and self._writer.is_alive()):
            self._stopped_after = uart.heard_at
            self._counts["wheel_stops"] += 1
            # Some boards must be listened to first, and the other processes still need watching.
            self._writer = threading.Thread(target=self._stop)
            self._writer.start()

    def close(self) -> None:
        self.step()
        if self._writer:
            self._writer.join()

    def _stop(self) -> None:
        try:
            stop_wheels(self._settings, self._path)
            self._log.warning("stopped the wheels in place of uart")
            self._retry_at = 0.0
        except TandemError as error:
            if not self._retry_at:
                self._log.error(f"{error}; trying again")
            self._stopped_after, self._retry_at = 0.0, time.monotonic() + RETRY_S
