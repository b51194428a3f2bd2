"""An H-bridge, encoders and switches on the Pi's pins, as seen through the pin server."""

import math

from bridges.devices.bases.kinematics import counts_per_metre
from bridges.devices.transport import pin_wire as wire
from bridges.devices.transport.framing import LineSplitter
from bridges.sim.emulators.base import BoardEmulator, Encoders
from bridges.sim.emulators.motors import WheelPair, bridge_duty, hobby_motors
from bridges.sim.emulators.parts import Timer
from bridges.sim.robot import SimulatedRobot
from protocol.config.settings import Settings


class GpioEmulator(BoardEmulator):
    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        super().__init__(settings, robot)
        base, self._gpio = settings.emulation.truth(settings.base), settings.gpio
        self._wheels, self._per_metre = WheelPair(base, robot, hobby_motors(settings)), counts_per_metre(base)
        self.encoders = Encoders(settings) if settings.gpio.left_encoder else None
        self._timer, self._levels = Timer(wire.REPORT_NS, robot.now_ns), 0
        self.reset(robot.now_ns)

    def opened(self, now_ns: int) -> None:
        self.reset(now_ns)

    def reset(self, now_ns: int) -> None:
        self._lines, self._burst_end_ns = LineSplitter(), now_ns
        self.duties = dict.fromkeys(self._gpio.outputs, 0.0)  # by pin
        if self.encoders:
            self.encoders.zero(self._wheels.travels)

    def obey(self, data: bytes, now_ns: int) -> None:
        for line in self._lines.feed(data):
            self.duties = dict(zip(self._gpio.outputs, wire.decode_duties(line, len(self.duties)), strict=True))
            self._burst_end_ns = now_ns + wire.BURST_NS
        self._power()

    def run(self, now_ns: int) -> bytes:
        if now_ns >= self._burst_end_ns:
            self.duties = dict.fromkeys(self.duties, 0.0)
        self._power()
        before, self._levels = self._levels, self._switch_levels()
        if not self._timer.due(now_ns) and self._levels == before:
            return b""
        left, right = self.encoders.read(self._wheels.travels) if self.encoders else (0.0, 0.0)
        counts = math.floor(left * self._per_metre), math.floor(right * self._per_metre)
        return wire.encode_report(wire.PinReport(*counts, 0, self._levels))

    def _power(self) -> None:
        gpio = self._gpio
        awake = all(self.duties[pin] == 1 for pin in gpio.standby)
        left, right = (bridge_duty([self.duties[pin] for pin in pins]) * awake for pins in (gpio.left, gpio.right))
        self._wheels.apply_duties((left, right))

    def _switch_levels(self) -> int:
        gpio, robot = self._gpio, self.robot
        levels = [pressed == gpio.bump_level for pressed in robot.bumpers_pressed()] if gpio.bumpers else []
        levels += [no_floor == gpio.cliff_level for no_floor in robot.cliffs_seen()] if gpio.cliffs else []
        return sum(level << bit for bit, level in enumerate(levels))
