"""Puts orders on the bus, repeats them until they are answered, and passes the answers back.

The supervisor and lockstep share it, so a simulation gets the same repeats as a robot.
"""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import msgspec

from protocol import messages as m
from protocol.errors import InputError
from protocol.order_table import MOTIONS, answered_by

REPEAT_S, ACCEPTED_REPEAT_S = 0.1, 1.0
ANSWER_PATIENCE_S = 5.0
MAX_PENDING = 64


class Caller(Protocol):
    """Whoever gave an order. Once it has no `connection`, an order that was accepted is not repeated."""

    connection: Any

    def answer(self, value: Any, last: bool = True) -> None: ...


@dataclass
class _Pending:
    order: m.Order
    caller: Caller
    given_at: float
    due: float = 0.0
    answer: m.OrderStatus | None = None


class OrderDispatcher:
    def __init__(
        self, publish: Callable[[m.Order], object], has_wheels: bool = True, clock: Callable[[], float] | None = None
    ) -> None:
        """`clock` gives seconds; by default the real ones."""
        self._clock = clock or time.monotonic
        self._publish, self._has_wheels = publish, has_wheels
        self._pending: dict[str, _Pending] = {}

    @property
    def waiting(self) -> bool:
        return bool(self._pending)

    def take(self, command_json: msgspec.Raw, caller: Caller, refusal: str) -> m.Order:
        try:
            command = msgspec.json.decode(command_json, type=m.AnyCommand)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not an order: {str(error).replace('`', '')}") from None
        return self.give(m.Order(secrets.token_hex(6), command), caller, refusal)

    def give(self, order: m.Order, caller: Caller, refusal: str = "") -> m.Order:
        command = order.command
        if refusal:
            caller.answer(m.OrderStatus(order.id, m.OrderState.FAILED, refusal))
        elif not self._has_wheels and answered_by(command) != "mapper":
            state = m.OrderState.DONE if isinstance(command, m.Stop) else m.OrderState.FAILED
            caller.answer(m.OrderStatus(order.id, state, "this robot has no wheels: base.driver is none"))
        elif isinstance(command, m.Teleop):  # a late copy would drive after the hand has let go
            self._publish(order)
            caller.answer(m.OrderStatus(order.id, m.OrderState.DONE))
        else:
            self._overrule(command)
            self._pending[order.id] = _Pending(order, caller, self._clock())
            self.step()
        return order

    def hear(self, status: m.OrderStatus) -> None:
        if (pending := self._pending.get(status.id)) and status != pending.answer:
            last = status.state is not m.OrderState.ACCEPTED
            pending.caller.answer(status, last)
            pending.answer, pending.due = status, self._clock() + ACCEPTED_REPEAT_S
            if last:
                del self._pending[status.id]

    def step(self) -> None:
        now = self._clock()
        for pending in list(self._pending.values()):
            if pending.answer is not None:
                if pending.caller.connection is None:
                    del self._pending[pending.order.id]
            elif now - pending.given_at > ANSWER_PATIENCE_S:
                self._give_up(pending)
            if now >= pending.due and pending.order.id in self._pending:
                pending.due = now + (REPEAT_S if pending.answer is None else ACCEPTED_REPEAT_S)
                self._publish(pending.order)

    def fail_all(self, reason: str) -> None:
        for pending in list(self._pending.values()):
            self._fail(pending, reason)

    def _give_up(self, pending: _Pending) -> None:
        if isinstance(pending.order.command, m.Stop):
            detail = "motor has not answered; the wheels stand without it, and the stop is repeated until it does"
            pending.caller.answer(m.OrderStatus(pending.order.id, m.OrderState.FAILED, detail))
        else:
            self._fail(pending, f"no process answered in {ANSWER_PATIENCE_S:.0f} s; see `tandemnav status`")

    def _overrule(self, command: m.Command) -> None:
        """A repeat of an older order must not undo a newer one."""
        for pending in list(self._pending.values()):
            if pending.answer is None and _undoes(command, pending.order.command):
                self._fail(pending, f"overruled by {type(command).__name__.lower()}")
        if len(self._pending) >= MAX_PENDING:
            oldest = min(self._pending.values(), key=lambda pending: isinstance(pending.order.command, m.Stop))
            self._fail(oldest, f"more than {MAX_PENDING} orders were waiting")

    def _fail(self, pending: _Pending, reason: str) -> None:
        self.hear(m.OrderStatus(pending.order.id, m.OrderState.FAILED, reason))


def _undoes(newer: m.Command, older: m.Command) -> bool:
    match newer:
        case m.Stop():
            return isinstance(older, MOTIONS)
        case m.Resume(only=None):
            return isinstance(older, m.Stop | m.Pause)
        case m.Resume():
            return isinstance(older, m.Stop) and older.by == newer.only
        case m.Unpause():
            return isinstance(older, m.Pause)
    return isinstance(newer, m.Pause) and isinstance(older, m.Unpause)
