"""The TurboPi's ultrasonic ranger, on I2C."""

import math

from bridges.devices.driver import Driver
from protocol.clock import MILLISECOND
from protocol.config.sections.devices import Sonar
from protocol.messages import SonarRange
from protocol.node import Outputs
from protocol.ports import Port

ADDRESS = 0x77
READ_DISTANCE = b"\x00"
REPLY_BYTES = 2
NO_ECHO_MM = 5000
PERIOD_NS = 90 * MILLISECOND  # every second tick
EMULATED_BAUD = 115200  # matters only where a terminal stands in for the bus


class SonarDriver(Driver):
    title = "sonar"

    def __init__(self, sonar: Sonar) -> None:
        super().__init__(Port("sonar", sonar.port, EMULATED_BAUD, i2c_address=ADDRESS, reply_bytes=REPLY_BYTES))
        self._setback = sonar.setback
        self._asked_ns, self._reply = 0, b""

    def tick(self, now_ns: int) -> Outputs:
        if now_ns - self._asked_ns < PERIOD_NS:
            return ()
        self._asked_ns, self._reply = now_ns, b""
        return (self.write(READ_DISTANCE),)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        self._reply = (self._reply + data)[: REPLY_BYTES + 1]
        if len(self._reply) != REPLY_BYTES or not data:
            return ()
        self.heard_ns, millimetres = now_ns, int.from_bytes(self._reply, "little")
        distance = max(millimetres / 1000 - self._setback, 0.0) if 0 < millimetres < NO_ECHO_MM else math.inf
        return (SonarRange(self._asked_ns, distance),)
