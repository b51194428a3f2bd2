"""How the supervisor repeats orders."""

from types import SimpleNamespace

import msgspec
import pytest

from procs.runtime import orders
from protocol import messages as m
from protocol.errors import InputError


class Desk:
    def __init__(self):
        self.now, self.published = 0.0, []
        self.desk = orders.OrderDispatcher(self.published.append, clock=lambda: self.now)

    def give(self, command):
        answers = []
        caller = SimpleNamespace(connection=True, answer=lambda status, last=True: answers.append(status.state))
        return self.desk.take(msgspec.Raw(msgspec.json.encode(command)), caller, ""), answers

    def after(self, seconds):
        """The commands that are repeated then."""
        self.published.clear()
        self.now += seconds
        self.desk.step()
        return [order.command for order in self.published]


@pytest.fixture
def desk():
    return Desk()


def test_an_order_is_repeated_until_it_ends_and_each_answer_passed_on_once(desk):
    order, answers = desk.give(m.Home())
    assert desk.after(0.2) == [m.Home()]
    for state in ("accepted", "accepted", "done"):
        desk.desk.hear(m.OrderStatus(order.id, m.OrderState(state)))
    assert (answers, desk.after(2)) == (["accepted", "done"], [])


def test_a_stop_overrules_unanswered_motion_and_outlasts_a_dead_motor(desk):
    _, drive_answers = desk.give(m.Drive("forward"))
    desk.give(m.Stop())
    assert (drive_answers, desk.after(60)) == (["failed"], [m.Stop()])
    _, resume_answers = desk.give(m.Resume())
    assert desk.after(0.2) == [m.Resume()]
    assert (desk.after(60), resume_answers) == ([], ["failed"])


def test_teleop_is_never_repeated(desk):
    desk.give(m.Teleop(forward=1))
    assert (len(desk.published), desk.after(0.2)) == (1, [])


def test_a_bad_order_names_its_field(desk):
    with pytest.raises(InputError, match="speed"):
        desk.give({"kind": "drive", "action": "forward", "speed": 9})
