"""ros_arduino_bridge: a differential drive with encoders, on a text protocol with no checksum."""

import re

from bridges.devices.bases.base import BaseDriver
from bridges.devices.bases.kinematics import (
    WheelCounter,
    counts_per_metre,
    forward_kinematics,
    inverse_kinematics,
    top_wheel_speed,
    wrap_count,
)
from bridges.devices.transport.framing import LineSplitter
from protocol.clock import MILLISECOND, SECOND
from protocol.config.sections.base import Base
from protocol.config.settings import Settings
from protocol.messages import AppliedVelocity, Velocity
from protocol.node import Output, Outputs

BAUD = 57600
CONTROL_PERIOD_S = 0.033
BOOT_NS = 2 * SECOND  # opening the port resets an Uno or a Nano
RETRY_NS = 250 * MILLISECOND
REPLY_NS = 8 * MILLISECOND  # a command, a request for the counts and both answers take this long at 57,600 baud
IDENTIFY, READ_COUNTS, STOP = b"b\r", b"e\r", b"m 0 0\r"
FULL_PWM = 255
# The sketch's own gains suit this many counts in a turn. P and D are scaled up so that the divisor has digits to spare.
STOCK_COUNTS_PER_TURN, PROPORTIONAL, DERIVATIVE, DIVISOR = 1920, 100, 60, 250
PRELOAD_COMMANDS, COMMAND_PERIOD_S = 2, 0.05
LEAST_COUNTS = 0.5  # in a period, for both wheels together; a slower command is rounded like any other

_COUNTS = re.compile(rb"(-?\d{1,10}) (-?\d{1,10})")


def gains_command(base: Base) -> bytes:
    """Gains that give the same power for an error in wheel speed as the sketch's own do; empty if its own will do.

    The loop works in whole numbers, so with coarse encoders and its own gains it never starts the wheels.
    """
    divisor = min(max(round(DIVISOR * base.counts_per_turn / STOCK_COUNTS_PER_TURN / base.speed_gain), 1), 32767)
    return b"" if divisor == DIVISOR else b"u %d:%d:0:%d\r" % (PROPORTIONAL, DERIVATIVE, divisor)


class _Preload:
    """Makes up for the motors' friction, which the sketch's loop needs most of a second to overcome at a crawl.

    That loop's power grows with the travel that it is owed. So when a wheel starts or reverses, a little more travel
    is asked for, over a few commands. `step` is the extra counts in each period of such a command.
    """

    def __init__(self, step: float) -> None:
        self._step, self._levels = step, [0, 0]

    def add(self, first: int, second: int, wanted: tuple[float, float]) -> tuple[int, int]:
        if not (first or second):
            self._levels = [0, 0]
            return 0, 0
        steps = [
            _sign(_sign(speed) * PRELOAD_COMMANDS - level) for speed, level in zip(wanted, self._levels, strict=True)
        ]
        self._levels = [level + step for level, step in zip(self._levels, steps, strict=True)]
        return first + round(steps[0] * self._step), second + round(steps[1] * self._step)


class ArduinoDriver(BaseDriver):
    title = "ros_arduino_bridge board"
    takes_duties = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, BAUD, STOP)
        self._base, self._per_metre = settings.base, counts_per_metre(settings.base)
        self._top_speed = top_wheel_speed(settings)
        self._gains, self._moving = gains_command(settings.base), False
        boost = settings.base.start_boost / settings.base.speed_gain / (PRELOAD_COMMANDS * COMMAND_PERIOD_S)
        self._preload = _Preload(boost * self._per_metre * CONTROL_PERIOD_S)
        self._begin(0)

    def _begin(self, now_ns: int) -> None:
        self._lines, self._wheels = LineSplitter(), WheelCounter(self._base, self._top_speed, self.counts)
        self._identified, self._ask_at_ns, self._remainders = False, now_ns, (0.0, 0.0)
        self._asked_ns: int | None = None

    def opened(self, now_ns: int) -> Outputs:
        self._begin(now_ns)
        self._ask_at_ns = now_ns + BOOT_NS
        return (self.write(STOP),)

    def lost(self, now_ns: int) -> Outputs:
        self._begin(now_ns)
        return (self.write(STOP),)

    def tick(self, now_ns: int) -> Outputs:
        if now_ns < self._ask_at_ns:
            return ()
        self._asked_ns, self._ask_at_ns = now_ns, now_ns + RETRY_NS
        return self.write(READ_COUNTS if self._identified else IDENTIFY), self.rest(now_ns + REPLY_NS)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        outputs: list[Output] = []
        for line in self._lines.feed(data):
            if not self._identified:
                if self._asked_ns is not None and line in (b"%d" % BAUD, b"%d" % self.port.baud):
                    self._identified, self._asked_ns, self._ask_at_ns, self.heard_ns = True, None, now_ns, now_ns
            elif (match := _COUNTS.fullmatch(line)) and self._asked_ns is not None:
                # The board reads its counters when it is asked, however late the answer is read.
                counts = int(match[1]), int(match[2])
                outputs += self._wheels.update(counts, self._asked_ns, 1 / self._per_metre, wrap_count)
                self._asked_ns, self._ask_at_ns, self.heard_ns = None, now_ns, now_ns
            elif line != b"OK":
                self.counts["base_bad_lines"] += 1
        return outputs

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        if not self._identified:
            return ()
        scale = self._per_metre * CONTROL_PERIOD_S
        wanted = inverse_kinematics(self._base, velocity.forward * scale, velocity.turn * scale)
        first, second = self._whole_counts(wanted)
        sent = self._preload.add(first, second, wanted)
        # The gains go before each start, since a reset of the board can pass unseen.
        was_moving, self._moving = self._moving, bool(first or second)
        gains = self._gains if self._moving and not was_moving else b""
        forward, turn = forward_kinematics(self._base, first / scale, second / scale)
        return self.write(gains + b"m %d %d\r" % sent), AppliedVelocity(now_ns, forward, 0.0, turn)

    def apply_duties(self, first: float, second: float, now_ns: int) -> Outputs:
        return (self.write(b"o %d %d\r" % (round(first * FULL_PWM), round(second * FULL_PWM))),)

    def _whole_counts(self, wanted: tuple[float, float]) -> tuple[int, int]:
        """Carrying the remainders keeps slow speeds and gentle curves right on average."""
        owed = [speed and speed + remainder for speed, remainder in zip(wanted, self._remainders, strict=True)]
        counts = [round(owed[0]), round(owed[1])]
        if not any(counts) and abs(wanted[0]) + abs(wanted[1]) >= LEAST_COUNTS:
            # `m 0 0` would empty the loop's integrators, so the wheel that is owed more gets one count.
            wheel = int(owed[1] * _sign(wanted[1]) > owed[0] * _sign(wanted[0]) or not wanted[0])
            counts[wheel] = _sign(wanted[wheel])
        first, second = (max(-1.0, min(1.0, due - given)) for due, given in zip(owed, counts, strict=True))
        self._remainders = first, second
        return counts[0], counts[1]


def _sign(value: float) -> int:
    return int(value > 0) - int(value < 0)


build_driver = ArduinoDriver
