"""Walkers who do not yield."""

import pytest

from bridges.sim.walkers import Walker
from bridges.sim.world import World
from protocol.messages import MotorStatus
from tests.support.driving import driving, follow, path

STRAIGHT = path((0, 0), (3.0, 0))


def gave_way(sim):
    return any("giving way" in status.reason for status in sim.seen[MotorStatus])


@pytest.mark.parametrize(
    "robot, start, end, speed",
    [
        ("sim", (2.3, 0.3), (2.3, 5.7), 0.75),  # across the path
        ("car", (2.3, 0.3), (2.3, 5.7), 0.75),
        ("sim", (5.5, 3.02), (0.3, 3.02), 0.6),  # head-on
        ("turbopi", (5.5, 3.02), (0.3, 3.02), 0.6),
    ],
)
def test_a_walker_on_a_collision_course_is_not_touched(robot, start, end, speed):
    with driving(World.room(6, 6), robot, start=(1.0, 3.0, 0.0)) as sim:
        sim.robot.walkers.append(Walker(*start, speed=speed, route=[end], yields=False))
        follow(sim, STRAIGHT)
        assert gave_way(sim) and not sim.robot.impact_speeds


def test_a_walker_who_cannot_be_avoided_meets_a_slow_robot():
    with driving(World.room(6, 0.6), start=(1.0, 0.3, 0.0)) as sim:
        sim.robot.walkers.append(Walker(4.5, 0.3, speed=0.9, route=[(0.3, 0.3)], yields=False))
        while not sim.robot.impact_speeds:
            sim.bus.send(STRAIGHT)
            assert sim.run(0.5, lambda: sim.robot.impact_speeds) or sim.bus.now_ns < 15e9
        assert max(sim.robot.impact_speeds) <= 0.15


def test_furniture_is_not_taken_for_a_walker():
    with driving("flat", start=None) as sim:
        follow(sim, path((0, 0), (0.5, 0), (0.5, 0.4), (0, 0)))
        assert not gave_way(sim)
