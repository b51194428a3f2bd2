"""A node made of drivers. It routes their ports' events, and says in plain words when a device is missing."""

from collections.abc import Sequence
from dataclasses import dataclass

from bridges.devices.driver import Driver
from protocol.clock import MILLISECOND, SECOND
from protocol.messages.system import Facts
from protocol.node import Abort, Checkpoint, Node, Notice, Output, Outputs
from protocol.ports import PortData, PortEvent, PortOpened

OPEN_PATIENCE_NS = 4 * SECOND
STALL_NS = 200 * MILLISECOND  # a tick that is this late
SAMPLE_BYTES = 2048


@dataclass(slots=True)
class DeviceStatus:
    """The state of one device and of its port."""

    driver: Driver
    is_open: bool = False
    healthy: bool = False
    has_worked: bool = False
    reported: bool = False
    since_ns: int = 0  # of the start, or of the waking
    fault: str = ""
    port_fault: str = ""  # why the port is closed, in the operating system's words
    sample: bytes = b""  # the last bytes of a device that has not made sense yet
    waking: bool = False  # after a rest, it has as long as at the start

    @property
    def is_settled(self) -> bool:
        return self.healthy and not self.waking


class DeviceNode(Node):
    """An essential device that never works fails the run. One that worked and went away is waited for."""

    tick_ns = 50 * MILLISECOND

    def __init__(self, drivers: Sequence[Driver], emulated: bool = False) -> None:
        super().__init__()
        self.links = {driver.port.name: DeviceStatus(driver) for driver in drivers}
        self.ports = tuple(driver.port for driver in drivers)
        for driver in drivers:
            driver.counts = self.counts
        self._emulated, self._ticked_ns = emulated, 0

    def restore(self, checkpoint: bytes | None, journal: Sequence[bytes]) -> None:
        for name, link in self.links.items():
            link.has_worked = name.encode() in (checkpoint or b"").split()

    def start(self, now_ns: int) -> Outputs:
        self._ticked_ns = now_ns
        for link in self.links.values():
            link.since_ns = now_ns
        return ()

    def on_port(self, event: PortEvent, now_ns: int) -> Outputs:
        link = self.links[event.port]
        if isinstance(event, PortData):
            if not link.has_worked:
                link.sample = (link.sample + event.data)[-SAMPLE_BYTES:]
            return link.driver.receive(event.data, now_ns)
        link.is_open = isinstance(event, PortOpened)
        link.driver.heard_ns = None
        if isinstance(event, PortOpened):
            link.fault = link.port_fault = ""
            return link.driver.opened(now_ns)
        link.port_fault = event.reason
        return self._lose(link, event.reason, now_ns)

    def on_tick(self, now_ns: int) -> Outputs:
        # After a stall of this process, the devices' bytes may still be waiting unread.
        stalled, self._ticked_ns = now_ns - self._ticked_ns > self.tick_ns + STALL_NS, now_ns
        outputs: list[Output] = []
        for link in self.links.values():
            if link.is_open:
                outputs += link.driver.tick(now_ns)
            if not stalled:
                outputs += self._judge(link, now_ns)
        return outputs

    def stop(self, now_ns: int) -> Outputs:
        return [output for link in self.links.values() if link.is_open for output in link.driver.stop(now_ns)]

    def facts(self) -> Facts:
        facts: Facts = {}
        for name, link in self.links.items():
            facts[name] = "ok" if link.healthy else link.fault or "starting"
            facts |= link.driver.facts()
        return facts

    def warnings(self) -> Sequence[str]:
        return [text for link in self.links.values() for text in link.driver.warnings()]

    def _name(self, driver: Driver) -> str:
        return f"the emulated {driver.title}" if self._emulated else f"the {driver.title} on {driver.port.path}"

    def _judge(self, link: DeviceStatus, now_ns: int) -> Outputs:
        driver = link.driver
        if driver.heard_ns is not None and now_ns - driver.heard_ns <= driver.silence_patience_ns:
            link.waking = False
            return () if link.healthy else self._find(link)
        if link.waking and now_ns - link.since_ns < driver.start_patience_ns and link.is_open:
            return ()
        if link.healthy:
            return self._lose(link, driver.complaint or "it has fallen silent", now_ns)
        patience_ns = driver.start_patience_ns if link.is_open else OPEN_PATIENCE_NS
        if link.has_worked or link.reported or now_ns - link.since_ns < patience_ns:
            return ()
        # Imported here because it loads every parser, which a healthy robot never needs.
        from bridges.devices.detect.diagnosis import explain_closed, explain_silence

        link.reported = True
        link.fault = (
            explain_silence(driver, link.sample) if link.is_open else explain_closed(driver.port, link.port_fault)
        )
        return (Abort(link.fault) if driver.essential else Notice(f"going on without it: {link.fault}", warning=True),)

    def _find(self, link: DeviceStatus) -> Outputs:
        returned = link.has_worked
        link.healthy, link.has_worked, link.fault, link.sample = True, True, "", b""
        worked = " ".join(name for name, each in self.links.items() if each.has_worked)
        text = f"{self._name(link.driver)} is {'back' if returned else 'working'}"
        return Checkpoint(worked.encode()), Notice(text)

    def _lose(self, link: DeviceStatus, reason: str, now_ns: int) -> Outputs:
        link.fault = reason
        if not link.healthy:
            return ()
        link.healthy = False
        self.counts[f"{link.driver.port.name}_losses"] += 1
        text = f"lost {self._name(link.driver)} ({reason}); waiting for it to come back"
        return Notice(text, warning=True), *link.driver.lost(now_ns)
