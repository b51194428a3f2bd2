"""Passes velocities to the motor board, and sends zero when they stop coming or the base is not healthy."""

from collections.abc import Sequence

from bridges.devices.bases import build_base
from bridges.devices.bases.base import BaseDriver
from bridges.devices.node import DeviceNode
from procs.nodes.uart.report_thinner import ReportThinner
from procs.nodes.uart.wheel_monitor import WheelMonitor
from protocol.clock import MILLISECOND
from protocol.config.run import RunSpec
from protocol.config.settings import Settings
from protocol.messages import (
    AppliedVelocity,
    BaseHealth,
    LidarDemand,
    Message,
    MotorStatus,
    Pose2D,
    Velocity,
    WheelState,
)
from protocol.messages.system import Facts
from protocol.node import Notice, Outputs
from protocol.ports import PortEvent

COMMAND_TIMEOUT_NS = 250 * MILLISECOND
HEALTH_PERIOD_NS = 240 * MILLISECOND  # every fifth tick
RESTING_TICK_NS = 200 * MILLISECOND  # often enough to know that the board still answers
STILL = Velocity()


class UartNode(DeviceNode):
    paced_by = (Velocity,)

    def __init__(self, driver: BaseDriver, emulated: bool, settings: Settings | None = None) -> None:
        super().__init__([driver], emulated)
        self.subscribes = tuple(dict.fromkeys((Velocity, Pose2D, MotorStatus, LidarDemand, *driver.subscribes)))
        self.deferrable = tuple(kind for kind in (Pose2D, MotorStatus) if kind not in driver.subscribes)
        self._driver, self._link = driver, self.links[driver.port.name]
        self._monitor = WheelMonitor(settings or Settings(), self.counts, driver.reverse_allowance)
        self._thinner = ReportThinner()
        self._commanded_ns: int | None = None
        self._health, self._health_due_ns = BaseHealth(answering=False), 0
        self._stop_latched = False

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        match message:
            case Velocity():
                self._commanded_ns = now_ns
                if self._driver.resting and message != STILL:
                    self._rest(False)
                return self._checked(self._drive(message, now_ns), now_ns)
            case Pose2D():
                self._monitor.on_pose(message)
            case LidarDemand():
                self._rest(not message.wanted)
                return self._checked((), now_ns, repeat_health=True)
            case MotorStatus():
                if self._stop_latched and not message.stopped:
                    self._monitor.clear()
                self._stop_latched = message.stopped
        if type(message) not in self._driver.subscribes:
            return ()
        return self._checked(self._driver.on_message(message, now_ns), now_ns)

    def on_port(self, event: PortEvent, now_ns: int) -> Outputs:
        return self._checked(super().on_port(event, now_ns), now_ns)

    def on_tick(self, now_ns: int) -> Outputs:
        outputs = super().on_tick(now_ns)
        # The next tick would come after the timeout, so this one sends the zero.
        if self._commanded_ns is not None and now_ns + self.tick_ns - self._commanded_ns > COMMAND_TIMEOUT_NS:
            self.counts["command_timeouts"] += not self._driver.resting
            self._commanded_ns = None
        if self._commanded_ns is None:
            outputs = *self._drive(STILL, now_ns), *outputs
        return self._checked(outputs, now_ns, repeat_health=now_ns >= self._health_due_ns)

    @property
    def resting(self) -> bool:
        return self._driver.resting

    def facts(self) -> Facts:
        fault = {"base": self._health.fault} if self._health.fault else {}
        return super().facts() | {"calibrated": self._driver.calibrated} | fault

    def warnings(self) -> Sequence[str]:
        return [*super().warnings(), *filter(None, [self._health.fault])]

    def _rest(self, resting: bool) -> None:
        self._driver.resting = resting
        self.tick_ns = RESTING_TICK_NS if resting else DeviceNode.tick_ns

    def _drive(self, velocity: Velocity, now_ns: int) -> Outputs:
        if not self._link.is_open:
            return ()
        allowed = self._monitor.allows(velocity) and self._health.answering and not self._health.fault
        return self._driver.drive(velocity if allowed else STILL, now_ns)

    def _checked(self, outputs: Outputs, now_ns: int, repeat_health: bool = False) -> Outputs:
        """Shows the driver's outputs to the monitor. Adds the base's health and, as soon as that fails, a stop."""
        self._monitor_outputs(outputs)
        answering = self._link.is_open and self._driver.is_answering(now_ns)
        fault, before = self._monitor.fault or self._driver.fault, self._health
        changed, stalled = answering != before.answering or fault != before.fault, self._monitor.take_stall()
        if changed or stalled or repeat_health:
            self._health, self._health_due_ns = BaseHealth(answering, fault), now_ns + HEALTH_PERIOD_NS
            stop = self._drive(STILL, now_ns) if stalled or (changed and (fault or not answering)) else ()
            self._monitor_outputs(stop)
            notices = [Notice(fault, warning=True)] if fault and fault != before.fault else []
            outputs = *outputs, *stop, *notices, self._health
        return self._thinner.thin(outputs, now_ns) if self._driver.resting else outputs

    def _monitor_outputs(self, outputs: Outputs) -> None:
        for output in outputs:
            if isinstance(output, AppliedVelocity):
                self._monitor.on_applied(output)
            elif isinstance(output, WheelState):
                self._monitor.on_wheels(output)


def build(spec: RunSpec) -> UartNode:
    return UartNode(build_base(spec.settings), spec.sim is not None, spec.settings)
