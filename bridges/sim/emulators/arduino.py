"""ros_arduino_bridge on an Uno: it resets when the port opens, runs a whole-number speed loop, and times out."""

import math
import re
from dataclasses import dataclass

from bridges.devices.bases import arduino as wire
from bridges.sim.emulators.base import BoardEmulator, Encoders
from bridges.sim.emulators.motors import Pair, WheelPair
from bridges.sim.emulators.parts import Timer
from bridges.sim.robot import SimulatedRobot
from protocol.clock import MILLISECOND, SECOND, to_ns
from protocol.config.settings import Settings

BOOT_NS = 1600 * MILLISECOND
AUTO_STOP_NS = 2 * SECOND
FULL_PWM = wire.FULL_PWM
MAX_COMMAND_BYTES = 40
KEEPS_ROLLING = 1.1  # a robot that is moving follows a command just inside its dead band
STOCK_GAINS = 20, 12, 0, 50  # P, D, I and the divisor

_INTEGER = re.compile(rb"[-+]?\d+")


def _integer(text: bytes) -> int:
    """As C's `atoi` reads it."""
    match = _INTEGER.match(text)
    return int(match[0]) if match else 0


@dataclass(slots=True)
class _SpeedLoop:
    """One wheel's controller. `target` and `rate` are counts in one control period."""

    count: int
    target: int = 0
    rate: int = 0
    integral: int = 0
    pwm: int = 0

    def update(self, count: int, gains: tuple[int, ...]) -> None:
        proportional, derivative, integral, divisor = gains
        rate = count - self.count
        error = self.target - rate
        pwm = self.pwm + int((proportional * error - derivative * (rate - self.rate) + self.integral) / divisor)
        self.integral += integral * error * (abs(pwm) < FULL_PWM)
        self.count, self.rate, self.pwm = count, rate, max(-FULL_PWM, min(FULL_PWM, pwm))


class ArduinoEmulator(BoardEmulator):
    boot_ns = BOOT_NS
    encoders: Encoders

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        base = settings.emulation.truth(settings.base)
        self._wheels, self._per_metre = WheelPair(base, robot), wire.counts_per_metre(base)
        self.encoders = Encoders(settings)
        self.offsets = (0, 0)  # what the counters read with no travel
        self._timer = Timer(to_ns(wire.CONTROL_PERIOD_S), robot.now_ns)
        self._sampled = robot.now_ns, self._read_encoders()
        self._closed = False
        self._stop_ns: int | None = None
        self.reset(robot.now_ns)

    def opened(self, now_ns: int) -> None:
        self.reboot(now_ns)

    def reset(self, now_ns: int) -> None:
        self._heard = self._said = b""
        self.gains: tuple[int, ...] = STOCK_GAINS
        self._zero_counts()
        self._open_loop(0, 0, now_ns)

    def obey(self, data: bytes, now_ns: int) -> None:
        *commands, rest = (self._heard + data).split(b"\r")
        self._heard = rest[:MAX_COMMAND_BYTES]
        for command in commands:
            self._said += self._answer(command[:MAX_COMMAND_BYTES], now_ns) + b"\r\n"

    def run(self, now_ns: int) -> bytes:
        if self._stop_ns is not None and now_ns >= self._stop_ns:
            self._open_loop(0, 0, now_ns)
        (before_ns, before), after = self._sampled, self._read_encoders()
        self._sampled = now_ns, after
        for time_ns in self._timer.due(now_ns):
            share = (time_ns - before_ns) / max(now_ns - before_ns, 1)
            for loop, old, new in zip(self._loops, before, after, strict=True):
                count = math.floor(old + (new - old) * share)
                if self._closed:
                    loop.update(count, self.gains)
                loop.count = count
        self._power()
        said, self._said = self._said, b""
        return said

    def _answer(self, command: bytes, now_ns: int) -> bytes:
        letter, first, second, *_ = *command.split(b" "), b"", b""
        if letter == b"b":
            return b"%d" % wire.BAUD
        if letter == b"e":
            return b"%d %d" % self._counts()
        if letter == b"m":
            self._close_loop(_integer(first), _integer(second), now_ns)
        elif letter == b"o":
            self._open_loop(_integer(first), _integer(second), now_ns)
        elif letter == b"r":
            self._zero_counts()
            self._open_loop(0, 0, now_ns)
        elif letter == b"u":
            gains = tuple(map(_integer, first.split(b":")))
            self.gains = gains if len(gains) == len(STOCK_GAINS) and gains[-1] else self.gains
        else:
            return b"Invalid Command"
        return b"OK"

    def _close_loop(self, first: int, second: int, now_ns: int) -> None:
        unit = (KEEPS_ROLLING if self._closed else 1) / (self._per_metre * wire.CONTROL_PERIOD_S)
        if not (first or second) or self._wheels.is_dead_band(first * unit, second * unit):
            return self._open_loop(0, 0, now_ns)
        for loop, target in zip(self._loops, (first, second), strict=True):
            loop.target, loop.pwm = target, loop.pwm * self._closed
        self._closed, self._stop_ns = True, now_ns + AUTO_STOP_NS
        return None

    def _open_loop(self, first: int, second: int, now_ns: int) -> None:
        pwms = (max(-FULL_PWM, min(FULL_PWM, pwm)) for pwm in (first, second))
        self._loops = [
            _SpeedLoop(math.floor(count), pwm=pwm) for count, pwm in zip(self._sampled[1], pwms, strict=True)
        ]
        self._closed, self._stop_ns = False, now_ns + AUTO_STOP_NS if first or second else None
        self._power()

    def _power(self) -> None:
        self._wheels.apply_duties((self._loops[0].pwm / FULL_PWM, self._loops[1].pwm / FULL_PWM))

    def _read_encoders(self) -> Pair:
        first, second = self.encoders.read(self._wheels.travels)
        return first * self._per_metre, second * self._per_metre

    def _counts(self) -> tuple[int, int]:
        first, second = map(math.floor, self._read_encoders())
        return wire.wrap_count(first + self.offsets[0]), wire.wrap_count(second + self.offsets[1])

    def _zero_counts(self) -> None:
        first, second = self._counts()
        self.offsets = self.offsets[0] - first, self.offsets[1] - second


build_emulator = ArduinoEmulator
