"""The driver of any lidar that needs no more than a start request or a level on DTR before it streams."""

from bridges.devices.lidars.spinning import SpinningLidar
from protocol.clock import SECOND
from protocol.config.settings import Settings
from protocol.node import Output, Outputs
from protocol.ports import PortDtr

RESTART_NS = 4 * SECOND  # without a whole turn; longer than any head takes to spin up


class StreamingLidar(SpinningLidar):
    """A subclass gives `parser_type`, and those of the attributes below that its device needs. No reply is awaited."""

    start_request = b""
    stop_request = b""
    dtr_running: bool | None = None  # the level that runs the motor, if DTR is wired to it
    start_delay_ns = 0  # if not zero, it is first stopped, and started after this long

    def __init__(self, settings: Settings, farewell: bytes = b"") -> None:
        super().__init__(settings, farewell or self.stop_request)
        self._dtr_running = {"high": True, "low": False}.get(settings.lidar.dtr, self.dtr_running)
        self._start_ns: int | None = None  # when the start request is due
        self._restart_ns = 0

    def opened(self, now_ns: int) -> Outputs:
        self.begin_stream(self.model.sample_ns)
        self._start_ns = now_ns + self.start_delay_ns
        halt = [self.write(self.stop_request)] if self.start_delay_ns else []
        return *self._run_motor(True), *halt, *self.tick(now_ns)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        return *self.scans_from(data, now_ns), self.rest(self.turn_due_ns)

    def tick(self, now_ns: int) -> Outputs:
        if not self.start_request:
            return ()
        if self._start_ns is None:
            silent = now_ns >= max(self._restart_ns, (self.heard_ns or 0) + RESTART_NS)
            return self.opened(now_ns) if silent else ()
        if now_ns < self._start_ns:
            return ()
        self._start_ns, self._restart_ns = None, now_ns + RESTART_NS
        self.begin_stream(self.model.sample_ns)
        return (self.write(self.start_request),)

    def stop(self, now_ns: int) -> Outputs:
        return *super().stop(now_ns), *self._run_motor(False)

    def _run_motor(self, running: bool) -> list[Output]:
        return [] if self._dtr_running is None else [PortDtr(self.port.name, high=running == self._dtr_running)]
