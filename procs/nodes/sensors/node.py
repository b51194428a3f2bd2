"""Publishes whole turns of the lidar and, where they are fitted, heading and the sonar's range."""

from collections.abc import Sequence

from bridges.devices.driver import Driver
from bridges.devices.node import DeviceNode
from bridges.devices.registry import build_sensors
from protocol.clock import MILLISECOND
from protocol.config.run import RunSpec
from protocol.messages import LidarDemand, Message
from protocol.messages.system import Facts
from protocol.node import Output, Outputs
from protocol.ports import PortClosed, PortData, PortEvent, PortRest

STREAMING_TICK_NS = 200 * MILLISECOND  # while every device streams, ticks serve only to notice silence
RESTING_TICK_NS = 500 * MILLISECOND  # waking may wait this long for its first tick


class SensorsNode(DeviceNode):
    """While no scans are wanted, every sensor is stopped if it can be, and nothing is published."""

    def __init__(self, drivers: Sequence[Driver], emulated: bool = False) -> None:
        super().__init__(drivers, emulated)
        self.subscribes = tuple(dict.fromkeys([LidarDemand, *(kind for each in drivers for kind in each.subscribes)]))
        self._resting = False

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        if isinstance(message, LidarDemand):
            if message.wanted != self._resting:
                return ()
            return self._wake(now_ns) if message.wanted else self._rest(now_ns)
        listeners = [link.driver for link in self.links.values() if type(message) in link.driver.subscribes]
        return [output for driver in listeners for output in driver.on_message(message, now_ns)]

    def on_port(self, event: PortEvent, now_ns: int) -> Outputs:
        if not self._resting or isinstance(event, PortClosed):
            return super().on_port(event, now_ns)
        if isinstance(event, PortData):
            return ()
        link = self.links[event.port]
        link.is_open = True
        return *link.driver.stop(now_ns), PortRest(event.port, now_ns, discard=True)

    def on_tick(self, now_ns: int) -> Outputs:
        if self._resting:
            return ()
        outputs = super().on_tick(now_ns)
        streaming = all(link.is_settled and not link.driver.polls for link in self.links.values())
        self.tick_ns = STREAMING_TICK_NS if streaming else DeviceNode.tick_ns
        return outputs

    def facts(self) -> Facts:
        return super().facts() | ({"resting": True} if self._resting else {})

    def _rest(self, now_ns: int) -> Outputs:
        self._resting, self.tick_ns = True, RESTING_TICK_NS
        return *self.stop(now_ns), *(PortRest(port, now_ns, discard=True) for port in self.links)

    def _wake(self, now_ns: int) -> Outputs:
        self._resting, self.tick_ns = False, DeviceNode.tick_ns
        outputs: list[Output] = [PortRest(port, now_ns) for port in self.links]
        for link in self.links.values():
            link.since_ns, link.waking, link.driver.heard_ns = now_ns, True, None
            if link.is_open:
                outputs += link.driver.opened(now_ns)
        return outputs


def build(spec: RunSpec) -> SensorsNode:
    return SensorsNode(build_sensors(spec.settings), emulated=spec.sim is not None)
