"""`wander` on the bus, in lockstep."""

import math

import pytest

from bridges.sim.floor_plans import furnished_room
from bridges.sim.world import World
from protocol import messages as m
from tests.support import wandering
from tests.support.maqueens import hosted
from tests.support.simulated import simulate


def test_the_maqueen_wanders_smoothly():
    world = furnished_room(3)
    truth, touched = hosted(world, 120)
    assert not touched and wandering.oscillations(truth) <= 1
    assert wandering.mean_speed(truth) > 0.1 and wandering.visited_share(world, truth) > 0.3


@pytest.mark.parametrize("seed", range(3))
def test_the_maqueen_gets_out_of_a_corner(seed):
    world = wandering.corner(seed)
    truth, touched = hosted(world, 4, seed)
    assert not touched and wandering.time_to_get_out(world, truth) < 3


@pytest.mark.parametrize("robot", ["arduino", "turbopi", "car"])
def test_a_lidar_robot_wanders(robot):
    with simulate(World.room(4, 3).box(3, 2, 4, 3).disc((1, 1), 0.1), robot, mission="wander") as sim:
        sim.run(45)
        assert sim.robot.contacts == 0 and wandering.mean_speed(wandering.as_truth(sim.rig.truth)) > 0.1


@pytest.mark.parametrize("side", [1, -1])
def test_a_car_gets_away_from_a_wall_at_its_side(side):
    with simulate(World.room(4, 3), "car", mission="wander", start=(2, 1.5 + side * 1.33, 0)) as sim:
        assert sim.run(40, lambda: abs(sim.robot.pose[1] - 1.5) < 0.8) and sim.robot.contacts == 0


@pytest.mark.parametrize("hold", [m.Stop(), m.Pause()])
def test_an_order_holds_it_until_resume(hold):
    with simulate(World.room(6, 6), "maqueen", mission="wander") as sim:
        sim.run(2)
        assert sim.order(hold).state == m.OrderState.DONE
        sim.run(2)
        assert not any(sim.robot.velocity) and sim.latest(m.MissionStatus).state == m.MissionState.PAUSED
        sim.order(m.Resume())
        sim.run(2)
        assert sim.robot.velocity[0] > 0.1


def test_a_pause_ends_only_by_a_new_order_that_means_it():
    def state_after(id, command):
        sim.bus.send(m.Order(id, command))
        sim.run(1.5)
        return sim.latest(m.MissionStatus).state, any(sim.robot.velocity)

    paused, wandering = (m.MissionState.PAUSED, False), (m.MissionState.WANDERING, True)
    with simulate(World.room(6, 6), "maqueen", mission="wander") as sim:
        sim.run(2)
        assert state_after("a", m.Resume()) == wandering and state_after("b", m.Pause()) == paused
        assert state_after("a", m.Resume()) == state_after("c", m.Resume(only="vacuum")) == paused
        assert state_after("d", m.Unpause()) == state_after("b", m.Pause()) == wandering
        assert [status.id for status in sim.seen[m.OrderStatus]].count("b") == 2
        assert state_after("e", m.Stop()) == state_after("f", m.Unpause()) == paused


def test_driving_by_hand_is_no_pause_and_a_pause_does_not_end_it():
    with simulate(World.room(6, 6), "maqueen", mission="wander") as sim:
        sim.run(2)
        sim.order(m.Drive("backward", 0.1, 4), wait=2)
        assert sim.latest(m.MissionStatus).state == m.MissionState.WANDERING
        sim.order(m.Pause())
        sim.run(0.5)
        assert sim.robot.velocity[0] < -0.05
        sim.run(3)
        assert not any(sim.robot.velocity)


def test_a_goal_is_refused_and_the_grid_can_be_saved(tmp_path):
    with simulate(World.room(2, 2), "maqueen", mission="wander", folder=tmp_path) as sim:
        sim.run(3)
        assert "keeps no map" in sim.order(m.Goto(1, 0)).detail
        sim.order(m.Save())
        header, *rows = (tmp_path / "grid.txt").read_text().splitlines()
        assert header.startswith("tandem-grid 1 ") and [len(row) for row in rows] == [32] * 32
        assert set("".join(rows)) == set(" .o#")


def test_the_host_stops_when_the_ranger_is_unplugged():
    with simulate(World.room(6, 6), "maqueen", mission="wander") as sim:
        sim.run(2)
        del sim.rig.emulators["base"].bus.devices[0x33]
        sim.run(2)
        assert not any(sim.robot.velocity)


def test_poses_and_the_scans_for_viewers_come_from_odometry():
    with simulate(furnished_room(1), "maqueen", mission="wander") as sim:
        sim.run(15)
        shown = sim.latest(m.SyncedScan)
        assert len(shown.scan.points()) and math.dist(shown.pose.transform[:2], sim.true_pose[:2]) < 0.25
        assert math.dist(sim.latest(m.Pose2D).transform[:2], sim.true_pose[:2]) < 0.25 < sim.distance_from_start
