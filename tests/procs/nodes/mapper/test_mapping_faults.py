"""Faults that users of other mapping stacks report. The hour-long ones are in the benchmark `endurance`."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from bridges.formats.maps import read_ros_map
from bridges.sim.world import Material, World
from bridges.sim.worlds import flat
from protocol.clock import SECOND, to_ns
from protocol.messages import Move, OrderState, Pose2D, Tracking, Turn
from tests.support.courses import Course, Scanner, record
from tests.support.mapping import furnished, lattice, mapped, session, surface_of
from tests.support.simulated import score, simulate


def round_the_room(laps=1):
    return Course(1.5, 1.5).through(*[(4.5, 1.5), (4.5, 3.7), (1.5, 3.7), (1.5, 1.5)] * laps)


@pytest.mark.parametrize("wheels", [True, False])
@pytest.mark.parametrize("sweep", [1, -1])
def test_walls_stay_single_in_a_fast_spin(sweep, wheels):
    world, course = World.room(4, 5), Course(1.5, 2).turn(3 * math.tau, rate=1.7).wait(1)
    run = mapped(course, record(world, course, Scanner(hz=8, sweep=sweep), wheels))
    assert run.stray_share(world) < 0.01 and run.stray_share(world, run.grid) < 0.01
    assert run.mapped_share(surface_of(world)) > 0.99


def test_one_turn_maps_the_whole_room_with_a_half_circle_lidar():
    world, course = World.room(4, 5), Course(1.5, 2).turn(math.tau)
    run = mapped(course, record(world, course, Scanner(180, math.pi)))
    assert run.mapped_share(surface_of(world)) > 0.99 and run.stray_share(world) < 0.005
    assert (run.cells_at(lattice(0.15, 0.15, 3.85, 4.85)) < 0).mean() > 0.995


@pytest.mark.parametrize("mount", ["lidar.yaw_deg=0", "lidar.yaw_deg=180", "lidar.upside_down=true"])
def test_the_track_is_the_same_however_the_lidar_is_mounted(mount, tmp_path):
    nodes, offset = ("uart", "sensors", "motor", "pose", "mapper"), ("lidar.x=0.08", "lidar.y=-0.06")
    with simulate(furnished(), "sim", mount, *offset, start=(1.2, 1.2, 0), only=nodes, folder=tmp_path) as sim:
        sim.run(10, lambda: sim.latest(Pose2D))
        sim.run(1)
        for order in (Move(1.0), Turn(math.pi / 2)) * 4:
            assert sim.order(order).state is OrderState.DONE
    figures = score(tmp_path)
    assert figures["distance_m"] > 3.8 and figures["trajectory_max_m"] < 0.02 and figures["trajectory_max_deg"] < 1


def test_no_scan_is_dropped_when_the_beam_count_changes():
    course = round_the_room()
    run = mapped(course, record(furnished(), course, Scanner((918, 1073, 719, *range(450, 461)))))
    assert len(run.final) == len(run.truth) and not run.counts("pose")["unmatched_scans"]
    assert run.worst_error()[0] < 0.03


def test_chassis_posts_are_not_mapped_and_an_obstacle_just_beyond_them_is(tmp_path):
    world = World.room(4, 3).box(2.15, 1.4, 2.25, 1.6)
    posts = "emulation.posts=[[0.07, 0.07], [-0.07, 0.07], [-0.07, -0.07], [0.07, -0.07]]"
    with simulate(world, "sim", posts, only=("uart", "sensors", "pose", "mapper"), folder=tmp_path) as sim:
        sim.run(6)
    saved = read_ros_map(tmp_path / "map.yaml")
    near = [(x, y) for x, y in saved.centres(saved.occupied) if math.hypot(x, y) < 0.5]
    assert near and all(x > 0.1 and abs(y) < 0.15 for x, y in near)


@pytest.mark.parametrize("wheels", [True, False])
def test_in_a_bare_corridor_it_follows_the_wheels_or_says_that_it_cannot_tell(wheels):
    course = Course(7, 0.75).through((23, 0.75))
    run = mapped(course, record(World.room(30, 1.5), course, Scanner(range_max=6), wheels))
    assert np.abs(run.final[:, 1]).max() < 0.1
    if wheels:
        assert run.final[-1, 0] == pytest.approx(16 * 1.02, abs=0.1) and run.poses[-1].state is Tracking.TRACKING
    else:
        assert all(pose.state is Tracking.DEGRADED for pose in run.poses[3:])
        assert any("cannot tell" in notice.text for notice in run.bus.notices)


@pytest.mark.parametrize("scanner", [Scanner(), Scanner(range_max=4)])
def test_identical_aisles_are_not_taken_for_each_other(scanner):
    world = World.room(14, 5.5).box(1.5, 1.5, 12.5, 2).box(1.5, 3.5, 12.5, 4)
    course = Course(0.75, 0.75, speed=0.8)
    course.through((13.25, 0.75), (13.25, 2.75), (0.75, 2.75), (0.75, 4.75), (13.25, 4.75), (13.25, 0.75), (0.75, 0.75))
    run = mapped(course, record(world, course, scanner))
    assert run.worst_error()[0] < 0.25 and run.worst_error(run.live)[0] < 0.3


def test_a_wall_that_answers_only_near_its_normal_stays_in_the_map():
    world = World.room(8, 5).box(2, 2.5, 6, 2.6, Material.GLOSSY)
    course = Course(1, 1.2).through((7, 1.2), (1, 1.2), (7, 1.2)).wait(5)
    run = mapped(course, record(world, course))
    wall = lattice(2.1, 2.52, 5.9, 2.52)
    assert run.mapped_share(wall) > 0.98 and run.mapped_share(wall, run.grid) > 0.98


def test_open_floor_is_mapped_and_crossed_with_no_wall_in_range():
    world, course = World.room(20, 20), Course(2, 2, speed=0.8).through((2, 10), (18, 10), (18, 18))
    run = mapped(course, record(world, course, Scanner(range_max=6)))
    assert (run.cells_at(lattice(7, 9, 13, 11)) < 0).all()
    assert run.facts("mapper")["localised"] and not run.counts("mapper")["times_lost"]
    assert run.worst_error()[0] < 1


def test_no_return_never_clears_a_wall_nor_frees_what_lies_behind_a_black_one():
    world, course = World.room(5, 4).box(5, 0, 5.2, 4, Material.BLACK), Course(2, 2).wait(2).through((4, 2), (2, 3))
    with session(course) as run:
        records = record(world, course)
        run.feed(next(records) for _ in range(20))
        world.box(1, 4, 3, 4.2, Material.BLACK)
        run.feed(records)
    for grid in run.saved, run.grid:
        assert run.mapped_share(lattice(1, 4, 3, 4), grid) > 0.98
        assert not (run.cells_at(lattice(5.1, 0.2, 7, 3.8), grid) < 0).any()


def test_tracking_goes_on_through_bad_stamps_and_counts_them():
    def restamped(records):
        scan_ns = 0
        for index, (pose, readings) in enumerate(records):
            shift = -to_ns(1.3) * (index >= 100) + 3600 * SECOND * (index >= 200)
            readings = [replace(each, time_ns=each.time_ns + shift + 10 * SECOND) for each in readings]
            scan_ns = scan_ns if index == 50 else readings[-1].time_ns
            yield pose, [*readings[:-1], replace(readings[-1], time_ns=scan_ns)]

    course = round_the_room()
    run = mapped(course, restamped(record(furnished(), course)))
    assert [run.counts("pose")[name] for name in ("stamps_repeated", "stamps_backwards", "stamp_jumps")] == [1, 1, 1]
    assert all(pose.state is Tracking.TRACKING for pose in run.poses[3:]) and run.worst_error()[0] < 0.03


def test_parked_it_neither_creeps_nor_grows():
    course = Course(*flat().start).wait(120)
    run = mapped(course, record(flat(), course))
    assert run.mirror.revision < 20 and (run.cells_at(lattice(2.2, 1.2, 3.9, 4)) < 0).all()
    assert run.facts("mapper")["keyframes"] == 1 and run.worst_error(run.live)[0] < 0.01


def test_laps_of_one_loop_stop_adding_keyframes():
    course, sizes = round_the_room(6), []
    records = list(record(furnished(), course, Scanner(hz=5)))
    with session(course) as run:
        for lap in np.array_split(np.arange(len(records)), 6):
            sizes.append(run.feed(records[index] for index in lap).facts("mapper")["keyframes"])
    assert sizes[-1] - sizes[-2] <= 0.1 * sizes[0] and run.worst_error()[0] < 0.03


@pytest.mark.parametrize("degrees", [30, -30, 100])
def test_a_sudden_turn_without_odometry_paints_no_wrong_map(degrees):
    world, course = furnished(), Course(1.5, 1.5).through((3, 1.2))
    course.turn(math.radians(degrees), rate=1000).wait(3).through((4.5, 1.5), (4.5, 3.5))
    run = mapped(course, record(world, course, wheels=False))
    assert run.stray_share(world) < 0.005 and run.stray_share(world, run.grid) < 0.005
    assert math.dist(run.live[-1][:2], run.truth[-1][:2]) < 0.05


def test_a_saved_map_loads_with_the_same_cells(tmp_path):
    course = round_the_room()
    first = mapped(course, record(furnished(), course), folder=tmp_path / "first")
    for index, saved_map in enumerate((tmp_path / "first", tmp_path / "first/map.yaml")):
        again = mapped(course, [], saved_map=saved_map, folder=tmp_path / str(index))
        assert np.array_equal(again.saved.cells, first.saved.cells)
        assert again.saved.origin == pytest.approx(first.saved.origin)

    careless = tmp_path / "first/careless.yaml"
    careless.write_text((tmp_path / "first/map.yaml").read_text().replace("0.196", "0.25"))
    loaded = read_ros_map(careless)
    assert np.array_equal(loaded.cells, first.saved.cells) and "205" in loaded.warnings[0]
