"""Runs a robot's drivers on their ports, and keeps what they last published."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Self

from bridges.devices.bases import build_base
from bridges.devices.bases.base import BaseDriver
from bridges.devices.driver import Driver
from bridges.devices.node import DeviceNode
from bridges.devices.registry import build_sensors
from procs.commissioning.port_backends import PortBackend
from protocol.clock import to_ns
from protocol.config.settings import Settings
from protocol.messages import Message
from protocol.node import Outputs
from protocol.ports import PortAction


class DeviceSession:
    """It sends no velocity unless asked to. Leaving it stops the wheels and the lidar."""

    def __init__(self, settings: Settings, wires: PortBackend, drivers: Sequence[Driver] | None = None) -> None:
        self.wires = wires
        self.hub = DeviceNode([build_base(settings), *build_sensors(settings)] if drivers is None else drivers)
        self.latest: dict[type, Any] = {}
        self.tally: Counter[type] = Counter()
        self.on_message: Callable[[Message], None] = lambda _: None
        self.on_tick: Callable[[], None] = lambda: None
        self._tick_ns = 0

    @property
    def base(self) -> BaseDriver:
        driver = self.hub.links["base"].driver
        assert isinstance(driver, BaseDriver)
        return driver

    def __enter__(self) -> Self:
        self.wires.connect(self.hub.ports)
        self.carry_out(self.hub.start(self.wires.now_ns))
        return self

    def __exit__(self, *_: object) -> None:
        self.carry_out(self.hub.stop(self.wires.now_ns))
        self.wires.disconnect()

    def settle(self) -> None:
        """Waits until each device works or has had its chance."""
        while not all(link.has_worked or link.reported for link in self.hub.links.values()):
            self.step()

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        end_ns = self.wires.now_ns + to_ns(seconds)
        while self.wires.now_ns < end_ns and not until():
            self.step()

    def step(self) -> None:
        for event in self.wires.wait():
            self.carry_out(self.hub.on_port(event, self.wires.now_ns))
        if (now_ns := self.wires.now_ns) >= self._tick_ns:
            self._tick_ns = max(self._tick_ns + self.hub.tick_ns, now_ns + 1)
            self.carry_out(self.hub.on_tick(now_ns))
            self.on_tick()

    def carry_out(self, outputs: Outputs) -> None:
        for output in outputs:
            if isinstance(output, PortAction):
                self.wires.act(output)
            elif isinstance(output, Message):
                self.latest[type(output)] = output
                self.tally[type(output)] += 1
                self.on_message(output)
