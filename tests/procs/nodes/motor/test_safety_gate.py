"""The motor alone on the bus, given exactly the scans and poses that each case needs, and then in a cluttered room."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from procs.nodes.motor.node import MotorNode
from procs.runtime.lockstep.runner import Lockstep
from protocol import messages as m
from protocol.clock import MILLISECOND, to_ns
from protocol.config.loader import load_settings
from protocol.geometry import IDENTITY, arc, between, compose
from protocol.node import Checkpoint
from tests.support.driving import path
from tests.support.teleop import drive_recklessly

ANGLES = np.linspace(-math.pi, math.pi, 500, endpoint=False, dtype=np.float32)
AHEAD = path((0, 0), (9, 0))
STILL = m.Velocity()
COORDINATES = st.floats(-1, 1) | st.floats(-1e6, 1e6)


class Bench:
    """A perfect robot on an open plain. `posts` are points in the odom frame, each hit by one beam."""

    def __init__(self, robot="sim", *overrides, checkpoint=None, scan_matched=True):
        self.node = MotorNode(load_settings(robot, overrides), scan_matched)
        self.node.restore(checkpoint, [])
        self.bus = Lockstep({"motor": self.node}, now_ns=to_ns(100))
        self.pose, self.posts, self.fill, self.checkpoint = IDENTITY, [], np.inf, None
        self.blind_range, self.view, self.delay_ns, self.tracking = 0.0, math.pi, 0, m.Tracking.TRACKING
        self.bus.on_effect.append(self._keep)

    def __enter__(self):
        self.bus.__enter__()
        return self

    def __exit__(self, *failure):
        self.bus.__exit__(*failure)

    def _keep(self, _, output):
        if isinstance(output, Checkpoint):
            self.checkpoint = output

    @property
    def velocity(self):
        return self.bus.latest[m.Velocity]

    @property
    def status(self):
        return self.bus.latest[m.MotorStatus]

    def scan(self):
        ranges = np.full(ANGLES.size, self.fill, np.float32)
        for post in self.posts:
            x, y, _ = between(self.pose, (*post, 0.0))
            if math.hypot(x, y) > self.blind_range:
                ranges[np.abs(ANGLES - math.atan2(y, x)).argmin()] = math.hypot(x, y)
        ranges[np.abs(ANGLES) > self.view] = np.nan
        qualities, offsets = np.zeros(ANGLES.size, np.uint8), np.zeros_like(ANGLES)
        return m.LidarScan(self.bus.now_ns - self.delay_ns, ANGLES, ranges, qualities, offsets, 12.0)

    def run(self, seconds, wish=AHEAD, without=None):
        for _ in range(round(seconds * 10)):
            pose = m.Pose2D(self.bus.now_ns - self.delay_ns, *self.pose, state=self.tracking)
            for message in (self.scan(), pose, m.AppliedVelocity(self.bus.now_ns, 0, 0, 0), wish):
                if type(message) is not without:
                    self.bus.send(message)
            for _ in range(2):
                self.bus.run(50 * MILLISECOND)
                now = self.velocity
                self.pose = compose(self.pose, arc(now.forward / 20, now.left / 20, now.turn / 20))


def test_a_scan_stops_the_wheels_without_waiting_for_a_tick():
    with Bench() as bench:
        bench.run(1)
        assert bench.velocity.forward > 0.35
        bench.posts = [(bench.pose[0] + 0.17, 0.0)]
        bench.bus.send(bench.scan())
        assert bench.velocity == STILL


def test_a_leg_missed_in_two_scans_still_counts_and_one_that_left_does_not():
    with Bench() as bench:
        bench.posts = [(0.17, 0.0)]
        bench.run(0.1)
        bench.posts = []
        bench.run(0.2)
        assert bench.pose == IDENTITY
        bench.run(0.3)
        assert bench.velocity.forward > 0


def test_a_post_is_kept_out_of_the_blind_range_and_remembered_if_it_slips_in():
    with Bench("turbopi", "lidar.model=a1") as bench:
        bench.posts, bench.blind_range = [(0.6, 0.0)], 0.15
        bench.run(3, m.VelocityRequest(0.3))
        stood = bench.pose
        assert 0.17 < 0.6 - stood[0] < 0.27
        bench.posts = [(stood[0] + 0.16, 0.0)]
        bench.run(0.1, m.VelocityRequest(0.3))
        bench.posts = [(stood[0] + 0.13, 0.0)]
        bench.run(5, m.VelocityRequest(0.3))
        assert bench.pose == stood


def test_a_post_is_remembered_after_it_leaves_a_narrow_view():
    with Bench(scan_matched=False) as bench:
        bench.posts, bench.view = [(0.5, 0.11)], math.radians(30)
        bench.run(3, m.VelocityRequest(0.3), without=m.Pose2D)
        assert bench.velocity == STILL and bench.status.progress is m.PathProgress.BLOCKED
        assert 0.13 < math.dist(bench.pose[:2], bench.posts[0]) < 0.22
        bench.run(0.5, m.VelocityRequest(turn=1.0), without=m.Pose2D)
        assert bench.velocity.turn == 1.0


def test_too_close_to_measure_is_an_obstacle():
    with Bench() as bench:
        bench.run(1)
        bench.fill = -np.inf
        bench.bus.send(bench.scan())
        assert bench.velocity == STILL


def test_a_corner_that_would_swing_into_a_post_may_only_swing_away():
    with Bench("turbopi") as bench:
        bench.posts = [(0.07, 0.095)]
        bench.run(0.5, m.VelocityRequest(turn=1.0))
        assert bench.pose == IDENTITY
        bench.run(0.1, m.VelocityRequest(left=-0.2))
        assert bench.velocity.left < 0


@pytest.mark.parametrize(
    "silent, wish, seconds, words",
    [
        (m.LidarScan, AHEAD, 0.5, "scans"),
        (m.Pose2D, AHEAD, 0.5, "poses"),
        (m.AppliedVelocity, AHEAD, 0.4, "base"),
        (m.PathMessage, AHEAD, 2.0, "planner"),
        (m.VelocityRequest, m.VelocityRequest(0.2), 0.3, ""),
    ],
)
def test_silence_means_stop(silent, wish, seconds, words):
    with Bench() as bench:
        bench.run(1, wish)
        assert bench.velocity != STILL
        bench.run(seconds, wish, without=silent)
        assert bench.velocity == STILL and words in bench.status.reason
        bench.run(0.3, wish)
        assert bench.velocity != STILL and bench.status.reason == ""


def test_scans_with_no_valid_beam_count_as_silence():
    with Bench() as bench:
        bench.run(1)
        bench.view = -1
        bench.run(0.5)
        assert bench.velocity == STILL and "scans" in bench.status.reason


@given(
    st.sampled_from(["sim", "turbopi", "car", "esp-car"]),
    st.lists(st.tuples(COORDINATES, COORDINATES, st.booleans(), st.none() | COORDINATES), min_size=1, max_size=5),
    st.lists(st.floats(width=32), min_size=1, max_size=8),
)
def test_no_path_or_ranges_make_it_fail_or_exceed_its_limits(robot, waypoints, ranges):
    body = load_settings(robot, ()).body
    with Bench(robot) as bench:
        bench.fill = np.resize(np.float32(ranges), ANGLES.size)
        for _ in range(4):
            bench.run(0.1, path(*waypoints, heading=1.0))
            assert math.hypot(bench.velocity.forward, bench.velocity.left) <= body.max_speed + 1e-9
            assert abs(bench.velocity.turn) <= body.max_turn_rate + 1e-9


def test_a_lost_robot_leaves_its_path_but_can_be_driven_by_hand():
    with Bench() as bench:
        bench.run(1)
        bench.tracking = m.Tracking.LOST
        bench.run(0.1)
        assert bench.velocity == STILL and "lost" in bench.status.reason
        bench.run(0.2, m.Order("key", m.Teleop(turn=0.5)))
        assert bench.velocity.turn > 0


def test_late_data_slows_the_robot_until_it_is_prompt_again():
    with Bench() as bench:
        bench.delay_ns = 300 * MILLISECOND
        bench.run(2)
        assert 0.05 < bench.velocity.forward < 0.25
        bench.delay_ns = 0
        bench.run(5)
        assert bench.velocity.forward > 0.33


def test_a_latched_stop_survives_a_restart():
    with Bench() as bench:
        bench.run(0.1, m.Order("halt", m.Stop()))
    assert bench.checkpoint.durable
    for state in (bench.checkpoint.data, bench.checkpoint.data[:-3]):
        with Bench(checkpoint=state) as again:
            again.run(1)
            assert again.pose == IDENTITY and again.status.stopped
            again.bus.send(m.Order("go", m.Resume()))
            again.run(0.2)
            assert again.velocity != STILL


def test_an_order_cut_short_by_a_restart_fails_and_is_not_begun_again():
    order = m.Order("far", m.Move(2.0))
    with Bench() as bench:
        bench.run(1, order)
    with Bench(checkpoint=bench.checkpoint.data) as again:
        again.run(1, order)
        assert again.pose == IDENTITY
        assert again.bus.latest[m.OrderStatus].state is m.OrderState.FAILED


def test_a_boards_own_move_is_passed_on_only_at_full_speed():
    with Bench(scan_matched=False) as bench:
        request = m.VelocityRequest(0.2, distance=0.5)
        bench.run(0.5, request)
        assert bench.velocity.distance == 0.5
        bench.posts = [(bench.pose[0] + 0.24, 0.0)]
        bench.run(0.1, request)
        assert 0 < bench.velocity.forward < 0.2 and bench.velocity.distance == 0


@pytest.mark.parametrize("robot", ["sim", "car", "turbopi lidar.model=a1"])
def test_a_reckless_driver_touches_nothing(robot):
    contacts, clearance, metres = drive_recklessly(*robot.split(), seconds=30, walkers=1)
    assert contacts == 0 and clearance >= 0.005
    assert metres > 1
