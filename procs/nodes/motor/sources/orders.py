"""Takes the orders that are the motor's, answers each copy of them, and keeps the latched stop."""

import msgspec

from procs.nodes.motor.safety.interlock import STOPPED
from procs.nodes.motor.safety.scan_health import ScanHealth
from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.sources.manual import ManualMotion
from procs.nodes.motor.twist import STILL, Twist
from protocol import codec
from protocol.clock import MILLISECOND
from protocol.messages import Drive, Move, Order, OrderState, OrderStatus, Resume, Stop, Teleop, Turn
from protocol.node import Checkpoint, Output
from protocol.order_table import AnswerCache, answered_by

REQUEST_NS = 300 * MILLISECOND
SAVED_ANSWERS = 8
STATE_VERSION = 1


class MotorCheckpoint(msgspec.Struct, frozen=True):
    stopped: bool
    answers: list[OrderStatus]
    version: int = STATE_VERSION
    returns_needed: float | None = None  # set while the lidar is blind, which a new process could not tell


class MotorOrderHandler:
    def __init__(self, velocity_filter: VelocityFilter, scans: ScanHealth | None = None) -> None:
        self._filter, self._scans = velocity_filter, scans or ScanHealth()
        self.stopped = False
        self.battery: float | None = None
        self.motion: ManualMotion | None = None
        self._teleop, self._teleop_until_ns = STILL, 0
        self._answers = AnswerCache()

    def restore(self, checkpoint: bytes) -> None:
        try:
            state = codec.unpack(checkpoint, MotorCheckpoint)
        except codec.DecodeError:
            state = None
        # A state that cannot be read may have held a stop.
        self.stopped = state is None or state.version != STATE_VERSION or state.stopped
        self._scans.returns_needed = state.returns_needed if state else None
        for answer in state.answers if state else ():
            cut_short = OrderStatus(answer.id, OrderState.FAILED, "the motor process restarted on the way")
            self._answers.record(cut_short if answer.state is OrderState.ACCEPTED else answer)

    def answers(self) -> list[OrderStatus]:
        return list(self._answers)

    def has_wheels(self, now_ns: int) -> bool:
        return self.motion is not None or now_ns < self._teleop_until_ns

    def take(self, order: Order, now_ns: int) -> list[Output]:
        command = order.command
        if answered_by(command) != "motor":
            return []
        if known := self._answers.get(order.id):
            return [known]
        if isinstance(command, Stop | Resume):
            self.stopped = isinstance(command, Stop)
            ended = self._end_manual(STOPPED) if self.stopped else []
            answer = self._answer(order.id, OrderState.DONE, "stopped" if self.stopped else "resumed")
            return [*ended, self.checkpoint(durable=True), answer]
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

    def step(self, objection: str) -> tuple[Twist, list[Output]]:
        """The twist that the order in hand wants, and its answer if it has just ended."""
        if self.motion is None:
            return self._teleop, []
        twist = self.motion.step(objection)
        return (
            (twist, []) if twist is not None else (STILL, [*self._end_manual(self.motion.failure), self.checkpoint()])
        )

    def _end_manual(self, failure: str) -> list[Output]:
        motion, self.motion, self._teleop_until_ns = self.motion, None, 0
        if motion is None:
            return []
        result = motion.measured() | {
            "clear_ahead": self._filter.obstacles.clear_ahead(),
            "battery": self.battery,
        }
        return [self._answer(motion.order_id, OrderState.FAILED if failure else OrderState.DONE, failure, result)]

    def _answer(
        self, order_id: str, state: OrderState, detail: str = "", result: dict[str, float | None] | None = None
    ) -> OrderStatus:
        return self._answers.record(OrderStatus(order_id, state, detail, result or {}))

    def checkpoint(self, durable: bool = False) -> Checkpoint:
        state = MotorCheckpoint(
            self.stopped, self.answers()[-SAVED_ANSWERS:], returns_needed=self._scans.returns_needed
        )
        return Checkpoint(codec.pack(state), durable)
