"""`map` on bags with the faults of cheap lidars and their drivers. The benchmark `cheap_logs` mixes them at random."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from bridges.formats.maps import read_ros_map
from bridges.sim.world import World
from protocol.clock import to_ns
from tests.support.cheap_logs import Drive, mapped_drive, run_map, scored, write_bag
from tests.support.courses import Course, Scanner, record
from tests.support.logs import EPOCH_NS, BagDraft

DRIVE = Drive()
BODY = (117.0, 12.0, 0.16)


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return mapped_drive(DRIVE, tmp_path_factory.mktemp("good"))


def assert_as_good(outcome, good):
    assert outcome.is_right and outcome.error < 0.05 and outcome.warnings == []
    assert outcome.walls == pytest.approx(good.walls, rel=0.1)


def test_a_good_log_gets_no_warning_and_nothing_is_overruled(good):
    assert good.is_right and good.error < 0.02 and good.warnings == [] and good.summary["overruled"] == []


@pytest.mark.parametrize(
    "fault",
    [
        {"first_scan": "partial", "odometry": "none"},
        {"first_scan": "garbled"},
        {"hands_until": 3.0, "seconds": 25.0},
        {"spike_at": 9.0},
        {"reset_at": 12.0},
        {"cut_share": 0.05, "gap_at": 8.0},
    ],
    ids=str,
)
def test_a_bad_moment_leaves_no_mark(tmp_path, good, fault):
    assert_as_good(mapped_drive(replace(DRIVE, **fault), tmp_path), good)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"clockwise": True, "rider": (180.0, 6.0, 0.05)}, r"swept clockwise in 19\d ms, not counter-clockwise"),
        ({"stated_share": 0.054}, r"swept counter-clockwise in 19\d ms, not counter-clockwise in 11 ms"),
        ({"stated_share": 1e9}, r"swept counter-clockwise in 19\d ms, not all beams at once"),
        ({"seam": 0.5}, r"swept counter-clockwise from 0° in 19\d ms"),
        ({"delay": 0.25}, r"odometry is stamped 2[3-6]\d ms late.*--odom-delay"),
        ({"delay": -0.15, "odometry": "imu"}, r"odometry is stamped 1[2-7]\d ms early"),
        ({"rider": BODY}, r"within 0.2\d m at 1[01]\d° to 12\d° ride along.*--mask"),
    ],
    ids=str,
)
def test_the_data_overrules_its_labels_and_map_says_so(tmp_path, good, fault, said):
    outcome = mapped_drive(replace(DRIVE, **fault), tmp_path)
    assert_as_good(outcome, good)
    assert re.search(said, outcome.said) and re.search(said, " ".join(outcome.summary["overruled"]))
    assert outcome.summary["scans"] == good.summary["scans"]


def test_timings_that_are_given_are_kept_even_if_wrong(tmp_path, good):
    bag, world, truth = write_bag(replace(DRIVE, clockwise=True, stated_share=0.0, delay=0.2), tmp_path)
    timings = "--sweep-time", 0.2, "--odom-delay", 0.2
    right = scored(run_map(bag, tmp_path / "right", "--sweep", "cw", *timings), world, truth)
    wrong = scored(run_map(bag, tmp_path / "wrong", "--sweep", "ccw", *timings), world, truth)
    assert_as_good(right, good)
    assert right.summary["overruled"] == wrong.summary["overruled"] == [] and wrong.error > 2 * right.error


@pytest.mark.parametrize(
    "options", [["--mask", "105,130"], ["--footprint", "0.2"], ["--footprint", "0.1,0.2,-0.2,0.2,-0.2,-0.2,0.1,-0.2"]]
)
def test_a_mask_or_a_footprint_hides_the_body_of_a_robot_that_never_moves(tmp_path, options):
    bag, _, _ = write_bag(replace(DRIVE, rider=BODY, seconds=0.95), tmp_path)

    def nearest_wall(outcome):
        saved = read_ros_map(outcome.folder / "map.yaml")
        return np.hypot(*saved.centres(saved.occupied).T).min()

    assert nearest_wall(run_map(bag, tmp_path / "a")) < 0.25 < nearest_wall(run_map(bag, tmp_path / "b", *options))


@pytest.mark.parametrize(
    ("fault", "option"),
    [
        ({"mirrored": True}, "--mount 0,0,0 --upside-down"),
        ({"yaw": math.pi}, "--mount 0,0,180"),
        ({"mirrored": True, "yaw": math.pi / 2}, "--mount 0,0,90 --upside-down"),
    ],
)
def test_a_wrong_mount_gets_a_warning_whose_option_mends_it(tmp_path, good, fault, option):
    bag, world, truth = write_bag(replace(DRIVE, **fault), tmp_path)
    outcome = run_map(bag, tmp_path / "first")
    assert outcome.status == 0 and outcome.warnings[0].endswith(f"Try {option}") and option in outcome.said
    assert_as_good(scored(run_map(bag, tmp_path / "again", *option.split()), world, truth), good)


def test_a_log_with_no_returns_fails(tmp_path):
    outcome = mapped_drive(replace(DRIVE, range_max=0.11, seconds=6), tmp_path)
    assert outcome.status == 1 and outcome.summary["outcome"] == "failed" and "no usable map" in outcome.said


def test_a_long_bare_corridor_without_odometry_gets_a_warning_that_says_when(tmp_path):
    bag, course = BagDraft("bag"), Course(2, 0.75).through((12, 0.75))
    for _, [scan] in record(World.room(30, 1.5), course, Scanner(360, hz=5, range_max=4, sweep=0), wheels=False):
        bag.scan(EPOCH_NS + scan.time_ns, scan.ranges, range_max=4.0)
    outcome = run_map(bag.write(tmp_path), tmp_path / "run")
    assert outcome.status == 0 and re.search(r"Around 0:\d\d .* how far the robot moved", " ".join(outcome.warnings))


def test_an_imu_that_hangs_upside_down_is_read_by_its_gravity(tmp_path):
    bag, course = BagDraft("bag"), Course(1.5, 2).turn(math.tau, rate=1.5).wait(1)
    for _, [scan] in record(World.room(4, 5).box(0, 0, 1, 1), course, Scanner(360, hz=5, sweep=0), wheels=False):
        bag.scan(EPOCH_NS + scan.time_ns, scan.ranges)
    for time in np.arange(0, course.rows[-1][0], 0.02):
        bag.imu(EPOCH_NS + to_ns(time), np.diff(course.at([time - 0.01, time + 0.01])[:, 2])[0] / 0.02, up=-1.0)
    outcome = run_map(bag.write(tmp_path), tmp_path / "run")
    assert "/imu, heading only" in outcome.said and outcome.warnings == outcome.summary["overruled"] == []


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--mask", "10,10"], "--mask"),
        (["--footprint", "5"], "--footprint"),
        (["--no-odometry", "--odom-delay", "0.1"], "contradict"),
        (["--range-unit", "mm"], "for CSV and text dumps"),
    ],
)
def test_options_that_make_no_sense_are_refused(tmp_path, options, complaint):
    bag, _, _ = write_bag(replace(DRIVE, seconds=1), tmp_path)
    outcome = run_map(bag, tmp_path / "run", *options)
    assert outcome.status == 2 and complaint in outcome.said and not outcome.folder.exists()
