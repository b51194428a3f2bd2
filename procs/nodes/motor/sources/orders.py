"""Takes the orders that are the motor's, answers each copy of them, and keeps the latched stop."""

import msgspec

from procs.nodes.motor.safety.interlock import STOPPED
from procs.nodes.motor.safety.scan_health import ScanHealth
from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.sources.incidents import Incident
from procs.nodes.motor.sources.manual import ManualMotion
from procs.nodes.motor.twist import REQUEST_NS, STILL, Twist
from protocol import codec
from protocol.messages import Battery, Drive, Move, Order, OrderState, OrderStatus, Resume, Stop, Teleop, Turn
from protocol.node import Checkpoint, Output
from protocol.order_table import AnswerCache, answered_by

SAVED_ANSWERS = 8
MOST_OWNERS = 16  # of stops at one time; any further stop is a person's
STATE_VERSION = 1


class MotorCheckpoint(msgspec.Struct, frozen=True):
    stopped: bool
    answers: list[OrderStatus]
    version: int = STATE_VERSION
    returns_needed: float | None = None  # set while the lidar is blind, which a new process could not tell
    stops: list[str] = []  # who gave them; a person has no name


class MotorOrderHandler:
    def __init__(self, velocity_filter: VelocityFilter, scans: ScanHealth | None = None) -> None:
        self._filter, self._scans = velocity_filter, scans or ScanHealth()
        self._stops: set[str] = set()
        self._volts: float | None = None
        self.motion: ManualMotion | None = None
        self._teleop, self._teleop_until_ns = STILL, 0
        self._answers = AnswerCache()

    @property
    def stopped(self) -> bool:
        return bool(self._stops)

    def restore(self, checkpoint: bytes) -> None:
        try:
            state = codec.unpack(checkpoint, MotorCheckpoint)
        except codec.DecodeError:
            state = None
        # A state that cannot be read may have held a stop.
        if state is None or state.version != STATE_VERSION or state.stopped:
            self._stops = set(state and state.stops or [""])
        self._scans.restore(state.returns_needed if state else None)
        for answer in state.answers if state else ():
            cut_short = OrderStatus(answer.id, OrderState.FAILED, "the motor process restarted on the way")
            self._answers.record(cut_short if answer.state is OrderState.ACCEPTED else answer)

    def answers(self) -> list[OrderStatus]:
        return list(self._answers)

    def on_battery(self, battery: Battery) -> None:
        self._volts = battery.volts

    def wants(self, now_ns: int) -> bool:
        return self.motion is not None or now_ns < self._teleop_until_ns

    def take(self, order: Order, now_ns: int) -> list[Output]:
        command = order.command
        if answered_by(command) != "motor":
            return []
        if known := self._answers.get(order.id):
            return [known]
        if isinstance(command, Stop | Resume):
            return self._latch(order.id, command)
        assert isinstance(command, Teleop | Drive | Move | Turn)
        body = self._filter.body
        if reason := STOPPED if self.stopped else body.refusal(command):
            return [self._answer(order.id, OrderState.FAILED, reason)]
        ended = self._end_manual("another order took over")
        if isinstance(command, Teleop):
            speed = body.max_speed
            self._teleop = Twist(command.forward * speed, command.left * speed, command.turn * body.max_turn_rate)
            self._teleop_until_ns = now_ns + REQUEST_NS
            return [*ended, self._answer(order.id, OrderState.DONE)]
        self.motion = ManualMotion(order.id, command, self._filter)
        answer = self._answer(order.id, OrderState.ACCEPTED)
        return [*ended, self.checkpoint(), answer]

    def on_incident(self, incident: Incident) -> bool:
        if self.motion is not None:
            self.motion.give_up(incident.reason)
        return True

    def preempt(self) -> None:
        """No source comes before it, and an order times a hold by the objection that `step` is given."""

    def step(self, now_ns: int, objection: str) -> tuple[Twist, list[Output]]:
        if self.motion is None:
            return self._teleop, []
        if (twist := self.motion.step(objection)) is not None:
            return twist, []
        return STILL, [*self._end_manual(self.motion.failure), self.checkpoint()]

    def _latch(self, order_id: str, command: Stop | Resume) -> list[Output]:
        if isinstance(command, Stop):
            self._stops.add(command.by if command.by and len(self._stops) < MOST_OWNERS else "")
            answer = OrderStatus(order_id, OrderState.DONE, "stopped")
        else:
            self._stops = self._stops - {command.only} if command.only else set()
            refusal = OrderStatus(order_id, OrderState.FAILED, "someone else's stop still holds", cause="stopped")
            answer = refusal if self._stops else OrderStatus(order_id, OrderState.DONE, "resumed")
        ended, answer = self._end_manual(STOPPED) if self._stops else [], self._answers.record(answer)
        return [*ended, self.checkpoint(durable=True), answer]

    def _end_manual(self, failure: str) -> list[Output]:
        motion, self.motion, self._teleop_until_ns = self.motion, None, 0
        if motion is None:
            return []
        result = motion.measured() | {"clear_ahead": self._filter.obstacles.clear_ahead(), "battery": self._volts}
        return [self._answer(motion.order_id, OrderState.FAILED if failure else OrderState.DONE, failure, result)]

    def _answer(
        self, order_id: str, state: OrderState, detail: str = "", result: dict[str, float | None] | None = None
    ) -> OrderStatus:
        return self._answers.record(OrderStatus(order_id, state, detail, result or {}))

    def checkpoint(self, durable: bool = False) -> Checkpoint:
        answers, returns_needed = self.answers()[-SAVED_ANSWERS:], self._scans.returns_needed
        state = MotorCheckpoint(self.stopped, answers, STATE_VERSION, returns_needed, sorted(self._stops))
        return Checkpoint(codec.pack(state), durable)
