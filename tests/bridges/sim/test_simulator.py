"""The simulated robot is as bad as it claims to be."""

import math

import numpy as np
import pytest
from scipy import ndimage

from bridges.sim.floor_plans import floor_plan
from bridges.sim.rig import build_robot
from bridges.sim.robot import SimulatedRobot
from bridges.sim.walkers import Walker
from bridges.sim.world import Material, World
from bridges.sim.worlds import choose_start, load_world, world_files
from protocol.clock import SECOND, to_ns
from protocol.config.loader import load_settings
from protocol.config.run import SimSpec
from protocol.footprint import Footprint


def robot_in(world, profile="sim", *overrides, start=None):
    return SimulatedRobot(load_settings(profile, overrides), world, start or world.start)


def drive(robot, seconds, forward=0.0, left=0.0, turn=0.0):
    robot.command(forward, left, turn)
    robot.advance(robot.now_ns + to_ns(seconds))


def ranges_now(robot, *degrees, **options):
    return robot.cast(np.radians(degrees), np.full(len(degrees), robot.now_ns), (0, 0), 12, **options)


def test_motors_lag_and_ignore_small_commands():
    robot = robot_in(World.room(6, 6))
    drive(robot, 1, forward=0.015, turn=0.1)
    assert robot.pose == robot.world.start
    drive(robot, 0.1, forward=5)
    assert robot.wheel_velocity[0] == pytest.approx(0.4 * (1 - 1 / math.e))


def test_wheels_misjudge_distance_and_turn():
    robot = robot_in(World.room(6, 6), "sim", "sim.slip=0")
    drive(robot, 5, forward=0.3)
    assert math.dist(robot.pose[:2], (3, 3)) / robot.wheel_travel[0] == pytest.approx(1.02, abs=0.002)
    veered = robot.heading
    assert veered > 0.02
    drive(robot, 5, turn=1)
    assert (robot.heading - veered) / robot.wheel_travel[2] == pytest.approx(1.02 / 1.03, abs=0.002)


@pytest.mark.parametrize(("profile", "front"), [("sim", 0.12), ("turbopi", 0.095), ("car", 0.2)])
def test_a_wall_holds_the_body_while_the_wheels_count_on(profile, front):
    robot = robot_in(World.room(2, 2), profile)
    for contacts in (1, 2):
        drive(robot, 6, forward=0.3)
        assert robot.pose[0] == pytest.approx(2 - front, abs=0.015)
        assert robot.contacts == contacts
        drive(robot, 1, forward=-0.3)
    assert robot.wheel_travel[0] > 2.5


def test_a_thin_leg_stops_the_side_of_a_polygon():
    robot = robot_in(World.room(2, 2).box(1.0, 1.4, 1.05, 1.45), "turbopi")
    drive(robot, 3, left=0.2)
    assert robot.contacts == 1
    assert robot.pose[1] == pytest.approx(1.4 - 0.08, abs=0.01)


def test_a_car_neither_spins_nor_beats_its_steering_limit():
    robot = robot_in(World.room(6, 6), "car")
    drive(robot, 1, turn=1)
    assert robot.pose == robot.world.start
    drive(robot, 2, forward=0.2, turn=1.5)
    assert robot.wheel_velocity[2] == pytest.approx(0.2 * math.tan(math.radians(30)) / 0.26, rel=0.01)


def test_each_beam_is_cast_at_its_own_instant():
    robot = robot_in(World.room(6, 6))
    drive(robot, 2, forward=0.4)
    early, late = robot.cast(np.zeros(2), np.array([robot.now_ns - SECOND // 10, robot.now_ns]), (0, 0), 12)
    assert early - late == pytest.approx(0.04, abs=0.004)


def test_the_lidar_is_noisy_and_loses_returns():
    ranges = robot_in(World.room(6, 6)).lidar_ranges(np.zeros(5000), np.zeros(5000), (0.5, 0), 12)
    returns = ranges[np.isfinite(ranges)]
    assert (len(returns) / 5000, returns.mean(), returns.std()) == pytest.approx((0.9, 2.5, 0.015), rel=0.04)


def test_low_black_and_glossy_things():
    world = World.room(6, 6).box(4, 2.5, 4.2, 3.5, Material.LOW).box(0, 5, 6, 5.1, Material.BLACK)
    robot = robot_in(world.box(0, 0.9, 6, 1, Material.GLOSSY))
    assert ranges_now(robot, 0, 90, -90, -70) == pytest.approx([3, math.inf, 2, math.inf])
    assert ranges_now(robot, 0, low=True) == pytest.approx([1])
    drive(robot, 4, forward=0.4)
    assert (robot.contacts, robot.low_contacts) == (1, 1)


def test_people_are_seen_and_give_way_but_can_be_hit():
    robot = robot_in(World.room(6, 6))
    robot.walkers.append(Walker(5, 3, route=[(0, 3)]))
    assert ranges_now(robot, 0) == pytest.approx([1.85])
    drive(robot, 6)
    assert robot.contacts == 0
    assert ranges_now(robot, 0) == pytest.approx([0.22], abs=0.02)
    drive(robot, 2, forward=0.3)
    assert robot.contacts == 1


def test_walkers_roam_the_free_floor():
    robot = build_robot(load_settings("sim", ["sim.walkers=3"]), SimSpec("flat"))
    before = [(walker.x, walker.y) for walker in robot.walkers]
    drive(robot, 5)
    assert len(before) == 3
    for walker, place in zip(robot.walkers, before, strict=True):
        assert (walker.x, walker.y) != place
        assert robot.world.fits(Footprint(walker.radius), (walker.x, walker.y, 0))


def test_a_map_with_a_turned_origin_is_the_same_world(tmp_path):
    world = World(World.room(4, 2).cells, origin=(1.0, -2.0, 0.7))
    for name, data in world_files(world).items():
        (tmp_path / name).write_bytes(data)
    loaded = load_world(str(tmp_path / "world.yaml"))
    x, y, _ = choose_start(loaded, Footprint(0.12))
    along, across, back, other = ranges_now(robot_in(loaded, start=(x, y, 0.7)), 0, 90, 180, 270)
    assert (along + back, across + other) == pytest.approx((4, 2))
    assert across == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_every_room_of_a_plan_can_be_reached(seed):
    world = floor_plan(seed)
    free = world.cells == Material.FREE
    assert 50 <= math.prod((side - 8) * world.resolution for side in free.shape) <= 201
    regions, _ = ndimage.label(ndimage.distance_transform_edt(free) * world.resolution >= 0.3)
    assert np.bincount(regions.ravel())[1:].max() > 0.95 * np.count_nonzero(regions)
    assert world.fits(Footprint(0.3), world.start)


def test_plans_repeat_and_furniture_moves():
    plain, moved = floor_plan(3).cells, floor_plan(3, moved=0.2).cells
    assert np.array_equal(plain, floor_plan(3).cells)
    assert 0 < np.mean(plain != moved) < 0.1
