"""Thins the base's reports while the robot is parked, since every message is recorded."""

from protocol.clock import MILLISECOND
from protocol.messages import AppliedVelocity, BaseHealth, Hazards, ImuState, Message, WheelState
from protocol.node import Output, Outputs

PARKED_PERIOD_NS = 990 * MILLISECOND
# By kind of message: the fields whose change is news, and goes out at once.
NEWS: dict[type, tuple[str, ...]] = {
    WheelState: ("x", "y", "theta", "epoch"),
    AppliedVelocity: ("forward", "left", "turn"),
    ImuState: ("healthy", "epoch"),
    BaseHealth: ("answering", "fault"),
    Hazards: ("bumps", "cliffs", "lifted"),
}
LEAST_CHANGE = 0.01  # metres or radians; a board's dead reckoning drifts while it stands


class ReportThinner:
    def __init__(self) -> None:
        self._sent: dict[type, tuple[int, Output]] = {}

    def thin(self, outputs: Outputs, now_ns: int) -> Outputs:
        return [output for output in outputs if not isinstance(output, Message) or self._is_due(output, now_ns)]

    def _is_due(self, message: Message, now_ns: int) -> bool:
        kind = type(message)
        if kind in NEWS and kind in self._sent:
            sent_ns, last = self._sent[kind]
            changed = any(_differ(getattr(message, field), getattr(last, field)) for field in NEWS[kind])
            if not changed and now_ns - sent_ns < PARKED_PERIOD_NS:
                return False
        self._sent[kind] = now_ns, message
        return True


def _differ(new: object, old: object) -> bool:
    return abs(new - old) >= LEAST_CHANGE if isinstance(new, float) and isinstance(old, float) else new != old
