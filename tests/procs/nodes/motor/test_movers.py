"""Walkers who do not yield."""

import numpy as np
import pytest

from bridges.sim.walkers import Walker
from bridges.sim.world import World
from protocol.messages import MotorStatus, Obstruction, Velocity, VelocityRequest
from tests.support.driving import driving, follow, path, repeat
from tests.support.rigged import Disc, Rigged, wall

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


def least_gap(rig, *legs):
    """Of the first disc from the body, while it walks at each velocity for so many seconds."""
    gaps, disc, rig.fill = [], rig.discs[0], 6.0
    for disc.velocity, seconds in legs:
        rig.run(seconds, until=lambda: gaps.append(abs(disc.place - rig.place) - disc.radius - 0.12))
    return min(gaps)


def test_a_walker_who_has_passed_and_turns_back_finds_room():
    with Rigged() as rig:
        rig.discs = [Disc(1.1 + 1.7j)]
        assert least_gap(rig, (-0.8j, 3), (0.8j, 2)) > 0.1


def test_a_walker_who_pauses_and_comes_on_finds_room():
    with Rigged() as rig:
        rig.discs = [Disc(2.05 + 0.3j)]
        assert least_gap(rig, (-0.5, 2.2), (0, 1), (-0.5, 1.8)) > 0.15


def test_a_script_waits_for_a_walker_who_crosses_even_while_something_hides_them():
    with Rigged() as rig:
        rig.discs, wish = [walker := Disc(0.7 + 0.7j)], VelocityRequest(0.4)
        rig.fill, walker.velocity = 6.0, -0.3j
        assert rig.run(3, wish, until=lambda: "giving way" in rig.status.reason)
        walker.radius = 0
        assert not rig.run(0.3, wish, until=lambda: not rig.stands)


def test_a_walker_who_runs_into_its_back_meets_a_slow_robot():
    with Rigged() as rig:
        rig.discs, rig.fill = [walker := Disc(-1.1, 0.8)], 6.0
        assert rig.run(5, VelocityRequest(0.4), until=lambda: abs(walker.place - rig.place) < 0.22)
        assert rig.velocity.forward < 0.1


@pytest.mark.parametrize("side", [1, -1])
def test_it_steps_aside_to_where_there_is_room(side):
    with Rigged() as rig:
        rig.discs, rig.posts = [Disc(3 - 0.03j * side)], wall((-1, 0.22 * side), (4, 0.22 * side))
        assert least_gap(rig, (-0.5, 6)) > 0.02


def test_a_push_from_a_pet_leaves_no_mark():
    with Rigged() as rig:
        rig.discs, wish = [pet := Disc(-0.9, 0.8)], VelocityRequest(0.3)
        rig.fill = 6.0
        assert rig.run(5, wish, until=lambda: abs(pet.place - rig.place) < 0.3)
        pet.velocity, rig.obey = 0, lambda *_: (0, 0, 0)
        for pet.velocity in (0.3j, -0.3j, -0.3j, 0.3j) * 2:
            rig.run(0.5, wish)
        assert not rig.seen[Obstruction]


def test_a_walker_who_comes_close_by_is_passed_slowly():
    with Rigged() as rig:
        rig.discs, rig.fill = [walker := Disc(2.5 + 0.3j, -0.3)], 6.0
        assert rig.run(5, until=lambda: walker.place.real - rig.pose[0] < 0.1)
        assert rig.velocity.forward < 0.3


def test_room_is_kept_for_a_leg_that_has_gone_out_of_sight():
    with Rigged() as rig:
        rig.discs, rig.fill = [Disc(2.5 + 0.35j, -0.5, 0.06), Disc(2.5 + 0.15j, -0.5, 0.06)], 6.0
        rig.run(1.5)
        rig.discs.pop()
        assert not rig.run(3, until=lambda: abs(rig.discs[0].place - 0.2j - rig.place) < 0.12 + 0.06 + 0.025)


def test_it_keeps_to_the_side_that_it_has_chosen():
    with driving(World.room(6, 6), start=(1.0, 3.0, 0.0)) as sim:
        sim.robot.walkers.append(Walker(4.5, 3.03, speed=0.4, route=[(0.3, 3.03)], yields=False))
        repeat(sim, STRAIGHT, 7)
        senses = np.sign([each.turn for each in sim.seen[Velocity] if abs(each.turn) > 0.3])
        assert gave_way(sim) and np.count_nonzero(np.diff(senses)) <= 1
