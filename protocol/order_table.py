"""The one table of orders, and the memories that let a node act on each order once."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from protocol import messages as m

REMEMBERED_ANSWERS = 64  # as many orders as the supervisor lets wait


class OrderKind(NamedTuple):
    type: type[m.Command]
    answered_by: str
    moves: bool = False  # it can set the robot in motion, so a later stop overrules it


ORDERS = (
    OrderKind(m.Stop, "motor"),
    OrderKind(m.Resume, "motor", moves=True),
    OrderKind(m.Drive, "motor", moves=True),
    OrderKind(m.Teleop, "motor", moves=True),
    OrderKind(m.Move, "motor", moves=True),
    OrderKind(m.Turn, "motor", moves=True),
    OrderKind(m.Goto, "planner", moves=True),
    OrderKind(m.Visit, "planner", moves=True),
    OrderKind(m.Home, "planner", moves=True),
    OrderKind(m.Explore, "planner", moves=True),
    OrderKind(m.Pause, "planner"),
    OrderKind(m.Unpause, "planner", moves=True),
    OrderKind(m.Cancel, "planner"),
    OrderKind(m.EditNotes, "planner"),
    OrderKind(m.Annotate, "planner"),
    OrderKind(m.SetDock, "planner"),
    OrderKind(m.Draw, "planner"),
    OrderKind(m.EditRooms, "planner"),
    OrderKind(m.ForgetHazards, "planner"),
    OrderKind(m.Patrol, "planner", moves=True),
    OrderKind(m.Cover, "planner", moves=True),
    OrderKind(m.Follow, "planner", moves=True),
    OrderKind(m.Save, "mapper"),
    OrderKind(m.Hint, "mapper"),
)
MOTIONS = tuple(row.type for row in ORDERS if row.moves)
_ANSWERED_BY = {row.type: row.answered_by for row in ORDERS}


def answered_by(command: m.Command) -> str:
    """The name of the process that answers it."""
    return _ANSWERED_BY[type(command)]


class FirstCopies:
    """For a node that also heeds orders which another answers. Each repeat renews the memory of its order."""

    def __init__(self) -> None:
        self._seen: dict[str, bool] = {}

    def is_first(self, order: m.Order) -> bool:
        was_seen = self._seen.pop(order.id, False)
        self._seen[order.id] = True
        if len(self._seen) > 4 * REMEMBERED_ANSWERS:  # with room for the keys' orders, which come 20 times a second
            del self._seen[next(iter(self._seen))]
        return not was_seen


class AnswerCache:
    """A node's latest answers, oldest first. When it is full it forgets the oldest order that has ended."""

    def __init__(self, answers: Iterable[m.OrderStatus] = ()) -> None:
        self._answers = {answer.id: answer for answer in answers}

    def __iter__(self) -> Iterator[m.OrderStatus]:
        return iter(self._answers.values())

    def get(self, order_id: str) -> m.OrderStatus | None:
        return self._answers.get(order_id)

    def record(self, answer: m.OrderStatus) -> m.OrderStatus:
        self._answers.pop(answer.id, None)
        if len(self._answers) >= REMEMBERED_ANSWERS:
            del self._answers[min(self, key=lambda each: each.state is m.OrderState.ACCEPTED).id]
        self._answers[answer.id] = answer
        return answer
