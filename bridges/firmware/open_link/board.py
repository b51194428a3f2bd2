"""The open link's loop for any MicroPython board. main.py gives it the robot's own functions."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import utime

from bridges.firmware.open_link.link import CLOCK_MASK, WHEEL_WRAP_UM, Link

_PASS_MS = 10
_REPORT_MS = 50
_BATTERY_MS = 1000
_REFLEX_MS = 200  # for which a newly tripped sensor stops the motors; the host has taken over by then
_MOST_BYTES = 256  # in one pass, so that a flood of input cannot hold up the timeout


class Usb:
    """The REPL's serial port, as a UART that never waits."""

    def __init__(self) -> None:
        import select

        self.write, self._poll = sys.stdout.buffer.write, select.poll()
        self._poll.register(sys.stdin, select.POLLIN)

    def read(self, most: int) -> bytes:
        data = b""
        for _ in range(most):
            if not self._poll.poll(0):
                break
            data += sys.stdin.buffer.read(1)
        return data


class Board:
    def __init__(
        self, name: str, port: Any, drive: Callable[[int, int, int], None], steer: Callable[[int, int], None]
    ) -> None:
        self._port, self._link, self._drive, self._steer = port, Link(name, port.write), drive, steer
        self._kind, self._angle = b"", 0
        self._masks, self._tripped_ms = [0, 0, 0], -1

    def run(
        self,
        wheels: Callable[[], Sequence[float] | None],
        heading: Callable[[], float | None],
        ranges: Callable[[], Sequence[float] | None],
        battery: Callable[[], float | None],
        hazards: Callable[[], Sequence[Sequence[object]] | None] = lambda: None,
    ) -> None:
        """Never returns. The motors are stopped first, when the host falls silent, and on any exception."""
        reported_ms = battery_ms = 0
        try:
            self._stop()
            while True:
                now = utime.ticks_ms() & CLOCK_MASK
                self._link.poll(now, self._port.read(_MOST_BYTES) or b"")
                is_due = (now - reported_ms) & CLOCK_MASK >= _REPORT_MS
                is_held = self._watch(now, hazards(), is_due)
                self._obey(*((not is_held and self._link.command) or (b"", [])))
                if is_due:
                    reported_ms = now
                    self._report("W", [now], [round(mm) % (WHEEL_WRAP_UM // 1000) for mm in wheels() or ()])
                    self._report("H", [now], [heading()])
                    self._report("R", [now], ranges() or ())
                if (now - battery_ms) & CLOCK_MASK >= _BATTERY_MS:
                    battery_ms = now
                    self._report("B", [], [battery()])
                utime.sleep_ms(_PASS_MS)
        finally:
            self._stop()

    def _watch(self, now: int, groups: Sequence[Sequence[object]] | None, is_due: bool) -> bool:
        """Reports the bumpers, cliff sensors and wheel-drop switches. True if the motors must stand."""
        if not groups:
            return False
        masks = [sum([1 << bit for bit, tripped in enumerate(group) if tripped]) for group in groups]
        if any(masks[index] & ~self._masks[index] for index in range(3)):
            self._tripped_ms = now
        elif (now - self._tripped_ms) & CLOCK_MASK >= _REFLEX_MS:
            self._tripped_ms = -1
        if is_due or masks != self._masks:
            self._report("C", [now], masks)
        self._masks = masks
        return self._tripped_ms >= 0 or masks[2] > 0

    def _obey(self, kind: bytes, numbers: list[int]) -> None:
        # A robot has only one of the two motor functions, and the other kind of command must not leave it running.
        if kind != self._kind:
            self._kind = kind
            self._stop()
        if kind == b"V":
            self._drive(*numbers)
        elif kind == b"S":
            self._angle = numbers[1]
            self._steer(*numbers)
        else:
            self._stop()

    def _stop(self) -> None:
        try:
            self._drive(0, 0, 0)
        finally:
            self._steer(0, self._angle)

    def _report(self, kind: str, stamp: list[int], values: Sequence[Any]) -> None:
        if values and values[0] is not None:
            self._link.send(kind, *(stamp + [round(value) for value in values]))
