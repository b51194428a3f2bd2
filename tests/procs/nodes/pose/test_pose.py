"""Prediction and matching, through the bus."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from bridges.sim.walkers import Walker
from bridges.sim.world import Material, World
from protocol.clock import to_ns
from protocol.geometry import between
from protocol.messages import AppliedVelocity, ImuState, LidarScan, Move, Pose2D, Tracking, WheelState
from tests.support.courses import Course, Scanner, record
from tests.support.mapping import furnished, mapped, session
from tests.support.saved_maps import pose_error
from tests.support.simulated import simulate
from tests.support.turbopi_cycles import CASES, cycles


def blind(seconds):
    """A scan that leaves the pose to the prediction."""
    angles, nothing = np.linspace(-3, 3, 90, dtype=np.float32), np.full(90, np.nan, np.float32)
    return LidarScan(to_ns(seconds), angles, nothing, np.zeros(90, np.uint8), np.zeros(90, np.float32), 12.0)


def predicted(*messages, seconds=2.0):
    """The last pose after blind scans at 10 Hz, and the node's facts."""
    scans = [blind(tenth / 10) for tenth in range(1, round(10 * seconds) + 1)]
    with session() as run:
        run.feed([(None, sorted([*messages, *scans], key=lambda message: message.time_ns))])
    return run.poses[-1], run.facts("pose")


def commands(start, end, forward=0.0, turn=0.0, calibrated=True):
    return [AppliedVelocity(to_ns(time), forward, 0.0, turn, calibrated) for time in np.arange(start, end - 1e-6, 0.05)]


def test_a_command_counts_from_when_it_was_written_until_the_stop():
    pose, facts = predicted(*commands(0, 0.5), *commands(0.53, 1.27, 0.2), *commands(1.27, 2))
    assert pose.x == pytest.approx(0.2 * 0.74, abs=1e-3) and facts["prediction"] == "commanded velocity"


def test_a_command_that_is_not_repeated_runs_out():
    pose, _ = predicted(*commands(0, 0.5), AppliedVelocity(to_ns(0.5), 0.2, 0.0, 0.0), seconds=5)
    assert pose.x == pytest.approx(0.1, abs=0.01)


def test_commands_add_nothing_while_uncalibrated_and_the_status_says_so():
    pose, facts = predicted(*commands(0, 2, 0.2, 1.0, calibrated=False))
    assert pose.transform == (0, 0, 0) and facts["odom_calibrated"] is False


def test_wheels_come_before_commands_and_the_imu_before_wheels():
    times = np.arange(0, 2.01, 0.05)
    wheels = [WheelState(to_ns(time), 0.1 * time, 0.0, 0.0) for time in times]
    pose, facts = predicted(*wheels, *commands(0, 2, 0.4))
    assert pose.x == pytest.approx(0.19, abs=1e-3) and facts["prediction"] == "wheels"
    pose, _ = predicted(*wheels, *(ImuState(to_ns(time), 0.5 * time) for time in times))
    assert pose.theta == pytest.approx(0.95, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_no_imu_delta_is_lost_or_counted_twice(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.001, 0.04, 150))
    headings = np.cumsum(rng.normal(0.01, 0.01, 150) * (times > 0.3) * (times < 1.6))
    pose, _ = predicted(*(ImuState(to_ns(time), turned) for time, turned in zip(times, headings, strict=True)))
    assert pose.theta == pytest.approx(headings[-1], abs=1e-9)


def test_a_counter_that_starts_again_is_no_motion():
    wheels = [WheelState(to_ns(tenth / 10), 7.0 * (tenth < 10), 0.0, 0.0, epoch=tenth // 10) for tenth in range(20)]
    assert predicted(*wheels)[0].transform == (0, 0, 0)


def test_a_failed_imu_degrades_tracking_without_halting_it():
    def with_imu(records):
        for index, (pose, [scan]) in enumerate(records):
            yield pose, [ImuState(scan.time_ns, pose[2] if index < 30 else 0.0, healthy=index < 30), scan]

    course = Course(1.5, 1.5).through((4.5, 1.5), (4.5, 3.5))
    run = mapped(course, with_imu(record(furnished(), course, wheels=False)))
    assert [run.poses[index].state for index in (0, 20, -1)] == ["WARMING_UP", "TRACKING", "DEGRADED"]
    assert "IMU" in run.facts("pose")["trouble"] and run.worst_error()[0] < 0.03


@pytest.mark.parametrize("fault", ["reversed", "stuck", "doubled", "jumping"])
def test_odometry_that_is_plainly_wrong_is_survived(fault):
    def spoilt(wheels, index):
        x = {"reversed": -wheels.x, "stuck": 0.0, "doubled": 2 * wheels.x, "jumping": wheels.x + 1.5 * (index // 25)}
        return replace(wheels, x=x[fault])

    course = Course(1.5, 1.5).through((4.5, 1.5), (4.5, 3.5))
    records = enumerate(record(furnished(), course, Scanner(hz=5)))
    run = mapped(course, ((pose, [spoilt(a, i), spoilt(b, i), scan]) for i, (pose, [a, b, scan]) in records))
    assert run.worst_error()[0] < 0.1 and run.stray_share(furnished()) < 0.01


def test_a_long_gap_between_scans_does_not_fling_the_pose():
    course = Course(1.2, 1.5).through((3, 1.5)).wait(20).through((4.5, 1.5))
    records = [each for each in record(furnished(), course, wheels=False) if not 5.0 < each[1][0].time_ns / 1e9 < 24]
    assert mapped(course, records).worst_error()[0] < 0.03


def test_stamps_that_begin_with_a_burst_do_not_spoil_the_speed():
    course = Course(1.2, 1.5).through((4.5, 1.5))
    records = list(record(furnished(), course, Scanner(sweep=0), wheels=False))[5:]
    records[0][1][0] = replace(records[0][1][0], time_ns=records[1][1][0].time_ns - 1000)
    run = mapped(course, records)
    assert run.poses[30].forward == pytest.approx(0.4, abs=0.1) and not run.counts("pose")["unmatched_scans"]


def test_a_wide_thing_that_drives_ahead_does_not_hold_the_pose_back():
    world, course = World.room(12, 1.5).box(3, 0, 3.3, 0.2).box(6, 1.3, 6.3, 1.5), Course(1, 0.75).through((4, 0.75))

    def with_cart(records):
        for pose, readings in records:
            yield pose, readings
            world.box(1, 0.3, 11, 1.2, Material.FREE)
            if pose[0] > 0.8:
                world.box(pose[0] + 2.5, 0.3, pose[0] + 2.8, 1.2)

    run = mapped(course, with_cart(record(world, course, wheels=False)))
    assert run.worst_error()[0] < 0.1


def test_people_walking_about_do_not_move_the_pose():
    with simulate(furnished(), start=(1.2, 1.5, 0), only=("uart", "sensors", "motor", "pose", "mapper")) as sim:
        sim.robot.walkers += [Walker(2, 3, 1.0), Walker(4, 3.5, 2.0), Walker(5, 1, 3.0)]
        sim.run(10, lambda: sim.latest(Pose2D))
        sim.run(5)
        sim.order(Move(2.0))
        sim.run(5)
        assert math.hypot(*pose_error(sim, sim.start)[:2]) < 0.03


def test_a_carried_robot_is_lost_paints_nothing_and_finds_itself_again():
    world, there = furnished(), Course(1.5, 1.5).through((4.5, 1.5), (4.5, 3.7), (1.5, 3.7))
    start, back = there.rows[0][1:], Course(4.6, 1.0, 2.5).wait(8)
    with session(there) as run:
        run.feed(records := list(record(world, there)))
        wheels, ended_ns = records[-1][1][1], records[-1][1][1].time_ns
        for _, [scan] in record(world, back, wheels=False):
            still = replace(wheels, time_ns=ended_ns + scan.time_ns)
            run.feed([(between(start, back.rows[0][1:]), [still, replace(scan, time_ns=still.time_ns)])])
    assert Tracking.LOST in {pose.state for pose in run.poses}
    assert math.dist(run.live[-1][:2], run.truth[-1][:2]) < 0.05 and run.stray_share(world) < 0.005
    steps = np.diff([pose.transform[:2] for pose in run.poses], axis=0)
    assert np.abs(steps).max() < 0.1


@pytest.mark.parametrize(("imu", "calibrated"), CASES)
def test_a_turbopi_knows_its_pose_after_ten_cycles(imu, calibrated):
    metres, degrees, driven, facts = cycles(imu, calibrated)
    assert metres < 0.05 and degrees < 2 and driven > 3
    assert facts["odom_calibrated"] is calibrated
