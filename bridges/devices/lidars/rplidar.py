"""Drives an RPLIDAR from any state: still streaming, printing its banner, or just plugged in."""

from bridges.devices.lidars import rplidar_wire as wire
from bridges.devices.lidars.models import MODELS
from bridges.devices.lidars.rplidar_wire import RplidarCommand
from bridges.devices.lidars.spinning import SpinningLidar
from bridges.devices.registry import row_for
from protocol.clock import MILLISECOND, SECOND
from protocol.config.settings import Settings
from protocol.node import Notice, Output, Outputs
from protocol.ports import PortDtr

# How long each request may take before the driver moves on. A C1's first node comes 2.2 s after SCAN.
WAIT_NS = {
    RplidarCommand.STOP: 100 * MILLISECOND,
    RplidarCommand.GET_INFO: SECOND,
    RplidarCommand.GET_HEALTH: SECOND,
    RplidarCommand.GET_SAMPLERATE: 300 * MILLISECOND,
    RplidarCommand.RESET: 2 * SECOND,
    RplidarCommand.SCAN: 7 * SECOND,
}
SILENCE_NS = 2 * SECOND
MAX_REPLY_BYTES = 256


class RplidarDriver(SpinningLidar):
    parser_type = wire.NodeParser
    start_patience_ns = 12 * SECOND

    def __init__(self, settings: Settings) -> None:
        self._lidar = settings.lidar
        self._name = row_for("lidar", self._lidar.model).name
        super().__init__(settings, wire.request(RplidarCommand.STOP) + self._motor_request(running=False))
        self._asked, self._deadline_ns, self._reply = RplidarCommand.STOP, 0, b""

    def opened(self, now_ns: int) -> Outputs:
        return PortDtr(self.port.name, high=False), self._ask(RplidarCommand.STOP, now_ns)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        if self._asked is RplidarCommand.SCAN:
            # The descriptor comes long before the stream, and would upset its clock.
            scans = self.scans_from(data.removeprefix(wire.SCAN_DESCRIPTOR), now_ns)
            if self.heard_ns == now_ns:
                self._deadline_ns, self.complaint = now_ns + SILENCE_NS, ""
            return *scans, self.rest(self.turn_due_ns)
        if self._asked not in wire.REPLIES:
            return ()
        self._reply += data
        body = wire.find_reply(self._asked, self._reply)
        self._reply = self._reply[-MAX_REPLY_BYTES:]
        return () if body is None else self._answered(body, now_ns)

    def tick(self, now_ns: int) -> Outputs:
        if now_ns < self._deadline_ns:
            return ()
        if self._asked is RplidarCommand.GET_SAMPLERATE:
            return self._scan(self.model.sample_ns, now_ns)
        return (
            self._ask(RplidarCommand.GET_INFO if self._asked is RplidarCommand.STOP else RplidarCommand.STOP, now_ns),
        )

    def stop(self, now_ns: int) -> Outputs:
        stop = self.write(wire.request(RplidarCommand.STOP) + self._motor_request(running=False))
        return stop, PortDtr(self.port.name, high=True)

    def _motor_request(self, running: bool) -> bytes:
        if self._name in wire.PWM_MODELS:
            return wire.motor_pwm(self._lidar.motor_pwm * running)
        return wire.motor_rpm(wire.USUAL_RPM * running) if self._name in wire.RPM_MODELS else b""

    def _answered(self, body: bytes, now_ns: int) -> Outputs:
        if self._asked is RplidarCommand.GET_INFO:
            return *self._identify(wire.model_name(body[0]) or self._name), self._ask(RplidarCommand.GET_HEALTH, now_ns)
        if self._asked is RplidarCommand.GET_SAMPLERATE:
            return self._scan(int.from_bytes(body[:2], "little") * 1000 or self.model.sample_ns, now_ns)
        if body[0] == wire.HEALTH_ERROR:
            self.complaint = f"it reports error {int.from_bytes(body[1:], 'little')}; check its power supply"
            self.counts["lidar_resets"] += 1
            return (self._ask(RplidarCommand.RESET, now_ns),)
        if motor_request := self._motor_request(running=True):
            return self.write(motor_request), self._ask(RplidarCommand.GET_SAMPLERATE, now_ns)
        return self._scan(self.model.sample_ns, now_ns)

    def _identify(self, name: str) -> Outputs:
        """The unit is believed over the robot file, though the safety gate takes its blind range from the file."""
        if name == self._name:
            return ()
        before, self.model, self._name = self.model, MODELS[name], name
        self.title = self.model.title
        advice = f'the lidar is an {self.title}, not an {before.title}; set lidar.model = "{name}"'
        return (Notice(advice, warning=True),)

    def _scan(self, sample_ns: int, now_ns: int) -> Outputs:
        self.complaint = "it answers, but sends no whole turns; check that its head spins, and its power supply"
        self.begin_stream(sample_ns)
        return (self._ask(RplidarCommand.SCAN, now_ns),)

    def _ask(self, command: RplidarCommand, now_ns: int) -> Output:
        self._asked, self._deadline_ns, self._reply = command, now_ns + WAIT_NS[command], b""
        return self.write(wire.request(command))
