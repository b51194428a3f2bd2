"""What a live robot lives through: hands, a tilt, a rest, a passenger and wrong wiring."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from bridges.sim.world import World
from protocol.clock import SECOND
from protocol.geometry import IDENTITY, between, compose
from protocol.messages import Doubt, ImuState, LidarScan, MotorStatus, SyncedScan, Tracking, WheelState
from tests.support.courses import Course, Scanner, record
from tests.support.mapping import furnished, mapped, session, surface_of

WORLD = furnished()


def corner():
    return Course(1.5, 1.5).wait(3).through((4.5, 1.5), (4.5, 3.5))


def spoilt(records, spoil):
    """`spoil` takes a scan's number, its bearings and its ranges, and gives the new ranges."""
    for index, (pose, [*wheels, scan]) in enumerate(records):
        yield pose, [*wheels, replace(scan, ranges=spoil(index, scan.angles, scan.ranges).astype(np.float32))]


def heard(run, kind):
    messages = []
    run.bus.on_frame.append(lambda _, envelope: isinstance(envelope.body, kind) and messages.append(envelope.body))
    return messages


@pytest.mark.parametrize("wheels", [True, False])
@pytest.mark.parametrize("gap", [0.0, 1.2])
def test_hands_round_the_lidar_for_the_first_seconds_leave_no_trace(wheels, gap):
    def hands(index, angles, ranges):
        return np.where((np.abs(angles) >= gap / 2) & (index < 30), 0.17 + 0.02 * np.sin(3 * angles), ranges)

    run = mapped(corner(), spoilt(record(WORLD, corner(), wheels=wheels), hands))
    assert all(pose.state is Tracking.TRACKING for pose in run.poses[35:]) and run.worst_error()[0] < 0.03
    assert run.mapped_share(surface_of(WORLD)) > 0.9 and run.stray_share(WORLD) < 0.01
    assert not run.bus.nodes["pose"].warnings()


@pytest.mark.parametrize("ahead", [0.7, 1.8])
def test_the_floor_that_a_tilted_lidar_sees_is_not_mapped(ahead):
    def tilted(index, angles, ranges):
        floor = ahead / np.maximum(np.cos(angles), 1e-6)
        return np.where((floor < np.minimum(ranges, 5)) & (45 <= index < 65), floor, ranges)

    with session(corner()) as run:
        synced = heard(run, SyncedScan)
        run.feed(spoilt(record(WORLD, corner()), tilted))
    assert not any(each.matched for each in synced[45:65]) and all(each.matched for each in synced[66:])
    assert run.worst_error()[0] < 0.05 and run.stray_share(WORLD, run.grid) < 0.005


def test_nothing_is_mapped_while_motor_says_that_the_robot_is_tilted():
    records = list(record(WORLD, corner()))
    with session(corner()) as run:
        synced = heard(run, SyncedScan)
        for start, tilted in ((0, False), (20, True), (40, False)):
            run.bus.send(MotorStatus(tilted=tilted), "motor")
            run.feed(records[start : start + 20])
    assert [each.matched for each in synced] == [True] * 20 + [False] * 20 + [True] * 20


def test_tracking_goes_on_after_the_lidar_has_rested_for_hours_while_the_gyro_drifted():
    def rested(records):
        for index, (pose, readings) in enumerate(records):
            readings = [ImuState(readings[-1].time_ns, pose[2] + 2.5 * (index >= 20)), *readings]
            yield pose, [replace(each, time_ns=each.time_ns + 3 * 3600 * SECOND * (index >= 20)) for each in readings]

    run = mapped(corner(), rested(record(WORLD, corner())))
    assert all(pose.state is Tracking.TRACKING for pose in run.poses[3:]) and run.worst_error()[0] < 0.03


def test_a_carrier_is_masked_once_the_lidar_has_moved_a_little():
    rng = np.random.default_rng(0)

    def carrier(_, angles, ranges):
        return np.where(np.abs(angles) > 2.7 + rng.normal(0, 0.03), rng.normal(0.45, 0.02), ranges)

    course = Course(1.2, 1.5).through((4.5, 1.5), (4.5, 3.7), (1.5, 3.7))
    with session(course) as run:
        synced = heard(run, SyncedScan)
        run.feed(spoilt(record(WORLD, course, wheels=False), carrier))
    assert np.mean([(each.scan.ranges < 0.55).sum() for each in synced[40:]]) < 1
    assert run.worst_error()[0] < 0.05 and run.stray_share(WORLD) < 0.02


def test_a_wall_that_is_followed_closely_is_not_masked():
    course = Course(1.2, 0.25).through((5.5, 0.25))
    with session(course) as run:
        synced = heard(run, SyncedScan)
        run.feed(record(WORLD, course))
    assert not any(np.isnan(each.scan.ranges).any() for each in synced)


@pytest.mark.parametrize(
    ("turned", "setting"), [(lambda a: -a, "lidar.upside_down"), (lambda a: a + math.pi, "lidar.yaw_deg")]
)
def test_a_wrongly_mounted_lidar_is_noticed_live_and_the_setting_is_named(turned, setting):
    course = Course(1.5, 1.5).through((4.5, 1.5), (4.5, 3.7), (3.5, 3.7))
    with session(course) as run:
        doubts = heard(run, Doubt)
        records = record(WORLD, course, Scanner(sweep=0))
        run.feed((pose, [*wheels, replace(scan, angles=turned(scan.angles))]) for pose, [*wheels, scan] in records)
    [warning] = run.bus.nodes["pose"].warnings()
    assert setting in warning and doubts[-1].text == warning
    assert any(notice.warning and notice.text == warning for notice in run.bus.notices)


def test_a_spike_that_ends_in_a_blind_scan_after_a_silence_is_undone():
    def spiked(records):
        for index, (pose, [*_, wheels, scan]) in enumerate(records):
            wheels = replace(wheels, x=wheels.x + 5, theta=wheels.theta + 2) if index == 20 else wheels
            scan = replace(scan, ranges=np.full_like(scan.ranges, np.inf)) if index == 21 else scan
            late_ns = 30 * SECOND * ((index >= 20) + (index >= 21))
            yield pose, [replace(each, time_ns=each.time_ns + late_ns) for each in (wheels, scan)]

    run = mapped(corner(), spiked(record(WORLD, corner())))
    assert run.worst_error()[0] < 0.03 and not run.counts("pose")["fresh_starts"]


def test_a_parked_robot_matches_few_scans_yet_notices_a_push_that_its_wheels_miss():
    course = Course(1.5, 1.5, speed=0.1).wait(10).through((1.8, 1.5)).wait(3)

    def with_still_wheels(records):
        for pose, readings in records:
            yield pose, [each if isinstance(each, LidarScan) else replace(each, x=0, y=0, theta=0) for each in readings]

    run = mapped(course, with_still_wheels(record(WORLD, course)))
    assert len({pose.transform for pose in run.poses[:100]}) < 15
    assert run.worst_error(run.live)[0] < 0.08 and math.dist(run.live[-1][:2], run.truth[-1][:2]) < 0.01


def test_skid_steering_that_counts_twice_the_turn_is_rescaled_and_still_measures_a_bare_corridor():
    course = Course(1, 0.75).turn(math.tau).through((12, 0.75))

    def skidding(records):
        last = counted = IDENTITY
        for pose, [scan] in records:
            (x, y, turn), last = between(last, pose), pose
            counted = compose(counted, (x, y, 2 * turn))
            yield pose, [WheelState(scan.time_ns, *counted), scan]

    run = mapped(course, skidding(record(World.room(30, 1.5), course, Scanner(hz=5, range_max=4), wheels=False)))
    assert run.worst_error()[0] < 0.15
    assert "rescaled: the odometry counts 2 times the turn" in run.bus.nodes["pose"].warnings()[0]
