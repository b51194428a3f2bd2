"""Goals off the map, and floor from which no beam comes back."""

import math

import pytest

from bridges.sim.world import Material, World
from protocol import messages as m
from protocol.messages import MissionState, OrderState
from tests.procs.nodes.planner.test_exploring import free_share
from tests.procs.nodes.planner.test_goals import assert_arrives, started
from tests.support.halls import lone_pillar, room_off_a_hall
from tests.support.simulated import simulate


def test_a_goal_that_is_not_mapped_yet_is_reached_round_walls_that_show_on_the_way():
    world = World.room(7, 4).box(2, 0, 2.1, 3).box(3.5, 1, 3.6, 4).box(5, 0, 5.1, 3)
    with started(world, start=(1.0, 1.0, 0.0)) as sim:
        assert_arrives(sim, m.Goto(5, 0), 5, 0, wait=90)


def test_a_setting_keeps_goals_to_mapped_floor():
    with started(World.room(5, 4).box(2, 0, 2.1, 3), "sim", "planner.mapped_only=true", start=(1.0, 1.0, 0.0)) as sim:
        answer = sim.order(m.Goto(3, 0), wait=3)
        assert (answer.state, "unmapped" in answer.detail) == (OrderState.FAILED, True)
        assert sim.distance_from_start < 0.02


@pytest.mark.parametrize(("goal", "reason"), [((2.0, 0.0), "inside something"), ((6.0, 0.0), "every way to it")])
def test_a_goal_that_proves_to_be_enclosed_is_given_up_with_the_reason(goal, reason):
    with started(World.room(5, 4).box(2.4, 1.4, 3.6, 2.6), "sim", "planner.patience=2") as sim:
        answer = sim.order(m.Goto(*goal), wait=120)
        assert (answer.state, reason in answer.detail) == (OrderState.FAILED, True), answer
        assert sim.distance_from_start > 0.5
        assert sim.robot.contacts == 0


def test_a_door_into_a_hall_beyond_range_is_crossed_slowly():
    with simulate(room_off_a_hall(), mission="explore", watch=[m.GridUpdate]) as sim:
        assert sim.run(40, lambda: sim.robot.pose[1] > 4.1 - 0.12)
        assert sim.latest(m.Pose2D).forward < 0.22
        sim.run(20)
    assert free_share(sim, 10.5, 4.3, 13.5, 6.3) > 0.9
    assert sim.robot.contacts == 0


def test_a_black_door_is_left_alone_and_reported():
    with simulate(room_off_a_hall(door=Material.BLACK), mission="explore") as sim:
        status = sim.run_mission(90)
        (warning,) = sim.bus.nodes["planner"].warnings()
    assert status.state is MissionState.DONE
    assert "explored everything" not in status.detail
    assert "1 opening" in warning
    assert math.dist(*status.unreachable, (1.0, 2.5)) < 0.6
    assert sim.robot.contacts == 0


def test_a_start_beside_a_lone_pillar_is_left():
    with simulate(lone_pillar(), mission="explore") as sim:
        assert sim.run(60, lambda: sim.latest(m.MissionStatus).mapped_m2 > 80)
    assert sim.robot.contacts == 0


def test_with_nothing_in_sight_exploring_ends_at_the_set_range_and_says_so():
    farthest = []
    with simulate(World.room(40, 40), "sim", "planner.open_range=3.5", mission="explore") as sim:
        sim.bus.on_frame.append(lambda *_: farthest.append(sim.distance_from_start))
        status = sim.run_mission(200)
    assert status.state is MissionState.DONE
    assert "may hide more floor" in status.detail
    assert 0.5 < max(farthest) < 4.5


def test_a_complete_map_with_slots_behind_cupboards_has_nothing_to_report():
    world = World.room(5, 4).box(2, 3.3, 3.2, 3.85).box(4.3, 1, 4.85, 2.2)
    with simulate(world, mission="explore", start=(1.0, 1.0, 0.0)) as sim:
        status = sim.run_mission(90)
        assert not sim.bus.nodes["planner"].warnings()
    assert (status.detail, status.unreachable) == ("explored everything within reach", ())


def test_a_lone_post_gets_a_wider_berth_than_a_wall_does():
    with started(World.room(6, 4).disc((3.0, 2.0), 0.04)) as sim:
        assert_arrives(sim, m.Goto(4, 0), 4, 0)
    assert min(math.dist(pose[:2], (2, 0)) for pose in sim.track) > 0.35 + 0.12 + 0.05
