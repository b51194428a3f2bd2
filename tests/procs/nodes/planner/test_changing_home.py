"""Doors that shut and open, and people who come and go, while the map is in use."""

import math

import pytest

from bridges.sim.world import Material, World
from protocol import messages as m
from protocol.messages import MissionState, OrderState
from tests.procs.nodes.planner.test_exploring import free_share
from tests.procs.nodes.planner.test_goals import assert_arrives, started
from tests.support.simulated import simulate

DOOR = 5.0, 0.4, 5.1, 1.2


def home_with_a_far_door():
    """The door cannot be seen from the start, which is at (1, 1)."""
    world = World.room(7, 3).box(2.2, 0, 2.3, 2.1).box(5.0, 0, 5.1, 3).box(*DOOR, Material.FREE)
    world.start = 1.0, 1.0, 0.0
    return world


def shut_the_door_in_sight(sim):
    assert_arrives(sim, m.Goto(3.0, -0.2), 3.0, -0.2)
    sim.run(2)
    sim.world.box(*DOOR)
    sim.run(4)
    assert_arrives(sim, m.Home(), 0, 0)


def test_a_door_that_was_seen_shut_and_has_opened_out_of_sight_is_looked_at_and_passed():
    with started(home_with_a_far_door(), start=None) as sim:
        shut_the_door_in_sight(sim)
        sim.world.box(*DOOR, Material.FREE)
        assert_arrives(sim, m.Goto(5.2, -0.2), 5.2, -0.2)


def test_a_door_that_is_still_shut_is_looked_at_before_the_order_fails():
    with started(home_with_a_far_door(), "sim", "planner.patience=3", start=None) as sim:
        shut_the_door_in_sight(sim)
        answer = sim.order(m.Goto(5.2, -0.2))
        assert (answer.state, answer.detail) == (OrderState.FAILED, "no path: the way is closed or too narrow")
        assert sim.true_pose[0] > 1.3
        assert sim.robot.contacts == 0


def test_someone_who_stood_in_a_corridor_longer_than_the_lidar_sees_does_not_close_it():
    with started(World.room(24, 0.9), start=(1.0, 0.45, 0.0)) as sim:
        assert_arrives(sim, m.Goto(6, 0), 6, 0, within=0.3)
        assert_arrives(sim, m.Home(), 0, 0, within=0.3)
        sim.world.disc((5.5, 0.45), 0.25)
        sim.order(m.Goto(0.5, 0))
        sim.world.disc((5.5, 0.45), 0.25, Material.FREE)
        sim.run(5)
        assert_arrives(sim, m.Goto(6, 0), 6, 0, within=0.3)


@pytest.fixture(scope="module")
def mapped_with_the_door_shut(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shut")
    with simulate(home_with_a_far_door().box(*DOOR), mission="explore", folder=folder) as sim:
        assert sim.run_mission(120).state is MissionState.DONE
    return folder


def test_exploring_a_saved_map_finds_the_room_behind_a_door_that_was_shut(mapped_with_the_door_shut):
    options = {"saved_map": mapped_with_the_door_shut, "watch": [m.GridUpdate]}
    with simulate(home_with_a_far_door(), mission="explore", **options) as sim:
        assert sim.run_mission(180).state is MissionState.DONE
    assert free_share(sim, 5.3, 0.2, 6.8, 2.8) > 0.99
    assert sim.robot.contacts == 0


def test_a_goal_behind_a_door_that_was_shut_in_the_saved_map_is_reached(mapped_with_the_door_shut):
    with simulate(home_with_a_far_door(), saved_map=mapped_with_the_door_shut) as sim:
        answer = sim.order(m.Goto(5.2, 1.0), wait=120)
        assert answer.state is OrderState.DONE, answer.detail
        assert math.dist(sim.true_pose[:2], (5.2, 1.0)) < 0.1
        assert sim.robot.contacts == 0
