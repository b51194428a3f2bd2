"""Passes velocities to the motor board, and sends zero when they stop coming."""

from bridges.devices.bases import build_base
from bridges.devices.bases.base import BaseDriver
from bridges.devices.node import DeviceNode
from config.run import RunSpec
from protocol.clock import MILLISECOND
from protocol.messages import Message, Velocity
from protocol.messages.system import Facts
from protocol.node import Outputs

COMMAND_TIMEOUT_NS = 250 * MILLISECOND
STILL = Velocity()


class UartNode(DeviceNode):
    def __init__(self, driver: BaseDriver, emulated: bool) -> None:
        super().__init__([driver], emulated)
        self.subscribes = (Velocity, *driver.subscribes)
        self._driver, self._link = driver, self.links[driver.port.name]
        self._commanded_ns: int | None = None

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        if not isinstance(message, Velocity):
            return self._driver.on_message(message, now_ns)
        self._commanded_ns = now_ns
        return self._driver.drive(message, now_ns) if self._link.is_open else ()

    def on_tick(self, now_ns: int) -> Outputs:
        outputs = super().on_tick(now_ns)
        # The next tick would come after the timeout, so this one sends the zero.
        if self._commanded_ns is not None and now_ns + self.tick_ns - self._commanded_ns > COMMAND_TIMEOUT_NS:
            self.counts["command_timeouts"] += 1
            self._commanded_ns = None
        if self._commanded_ns is None and self._link.is_open:
            return *self._driver.drive(STILL, now_ns), *outputs
        return outputs

    def facts(self) -> Facts:
        return super().facts() | {"calibrated": self._driver.calibrated}


def build(spec: RunSpec) -> UartNode:
    return UartNode(build_base(spec.settings), emulated=spec.sim is not None)
