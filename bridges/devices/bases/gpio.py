"""An L298N, TB6612 or DRV8833 on the Pi's own pins, with optional encoders, bumpers and cliff sensors."""

import contextlib

from bridges.devices.bases.base import BaseDriver
from bridges.devices.bases.duty_drive import UNCALIBRATED, OpenLoopDrive, SpeedLoop, bridge_levels
from bridges.devices.bases.hazard_switches import HazardSwitches
from bridges.devices.bases.kinematics import Odometer, counts_per_metre, forward_kinematics, inverse_kinematics
from bridges.devices.transport import pin_wire as wire
from bridges.devices.transport.framing import LineSplitter
from bridges.devices.transport.gpio_chip import ANY_CHIP, load_gpiod
from protocol.config.settings import Settings
from protocol.messages import AppliedVelocity, Velocity
from protocol.node import Output, Outputs
from protocol.ports import PinPlan

LOST_EDGES = (
    "the Pi loses more than one in a hundred of the encoders' edges; lower body.max_speed, or check their wires"
)
LOST_SHARE, LEAST_EDGES = 0.01, 1000

with contextlib.suppress(OSError):
    load_gpiod()  # now, and not when a process must stop the wheels in place of `uart`


def pin_plan(settings: Settings) -> PinPlan:
    gpio = settings.gpio
    return PinPlan(gpio.outputs, gpio.left_encoder + gpio.right_encoder, gpio.bumpers + gpio.cliffs, gpio.pwm_hz)


class GpioDriver(BaseDriver):
    title = "H-bridge"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, 0, wire.ALL_LOW, usual_path=ANY_CHIP, pins=pin_plan(settings))
        self._base, self._gpio = settings.base, settings.gpio
        self.takes_duties = self._has_encoders = bool(settings.gpio.left_encoder)
        self._open_loop = OpenLoopDrive(settings.base)
        self.by_duty, self.calibrated = not self._has_encoders, self._has_encoders or self._open_loop.calibrated
        self._switches = HazardSwitches(settings.hazards.bumpers, settings.hazards.cliffs)
        self._warned, self._edges = self.calibrated, 0
        self.lost(0)

    def opened(self, now_ns: int) -> Outputs:
        self.lost(now_ns)
        warnings, self._warned = [] if self._warned else [UNCALIBRATED], True
        return self.write(wire.ALL_LOW), *warnings

    def lost(self, now_ns: int) -> Outputs:
        self._lines, self._odometer = LineSplitter(), Odometer(now_ns)
        self._loops = SpeedLoop(self._base), SpeedLoop(self._base)
        self._last: tuple[int, wire.PinReport] | None = None
        return ()

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        lines = self._lines.feed(data)
        reports = [report for line in lines if (report := wire.decode_report(line))]
        if len(reports) < len(lines):
            self.counts["base_bad_lines"] += len(lines) - len(reports)
        if not reports:
            return ()
        self.heard_ns = now_ns
        hazards = [hazard for report in reports for hazard in self._sense(report.levels, now_ns)]
        return *hazards, *(self._count(reports[-1], now_ns) if self._has_encoders else ())

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        if self._has_encoders:
            first, second = map(
                SpeedLoop.duty, self._loops, inverse_kinematics(self._base, velocity.forward, velocity.turn)
            )
            applied = AppliedVelocity(now_ns, velocity.forward, 0.0, velocity.turn)
        else:
            (first, second), applied = self._open_loop.duties(velocity, now_ns)
        return *self.apply_duties(first, second, now_ns), applied

    def apply_duties(self, first: float, second: float, now_ns: int) -> Outputs:
        gpio = self._gpio
        if not (first or second):
            return (self.write(wire.ALL_LOW),)
        levels = *bridge_levels(first, len(gpio.left)), *bridge_levels(second, len(gpio.right))
        return (self.write(wire.encode_duties([*levels, *[1.0] * len(gpio.standby)])),)

    def warnings(self) -> list[str]:
        return [LOST_EDGES] if self.counts["lost_edges"] > LOST_SHARE * max(self._edges, LEAST_EDGES) else []

    def _sense(self, levels: int, now_ns: int) -> Outputs:
        gpio, bumpers = self._gpio, len(self._gpio.bumpers)
        if not (gpio.bumpers or gpio.cliffs):
            return ()
        pressed = [(levels >> bit & 1) == gpio.bump_level for bit in range(bumpers)]
        no_floor = [(levels >> bumpers + bit & 1) == gpio.cliff_level for bit in range(len(gpio.cliffs))]
        return self._switches.update(pressed, no_floor, False, now_ns)

    def _count(self, report: wire.PinReport, now_ns: int) -> list[Output]:
        (last_ns, last), self._last = self._last or (now_ns, report), (now_ns, report)
        if report.lost_edges > last.lost_edges:
            self.counts["lost_edges"] += report.lost_edges - last.lost_edges
        self._edges += abs(report.left - last.left) + abs(report.right - last.right)
        gpio, per_metre = self._gpio, counts_per_metre(self._base)
        first = (report.left - last.left) / per_metre * (-1 if gpio.reverse_left_encoder else 1)
        second = (report.right - last.right) / per_metre * (-1 if gpio.reverse_right_encoder else 1)
        for loop, travel in zip(self._loops, (first, second), strict=True):
            loop.count(travel, now_ns - last_ns)
        forward, turn = forward_kinematics(self._base, first, second)
        return [self._odometer.step(now_ns, forward, 0.0, turn)]
