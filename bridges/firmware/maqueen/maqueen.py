"""The Maqueen's program: a bridge on the open link while a host speaks, and otherwise what its buttons ask for."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from bridges.firmware.maqueen.drive import MotorBoard
from bridges.firmware.maqueen.odometry import Odometry
from bridges.firmware.maqueen.ranger import FIRST, STEP, Ranger
from bridges.firmware.navigator.navigator import Navigator
from bridges.firmware.navigator.surroundings import FAR_MM
from bridges.firmware.open_link.link import CLOCK_MASK, WHEEL_WRAP_UM, Link

if TYPE_CHECKING:
    from bridges.firmware.bundle.tuning import I2cPort, Tuning

# Each mode is also the letter on the display.
IDLE = "A"
BRIDGE = "H"
WANDERING = "W"
CHECKING = "-"
_BLIND_MS = 500
_REPORT_MS = 100


class MaqueenProgram:
    """Call `step` every few milliseconds, and `drive.stop` on the way out. `sign` is the character to show."""

    def __init__(self, bus: "I2cPort", write: Callable[[bytes], object], tuning: "Tuning") -> None:
        self.drive, self._ranger, self._link = MotorBoard(bus, tuning), Ranger(bus, tuning), Link("maqueen", write)
        self.navigator: Navigator | None = None
        self.mode = self.sign = IDLE
        self._tuning, self._odometry = tuning, Odometry(tuning.track)
        self._travel = [0, 0]
        self._move: int | None = None
        self._now = self._seen_ms = self._reported_ms = 0

    def step(self, now: int, received: bytes, button_a: bool, button_b: bool) -> None:
        elapsed_ms, self._now = now - self._now, now
        self._link.poll(now, received)
        self._choose_mode(button_a, button_b)
        self.sign, self._link.fault = self.mode, ""
        try:
            if self.drive.is_ready(now):
                self._work(now, elapsed_ms)
                return
        except OSError:
            self.drive.stop()
            self.drive.forget()
            self.mode = IDLE
        self.sign, self._link.fault = "!", "no answer from the Maqueen: switch it on"

    def _choose_mode(self, button_a: bool, button_b: bool) -> None:
        if self._link.command:
            self.mode = BRIDGE
        elif self.mode == BRIDGE or (self.mode != IDLE and (button_a or button_b)):
            self.mode = IDLE
        elif button_a:
            self.navigator, self._odometry = Navigator(self._tuning), Odometry(self._tuning.track)
            self.mode = WANDERING
        elif button_b:
            self.mode = CHECKING

    def _work(self, now: int, elapsed_ms: int) -> None:
        steps = self.drive.travel(now, elapsed_ms)
        self._odometry.advance(*steps)
        self._travel = [(total + step) % WHEEL_WRAP_UM for total, step in zip(self._travel, steps)]
        ranges = self._look(now)
        if self._link.command:
            self._obey(*self._link.command)
        elif self.mode != WANDERING or self._link.fault or not self.navigator:
            self._follow(None, 0, 0)
            if self.navigator:
                self.navigator.halt()
        elif ranges:
            pilot = self.navigator
            pilot.step(now, self._odometry.pose(), FIRST, STEP, ranges)
            if pilot.distance or pilot.angle:
                self._follow(0, pilot.distance, pilot.angle)
            else:
                self._follow(None, pilot.speed, pilot.turn)
        if self.mode == CHECKING:
            left, right = self.drive.speeds()
            self.sign = "-LR="[(left > 0) + 2 * (right > 0)]
            self._link.fault = "wheel check: left %d mm/s, right %d mm/s" % (left, right)
        if ranges or now - self._reported_ms >= _REPORT_MS:
            self._report(now & CLOCK_MASK, ranges)
            self._reported_ms = now

    def _look(self, now: int) -> list[int] | None:
        try:
            ranges = self._ranger.poll(now)
        except OSError:
            ranges = None
            self._ranger.forget()
        if ranges:
            self._seen_ms = now
        elif now - self._seen_ms > _BLIND_MS:
            self.sign, self._link.fault = (
                "?",
                "no frames from the 8x8 ranger: it needs 5 s to start; after that, check its cable",
            )
        return ranges

    def _obey(self, kind: bytes, numbers: list[int]) -> None:
        if kind == b"M":
            self._follow(numbers[0], numbers[1], numbers[2] * 573 // 1000)
        elif kind == b"V":
            self._follow(None, numbers[0], numbers[2] * 573 // 1000)
        else:
            self._follow(None, 0, 0)

    def _follow(self, move: int | None, forward: int, turn: int) -> None:
        """A velocity or, with a number, an exact move, which starts only once."""
        if move is None:
            self.drive.run(forward, turn)
        elif move != self._move:
            self.drive.move(self._now, forward, turn)
        self._move = move

    def _report(self, stamp: int, ranges: list[int] | None) -> None:
        self._link.send("W", stamp, self._travel[0] // 1000, self._travel[1] // 1000)
        if ranges:
            wire = [distance % FAR_MM for distance in ranges]
            self._link.send("R", stamp, FIRST * 1000 // 573, STEP * 1000 // 573, *wire)
