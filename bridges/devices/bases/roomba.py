"""A Roomba or Create 2, with its bumpers, cliff sensors, charge, brushes and own docking. It has no timeout.

It drives in Safe mode, where its firmware also stops for a cliff or a dropped wheel. It charges only in Passive mode,
and leaves its dock only in Full mode.
"""

import math

from bridges.devices.bases import roomba_wire as wire
from bridges.devices.bases.base import BaseDriver
from bridges.devices.bases.battery import BatteryGauge
from bridges.devices.bases.hazard_switches import HazardSwitches
from bridges.devices.bases.kinematics import WheelCounter, forward_kinematics, inverse_kinematics
from bridges.devices.bases.roomba_wire import OiMode
from protocol.clock import MILLISECOND, SECOND
from protocol.config.settings import Settings
from protocol.messages import AppliedVelocity, BaseRequest, Message, MotorStatus, Velocity
from protocol.messages.system import Facts
from protocol.node import Output, Outputs
from protocol.ports import PortDtr

HALT = wire.drive_wheels(0, 0)
# Safe mode ends its own docking too. Passive mode then lets it charge and sleep.
STOP = wire.FLUSH + wire.SAFE + HALT + wire.brushes(False) + wire.PAUSE + b"\x00" + wire.START
BEGIN = wire.FLUSH + wire.SAFE + HALT + wire.START + wire.STREAM_REQUEST
MODE_COMMANDS = {OiMode.PASSIVE: wire.START, OiMode.SAFE: wire.SAFE, OiMode.FULL: wire.FULL}
REPORT_NS = 40 * MILLISECOND
BEGIN_RETRY_NS, MODE_RETRY_NS = 500 * MILLISECOND, 100 * MILLISECOND
MODE_SETTLE_NS = 100 * MILLISECOND  # frames from before a change of mode may still be on their way
REQUEST_NS = 2 * SECOND  # a `BaseRequest` lapses after this, and so does `motor`'s word that nothing is stopped
COAST_NS = SECOND // 2
# BRC, on the cable's RTS, wakes it. Pulses under half a second could change its baud rate.
WAKE_PULSE_NS, WAKE_SILENT_NS, WAKE_PASSIVE_NS = SECOND, 3 * SECOND, 60 * SECOND
LOW_CHARGE, RECHARGED = 0.15, 0.2


class _SteppedWheel:
    """It takes speeds in coarse steps, and its encoder has one channel, whose sign comes from the command."""

    def __init__(self) -> None:
        self.total = 0
        self._count: int | None = None
        self._remainder, self._way, self._driven_ns = 0.0, 0, 0

    def command(self, speed: float, now_ns: int) -> int:
        """From m/s to a whole step in mm/s. Carrying the remainder keeps the speed right on average."""
        owed = speed and max(-wire.TOP_SPEED, min(wire.TOP_SPEED, 1000 * speed)) / wire.SPEED_STEP + self._remainder
        steps = round(owed)
        self._remainder = owed - steps
        if steps:
            self._way, self._driven_ns = (1 if steps > 0 else -1), now_ns
        return max(-wire.TOP_SPEED, min(wire.TOP_SPEED, round(steps * wire.SPEED_STEP)))

    def count(self, count: int, is_stopping: bool, now_ns: int) -> None:
        """A wheel that rolls on at zero speed counts up, whichever way it was going."""
        step, self._count = 0 if self._count is None else wire.wrap_count(count - self._count), count
        self.total += abs(step) * self._way if is_stopping and now_ns - self._driven_ns < COAST_NS else step


class RoombaDriver(BaseDriver):
    title = "Roomba"
    subscribes = (BaseRequest, MotorStatus)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, wire.BAUD, STOP, lines_low=True)
        self._base, hazards = settings.base, settings.hazards
        self._switches = HazardSwitches(hazards.bumpers or wire.BUMPERS, hazards.cliffs or wire.CLIFFS)
        self._gauge = BatteryGauge(settings.base.low_battery_volts)
        self._request, self._request_ns, self._released_ns = BaseRequest(), 0, -REQUEST_NS
        self._charge_is_low = self._is_waking = False
        self._woken_ns = 0
        self._begin(0)

    def _begin(self, now_ns: int) -> None:
        self._parser, self._wheels = wire.StreamParser(self.counts), (_SteppedWheel(), _SteppedWheel())
        self._counter = WheelCounter(self._base, wire.TOP_SPEED / 1000, self.counts)
        self._state: wire.RoombaState | None = None
        self._mode_offset = self._reported_ns = self._mode_sent_ns = 0
        self._begun_ns, self._speeds = now_ns, (0, 0)
        self._docking = False
        self._brushing: bool | None = None  # unknown after a change of mode

    def opened(self, now_ns: int) -> Outputs:
        self._woken_ns, self._is_waking = now_ns - WAKE_SILENT_NS + BEGIN_RETRY_NS, False
        return self.lost(now_ns)

    def lost(self, now_ns: int) -> Outputs:
        self._begin(now_ns)
        return (self.write(BEGIN),)

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        if isinstance(message, BaseRequest):
            self._request, self._request_ns = message, now_ns
        elif isinstance(message, MotorStatus):
            self._released_ns = -REQUEST_NS if message.stopped or message.fault else now_ns
        return ()

    def tick(self, now_ns: int) -> Outputs:
        retry = self._state is None and now_ns - self._begun_ns >= BEGIN_RETRY_NS
        return *(self.lost(now_ns) if retry else ()), *self._keep_awake(now_ns)

    def receive(self, data: bytes, now_ns: int) -> Outputs:
        states = self._parser.feed(data)
        if not states or now_ns - self._begun_ns < MODE_SETTLE_NS:
            return ()
        if self._state is None:  # it is in Passive mode now, which some units report one too high
            self._mode_offset = int(states[-1].mode == OiMode.PASSIVE + 1)
        self._state, self.heard_ns = states[-1], now_ns
        outputs: list[Output] = []
        for state in states:
            outputs += self._switches.update(state.bumpers, state.cliffs, state.wheel_dropped, now_ns)
            for wheel, count, speed in zip(self._wheels, state[-2:], self._speeds, strict=True):
                wheel.count(count, not speed and not self._docking, now_ns)
        if now_ns - self._reported_ns >= REPORT_NS:
            self._reported_ns = now_ns
            metres = math.pi * self._base.wheel_diameter / wire.COUNTS_PER_TURN
            outputs += self._counter.update((self._wheels[0].total, self._wheels[1].total), now_ns, metres)
            outputs += self._battery(self._state, now_ns)
        return [*outputs, self.rest(now_ns + REPORT_NS)] if self.resting else outputs

    def drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        if (state := self._state) is None:
            return ()
        scale = wire.WHEEL_DIAMETER / self._base.wheel_diameter
        wanted = inverse_kinematics(self._base, velocity.forward * scale, velocity.turn * scale)
        self._speeds = self._wheels[0].command(wanted[0], now_ns), self._wheels[1].command(wanted[1], now_ns)
        forward, turn = forward_kinematics(self._base, *(speed / 1000 / scale for speed in self._speeds))
        command = self._command(state, any(wanted), self._granted(now_ns), now_ns)
        return *([self.write(command)] if command else []), AppliedVelocity(now_ns, forward, 0.0, turn)

    def facts(self) -> Facts:
        return {"docking": self._docking, "on_dock": bool(self._state and self._state.chargers)}

    def _granted(self, now_ns: int) -> BaseRequest:
        """The job's request, unless it has lapsed or the wheels must stand."""
        is_fresh = now_ns - min(self._request_ns, self._released_ns) < REQUEST_NS
        return self._request if is_fresh and self.is_answering(now_ns) else BaseRequest()

    def _command(self, state: wire.RoombaState, moving: bool, request: BaseRequest, now_ns: int) -> bytes:
        was_docking, self._docking = self._docking, request.dock and not moving and not state.chargers
        if self._docking:
            self._brushing = None
            return b"" if was_docking else wire.SEEK_DOCK
        wanted = (OiMode.FULL if moving else OiMode.PASSIVE) if state.chargers else OiMode.SAFE
        is_due = was_docking or now_ns - self._mode_sent_ns >= MODE_RETRY_NS
        command = wire.drive_wheels(*self._speeds)
        if (was_docking or state.mode - self._mode_offset != wanted) and is_due:
            self._mode_sent_ns, self._brushing = now_ns, None
            # Passive mode takes no drive command, so the wheels are halted before it.
            command = command + wire.START if wanted is OiMode.PASSIVE else MODE_COMMANDS[wanted] + command
        if (brushing := request.brushes and wanted is OiMode.SAFE) != self._brushing:
            self._brushing, command = brushing, command + wire.brushes(brushing)
        return command

    def _battery(self, state: wire.RoombaState, now_ns: int) -> Outputs:
        charge = min(state.charge / state.capacity, 1.0) if state.capacity else None
        self._charge_is_low = charge is not None and charge < (RECHARGED if self._charge_is_low else LOW_CHARGE)
        charging = 1 <= state.charging_state <= 3
        return self._gauge.update(state.millivolts / 1000, now_ns, charging, charge, self._charge_is_low)

    def _keep_awake(self, now_ns: int) -> Outputs:
        """Passive mode sleeps after five minutes."""
        is_passive = self._state is not None and self._state.mode - self._mode_offset == OiMode.PASSIVE
        period_ns = WAKE_SILENT_NS if self._state is None else WAKE_PASSIVE_NS if is_passive else math.inf
        if now_ns - self._woken_ns < (WAKE_PULSE_NS if self._is_waking else period_ns):
            return ()
        self._is_waking = not self._is_waking
        self._woken_ns = now_ns if self._is_waking else self._woken_ns
        return (PortDtr(self.port.name, self._is_waking, rts=True),)
