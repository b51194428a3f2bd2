"""Following paths, with the real drivers and pose node, on each kind of chassis."""

import math

import numpy as np
import pytest

from bridges.sim.walkers import Walker
from bridges.sim.world import Material, World
from protocol.geometry import wrap
from protocol.messages import MotorStatus, Obstruction, PathMessage, PathProgress, Velocity
from tests.support.driving import FineWorld, car_path, driving, follow, has_progress, path, repeat, stands

STRAIGHT = path((0, 0), (2.5, 0))


def room():
    return World.room(5, 4).box(4.2, 3.0, 4.6, 3.5)


@pytest.mark.parametrize("robot", ["sim", "turbopi"])
def test_follows_corners_closely_and_ends_on_the_heading(robot):
    with driving(room(), robot) as sim:
        track = follow(sim, path((0, 0), (1.5, 0), (1.5, 1), (0.5, 1), heading=-1.0))
        x, y, theta = sim.true_pose
        assert math.dist((x, y), (0.5, 1)) < 0.06
        assert abs(wrap(theta + 1.0)) < math.radians(2.5)
        assert np.minimum.reduce([abs(track[:, 1]), abs(track[:, 0] - 1.5), abs(track[:, 1] - 1)]).max() < 0.07
        assert sim.latest(MotorStatus).reason == "at the goal"


def test_speeds_up_within_the_limit_and_slows_for_the_bend_and_the_goal():
    with driving(room()) as sim:
        sim.seen[Velocity].clear()
        follow(sim, path((0, 0), (1.5, 0), (1.5, 1.5)))
        commands = [velocity for velocity in sim.seen[Velocity] if velocity.forward]
        speeds = np.array([velocity.forward for velocity in commands])
        assert speeds.max() > 0.37
        assert np.diff(speeds).max() <= 0.8 * 0.05 + 0.005
        assert max(commands, key=lambda velocity: velocity.turn).forward < 0.3
        assert speeds[-1] < 0.22


def test_it_steers_twenty_times_a_second_at_a_steady_cruise_too():
    with driving(room()) as sim:
        sim.seen[Velocity].clear()
        began_ns = sim.bus.now_ns
        follow(sim, STRAIGHT)
        assert len(sim.seen[Velocity]) >= 20 * (sim.bus.now_ns - began_ns) / 1e9 - 1


def test_a_mecanum_robot_strafes_a_short_way_without_turning():
    with driving(room(), "turbopi") as sim:
        track = follow(sim, path((0, 0), (0, 0.35)))
        assert sim.true_pose[1] == pytest.approx(0.35, abs=0.05)
        assert abs(track[:, 2]).max() < 0.1


def test_a_car_reverses_at_cusps():
    with driving(room(), "car") as sim:
        three_point_turn = car_path(sim.robot.settings.body, (0.9, 1.7), (-0.5, -1.7), (0.45, 1.7), (0.5, 0))
        follow(sim, three_point_turn)
        end = three_point_turn.waypoints[-1]
        assert math.dist(sim.true_pose[:2], (end.x, end.y)) < 0.05
        assert abs(wrap(sim.true_pose[2] - end.theta)) < 0.1
        assert min(velocity.forward for velocity in sim.seen[Velocity]) < -0.1
        assert all(abs(v.turn) <= abs(v.forward) * 2.23 and v.left == 0 for v in sim.seen[Velocity])


def test_a_car_far_from_its_path_asks_for_another():
    with driving(room(), "car") as sim:
        repeat(sim, path((0, 0.6), (2, 0.6)), 0.5)
        assert sim.latest(MotorStatus).progress is PathProgress.BLOCKED and stands(sim)


def test_an_empty_path_stops_the_robot_and_gives_its_reason():
    with driving(room()) as sim:
        repeat(sim, STRAIGHT, 1)
        assert not stands(sim)
        repeat(sim, PathMessage(2, reason="the goal is inside a wall"), 0.05, period=0.05)
        assert stands(sim) and sim.latest(MotorStatus).reason == "the goal is inside a wall"


@pytest.mark.parametrize("stated", [0.2, 0.5])
def test_settles_on_a_heading_though_the_base_ignores_slow_turns(stated):
    with driving(room(), "sim", "sim.dead_turn_rate=0.5", f"body.min_turn_rate={stated}") as sim:
        follow(sim, path((0, 0), heading=1.0))
        assert sim.true_pose[2] == pytest.approx(1.0, abs=math.radians(2))
        senses = np.sign([velocity.turn for velocity in sim.seen[Velocity] if velocity.turn])
        assert np.count_nonzero(np.diff(senses)) <= 1
        sim.seen[Velocity].clear()
        repeat(sim, path((0, 0), heading=1.0), 2)
        assert set(sim.seen[Velocity]) == {Velocity()}


@pytest.mark.parametrize("robot, half_width", [("sim", 0.12), ("turbopi", 0.08), ("car", 0.12)])
def test_leaves_from_inside_the_safety_margin(robot, half_width):
    with driving(room(), robot, start=(1.0, half_width + 0.02, 0.0)) as sim:
        gently_away = car_path(sim.robot.settings.body, (0.6, 0.4), (0.6, -0.4))
        follow(sim, gently_away if robot == "car" else path((0, 0), (0.3, 0.3), (1.0, 0.4)))
        assert sim.robot.contacts == 0


@pytest.mark.parametrize("robot", ["sim", "turbopi"])
def test_steps_round_a_leg_that_the_path_does_not_know(robot):
    with driving(FineWorld.room(4, 3).disc((2.2, 1.53), 0.015), robot) as sim:
        follow(sim, STRAIGHT)
        assert sim.robot.contacts == 0


@pytest.mark.parametrize("robot", ["sim", "car"])
def test_waits_for_a_person_in_a_doorway_and_then_goes_on(robot):
    doorway = room().box(2.2, 0, 2.3, 1.15).box(2.2, 1.85, 2.3, 4)
    with driving(doorway, robot) as sim:
        person = Walker(2.25, 1.5, route=[])
        sim.robot.walkers.append(person)
        assert repeat(sim, STRAIGHT, 10, has_progress(sim, PathProgress.BLOCKED))
        status = sim.latest(MotorStatus)
        assert status.reason.startswith("something is in the way")
        assert math.dist(status.blocked_at, (1.25, 0)) < 0.2
        person.route += [(2.8, 1.5), (2.8, 3.0)]
        follow(sim, STRAIGHT)
        assert sim.robot.contacts == 0 and not sim.seen[Obstruction]


def test_backs_off_when_the_way_stays_blocked():
    with driving(room().box(2.0, 0, 2.1, 4)) as sim:
        assert repeat(sim, STRAIGHT, 15, has_progress(sim, PathProgress.RECOVERING))
        nearest = sim.true_pose[0]
        repeat(sim, STRAIGHT, 1.5)
        assert sim.true_pose[0] < nearest - 0.08 and sim.robot.contacts == 0


@pytest.mark.parametrize("robot, front", [("sim", 0.12), ("turbopi", 0.095), ("car", 0.2)])
def test_notices_slipping_on_a_low_obstacle_and_backs_off(robot, front):
    with driving(room().box(2.0, 1.2, 2.2, 1.8, Material.LOW), robot) as sim:
        assert repeat(sim, STRAIGHT, 10, lambda: sim.robot.contacts)
        assert repeat(sim, STRAIGHT, 2, lambda: sim.seen[Obstruction])
        points = np.array(sim.seen[Obstruction][0].points)
        assert abs(points[:, 0] - 1.0).max() < 0.1 and abs(points[:, 1]).max() < 0.2
        repeat(sim, STRAIGHT, 2.5)
        assert sim.true_pose[0] < 1.0 - front - 0.1
        assert "stuck" in sim.latest(MotorStatus).reason and stands(sim)
        follow(sim, path(sim.true_pose[:2], (0.2, 0, True), id=2))
        assert sim.robot.contacts == 1


@pytest.mark.parametrize("fault", ["lidar_yaw_deg=180", "lidar_yaw_deg=90", "base_swap_sides=true"])
@pytest.mark.parametrize("robot", ["sim", "turbopi"])
def test_a_robot_that_goes_the_wrong_way_is_stopped_and_sent_to_calibrate(robot, fault):
    with driving(World.room(5, 4), robot, f"emulation.{fault}", start=(2.5, 2, 0)) as sim:
        repeat(sim, path((0, 0), (1, 0.5)), 6)
        assert "tandemnav calibrate" in (sim.bus.abort_reason or "")
        assert stands(sim) and sim.distance_from_start < 1 and sim.robot.contacts == 0


def test_a_base_that_restarts_is_not_taken_for_an_obstacle():
    with driving(room()) as sim:
        repeat(sim, STRAIGHT, 1.5)
        sim.rig.open("base")  # resets the board
        assert repeat(sim, STRAIGHT, 2, lambda: "base" in sim.latest(MotorStatus).reason)
        follow(sim, STRAIGHT)
        assert not sim.seen[Obstruction]


def test_the_sonar_stops_the_robot_before_a_low_obstacle_and_reports_it():
    with driving(room().box(2.0, 1.0, 2.2, 2.0, Material.LOW), "turbopi", "sonar.enabled=true") as sim:
        assert repeat(sim, STRAIGHT, 15, lambda: sim.seen[Obstruction])
        assert sim.seen[Obstruction][0].points[0][0] == pytest.approx(1.0, abs=0.06)
        assert sim.robot.contacts == 0
