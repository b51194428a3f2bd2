"""A handle on an order that is under way."""

import contextlib
from collections.abc import Callable

from protocol import messages as m
from protocol.api import failures
from protocol.api.connection import Connection
from protocol.errors import TandemError
from protocol.order_table import answered_by

CANCEL_PATIENCE_S = 5.0


def wait_until(connection: Connection, condition: Callable[[], object], timeout: float | None) -> bool:
    """False if `timeout` seconds of robot time pass first."""
    started = connection.now()
    while not condition():
        if timeout is not None and connection.now() - started >= timeout:
            return False
        connection.step()
    return True


class Job:
    def __init__(self, connection: Connection, command: m.AnyCommand) -> None:
        self._connection, self._command = connection, command
        self._answer = connection.give(command)
        self._cancelled = False

    def done(self) -> bool:
        """Whether it has ended, well or badly. A moment passes, so a loop round this also runs a simulation."""
        self._connection.step()
        return self._outcome() is not None

    def wait(self, timeout: float | None = None) -> m.OrderStatus:
        """The outcome, with `detail` and `result`. Raises an `OrderFailed`, or `TimedOut`. Ctrl-C cancels the job."""
        try:
            ended = wait_until(self._connection, lambda: self._outcome() or self._is_held_for_good(), timeout)
        except KeyboardInterrupt:
            with contextlib.suppress(TandemError):
                self.cancel()
            raise
        if not ended:
            raise failures.TimedOut(f"the job has not ended after {timeout:g} s, and goes on")
        if (outcome := self._outcome()) is None:
            raise failures.Stopped("the robot is stopped or paused, so the job waits for resume()")
        if outcome.state is m.OrderState.FAILED:
            raise self._failure(outcome)(outcome.detail or "the order failed", outcome.result)
        return outcome

    def cancel(self) -> None:
        """Gives the job up, if it has not ended. The robot stands, and takes the next order without `resume`."""
        wait_until(self._connection, self._answer, CANCEL_PATIENCE_S)
        if self._outcome() is None:
            self._cancelled = True
            Job(self._connection, m.Drive("stop") if self._is_manual() else m.Cancel()).wait(CANCEL_PATIENCE_S)
            wait_until(self._connection, self._outcome, CANCEL_PATIENCE_S)

    def _outcome(self) -> m.OrderStatus | None:
        answer = self._answer()
        return answer if answer and answer.state is not m.OrderState.ACCEPTED else None

    def _is_manual(self) -> bool:
        return answered_by(self._command) == "motor"

    def _is_stopped(self) -> bool:
        return getattr(self._connection.latest.get(m.MotorStatus), "stopped", False)

    def _is_held_for_good(self) -> bool:
        """In lockstep only the waiting script could resume."""
        if self._connection.has_other_users or self._answer() is None:
            return False
        state = getattr(self._connection.latest.get(m.MissionStatus), "state", None)
        return not self._is_manual() and (self._is_stopped() or state is m.MissionState.PAUSED)

    def _failure(self, outcome: m.OrderStatus) -> type[failures.OrderFailed]:
        if self._cancelled:
            return failures.Cancelled
        if self._is_manual():
            return failures.Stopped if self._is_stopped() else failures.Blocked
        return failures.BY_CAUSE.get(getattr(outcome, "cause", ""), failures.OrderFailed)
