"""A handle on an order that is under way."""

import contextlib
from collections.abc import Callable

from protocol import messages as m
from protocol.api import failures
from protocol.api.connection import Connection
from protocol.errors import TandemError
from protocol.order_table import answered_by

CANCEL_PATIENCE_S = 5.0
FAULT_PATIENCE_S = 120.0  # in a simulation, where nobody else could mend the fault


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
        self._sound_at = 0.0  # when the present wait began, or last saw no fault

    def done(self) -> bool:
        """Whether it has ended, well or badly. A moment passes, so a loop round this also runs a simulation."""
        self._connection.step()
        return self._outcome() is not None

    def wait(self, timeout: float | None = None) -> m.OrderStatus:
        """The outcome, with `detail` and `result`. Raises an `OrderFailed`, or `TimedOut`. Ctrl-C cancels the job."""
        self._sound_at = self._connection.now()
        try:
            wait_until(self._connection, self._has_ended, timeout)
        except KeyboardInterrupt:
            with contextlib.suppress(TandemError):
                self.cancel()
            raise
        if (outcome := self._outcome()) is None:
            raise failures.TimedOut(f"the job has not ended after {timeout:g} s, and goes on")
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

    def _has_ended(self) -> bool:
        if self._outcome():
            return True
        if self._answer() and not self._connection.has_other_users:
            self._raise_if_held_for_good()
        return False

    def _raise_if_held_for_good(self) -> None:
        """In lockstep only the waiting script could resume, or mend a fault."""
        connection = self._connection
        state = getattr(connection.latest.get(m.MissionStatus), "state", None)
        if not self._is_manual() and self._is_stopped():
            raise failures.Stopped("the robot is stopped, so the job waits for resume()")
        if not self._is_manual() and state is m.MissionState.PAUSED:
            raise failures.Stopped("the job is paused, and waits for unpause() or resume()")
        if not (motor := connection.latest.get(m.MotorStatus)) or not motor.fault:
            self._sound_at = connection.now()
        elif connection.now() - self._sound_at >= FAULT_PATIENCE_S:
            raise failures.Blocked(f"a fault has held the job for {FAULT_PATIENCE_S:g} s, and it waits: {motor.reason}")

    def _failure(self, outcome: m.OrderStatus) -> type[failures.OrderFailed]:
        if self._cancelled:
            return failures.Cancelled
        if self._is_manual():
            return failures.Stopped if self._is_stopped() else failures.Blocked
        return failures.BY_CAUSE.get(getattr(outcome, "cause", ""), failures.OrderFailed)
