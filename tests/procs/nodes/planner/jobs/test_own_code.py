"""A course's own planner and controller. The working ones are the examples of docs/jobs.md."""

import re

import pytest

from bridges.sim.world import World
from protocol import messages as m
from protocol.errors import InputError
from tests.support.jobs import is_at, ready
from tests.support.shared import ROOT

FAULTY = """
class Faulty:
    def plan(self, grid, start, goal): return [start, goal]
    def control(self, pose, path, points): return 1 / 0
class Reckless:
    def plan(self, grid, start, goal): return "left"
    def control(self, pose, path, points): return 5.0, 0.0
"""


@pytest.fixture
def course(tmp_path):
    examples = re.findall(r"```python\n(# course\.py.*?)```", (ROOT / "docs/jobs.md").read_text(), re.S)
    (tmp_path / "course.py").write_text("".join(examples) + FAULTY)
    return tmp_path / "course"


def room():
    return World.room(3.5, 2.4).disc((2, 1), 0.15)


def test_the_manuals_planner_and_controller_drive_round_an_obstacle(course):
    own = f"jobs.planner={course}:BreadthFirst", f"jobs.controller={course}:Carrot"
    with ready(room(), *own, watch=(m.VelocityRequest,)) as sim:
        answer = sim.order(m.Goto(1.7, 0.7, 1.0))
        assert answer.state is m.OrderState.DONE, answer.detail
        assert is_at(sim, 1.7, 0.7) and abs(sim.true_pose[2] - 1.0) < 0.1
        assert sum(request.forward for request in sim.seen[m.VelocityRequest]) * 0.1 > 1.2


@pytest.mark.parametrize(
    ("setting", "name", "reason"),
    [
        ("planner", "Faulty", "leaves the free cells"),
        ("planner", "Reckless", r"list of \(x, y\)"),
        ("controller", "Faulty", r"course\.py, line \d+: ZeroDivisionError"),
        ("controller", "Reckless", "no progress"),
    ],
)
def test_faulty_code_fails_the_order_and_hits_nothing(course, setting, name, reason):
    with ready(room(), f"jobs.{setting}={course}:{name}", "planner.patience=1") as sim:
        answer = sim.order(m.Goto(1.7, 0.25))
        assert answer.state is m.OrderState.FAILED and re.search(reason, answer.detail), answer.detail


def test_a_class_without_the_method_is_named(course):
    with pytest.raises(InputError, match="Carrot has no method plan"), ready(room(), f"jobs.planner={course}:Carrot"):
        pass
