"""ros_arduino_bridge: a differential drive with encoders, on a text protocol with no checksum."""

import math
import re

from bridges.devices.bases.base import BaseDriver
from bridges.devices.bases.kinematics import Odometer, forward_kinematics, inverse_kinematics
from bridges.devices.transport.framing import LineSplitter
from config.sections.base import Base
from config.settings import Settings
from protocol.clock import MILLISECOND, SECOND
from protocol.messages import AppliedVelocity, Velocity
from protocol.node import Output, Outputs

BAUD = 57600
CONTROL_PERIOD_S = 0.033
BOOT_NS = 2 * SECOND  # opening the port resets an Uno or a Nano
RETRY_NS = 250 * MILLISECOND
IDENTIFY, READ_COUNTS, STOP = b"b\r", b"e\r", b"m 0 0\r"
SPEED_MARGIN = 3
DOUBTS_BEFORE_RESTART = 3

_COUNTS = re.compile(rb"(-?\d{1,10}) (-?\d{1,10})")


def counts_per_metre(base: Base) -> float:
    return base.counts_per_turn / (math.pi * base.wheel_diameter)


def wrap_count(count: int) -> int:
    """As the board's signed 32-bit counters hold it."""
    return (count + 2**31) % 2**32 - 2**31


class ArduinoDriver(BaseDriver):
    title = "ros_arduino_bridge board"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, BAUD, STOP)
        self._base, self._per_metre = settings.base, counts_per_metre(settings.base)
        self._top_speed = settings.body.max_speed + settings.body.max_turn_rate * settings.base.track / 2
        self._begin(0)

    def _begin(self, now_ns: int) -> None:
        self._lines, self._odometer = LineSplitter(), Odometer(now_ns)
        self._identified, self._ask_at_ns, self._remainders = False, now_ns, (0.0, 0.0)
        self._asked_ns: int | None = None
        self._last: tuple[int, int] | None = None
        self._last_ns = self._doubts = 0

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
        return (self.write(READ_COUNTS if self._identified else IDENTIFY),)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        outputs: list[Output] = []
        for line in self._lines.feed(data):
            if not self._identified:
                if self._asked_ns is not None and line in (b"%d" % BAUD, b"%d" % self.port.baud):
                    self._identified, self._asked_ns, self._ask_at_ns, self.heard_ns = True, None, now_ns, now_ns
            elif (match := _COUNTS.fullmatch(line)) and self._asked_ns is not None:
                # The board reads its counters when it is asked, however late the answer is read.
                outputs += self._count((int(match[1]), int(match[2])), self._asked_ns)
                self._asked_ns, self._ask_at_ns, self.heard_ns = None, now_ns, now_ns
            elif line != b"OK":
                self.counts["base_bad_lines"] += 1
        return outputs

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        if not self._identified:
            return ()
        scale = self._per_metre * CONTROL_PERIOD_S
        wanted = inverse_kinematics(self._base, velocity.forward * scale, velocity.turn * scale)
        # The board takes whole counts. Carrying the remainders keeps slow speeds and gentle curves right on average.
        owed = wanted[0] and wanted[0] + self._remainders[0], wanted[1] and wanted[1] + self._remainders[1]
        first, second = round(owed[0]), round(owed[1])
        self._remainders = owed[0] - first, owed[1] - second
        forward, turn = forward_kinematics(self._base, first / scale, second / scale)
        return self.write(b"m %d %d\r" % (first, second)), AppliedVelocity(now_ns, forward, 0.0, turn)

    def _count(self, counts: tuple[int, int], time_ns: int) -> Outputs:
        last, per_metre = self._last or counts, self._per_metre
        first, second = wrap_count(counts[0] - last[0]) / per_metre, wrap_count(counts[1] - last[1]) / per_metre
        reach = SPEED_MARGIN * self._top_speed * max(time_ns - self._last_ns, 50 * MILLISECOND) / SECOND + 2 / per_metre
        if abs(first) > reach or abs(second) > reach:
            # One impossible reading is a damaged line. Several mean that the board has reset.
            self.counts["wheel_jumps"] += 1
            self._doubts += 1
            if self._doubts < DOUBTS_BEFORE_RESTART:
                return ()
            self._odometer, first, second = Odometer(time_ns), 0.0, 0.0
        self._last, self._last_ns, self._doubts = counts, time_ns, 0
        forward, turn = forward_kinematics(self._base, first, second)
        return (self._odometer.step(time_ns, forward, 0.0, turn),)


build_driver = ArduinoDriver
