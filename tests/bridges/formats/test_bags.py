import math
import sys

import numpy as np
import pytest

from bridges.formats.logs import LogOptions, open_log
from protocol.errors import InputError
from protocol.geometry import IDENTITY, compose
from protocol.messages import LidarScan, WheelState
from tests.support.logs import EPOCH_NS, FULL_CIRCLE, PERIOD_NS, BagDraft, drive, ranges_at

MOUNT = 0.1, -0.05, math.pi / 2


def driven(container="db3", count=12):
    draft = BagDraft(container)
    draft.link(EPOCH_NS, "base_link", "laser", MOUNT)
    for time_ns, pose in drive(count):
        draft.scan(time_ns, ranges_at(pose, FULL_CIRCLE, MOUNT))
        draft.odometry(time_ns, pose, received_ns=time_ns + PERIOD_NS // 2)
    return draft


def read(path, **options):
    log = open_log(path, LogOptions(**options))
    readings = list(log.readings())
    return log, *([each for each in readings if isinstance(each, kind)] for kind in (LidarScan, WheelState))


def assert_is_the_drive(scans, wheels, count=12):
    for scan, wheel, (time_ns, pose) in zip(scans, wheels, drive(count), strict=True):
        assert scan.time_ns == wheel.time_ns == time_ns
        assert (wheel.x, wheel.y, wheel.theta) == pytest.approx(pose)
        assert (scan.mount_x, scan.mount_y) == pytest.approx(MOUNT[:2])
        expected = ranges_at(pose, scan.angles.astype(float), (*MOUNT[:2], 0.0))
        assert np.mean(np.abs(scan.ranges - expected) < 0.01) > 0.98


@pytest.mark.parametrize(
    "container", ["bag", "bag+bz2", "bag+lz4", "db3", "db3+file", "db3+message", "mcap", "mcap+file", "mcap+storage"]
)
def test_every_container_gives_the_same_drive(tmp_path, container):
    path = driven(container).write(tmp_path)
    for named in [path, *(path.iterdir() if path.is_dir() else ())]:
        log, scans, wheels = read(named)
        assert not log.warnings and log.scans == 12
        assert_is_the_drive(scans, wheels)


def test_each_scan_follows_the_odometry_that_was_received_after_it(tmp_path):
    kinds = [type(reading) for reading in open_log(driven().write(tmp_path)).readings()]
    assert kinds == [WheelState, LidarScan] * 12


def test_the_parts_of_a_split_bag_are_read_in_order_without_metadata(tmp_path):
    whole, split = driven(), tmp_path / "split"
    split.mkdir()
    for number, messages in ((2, whole.messages[:13]), (10, whole.messages[13:])):
        part = BagDraft()
        part.messages = messages
        (tmp_path / str(number)).mkdir()
        next(part.write(tmp_path / str(number)).glob("*.db3")).rename(split / f"a #1_{number}.db3")
    assert_is_the_drive(*read(split)[1:])


@pytest.mark.parametrize("container", ["bag", "bag+lz4", "db3", "mcap"])
def test_a_cut_bag_gives_what_comes_before(tmp_path, container):
    draft = driven(container, 40)
    if container == "mcap":
        draft.messages += draft.messages[1:] * 20  # past the writer's first chunk
    path = draft.write(tmp_path)
    file = path if path.is_file() else next(path.glob(f"*.{container}"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    log, scans, _ = read(path)
    assert len(scans) >= 5 and scans[0].time_ns == EPOCH_NS
    assert "cut off" in log.warnings[-1]


def test_odometry_and_a_chain_of_mounts_come_from_tf_as_ros_1_sends_them(tmp_path):
    draft, plate = BagDraft("bag"), (0.1, 0.0, 0.0)
    for time_ns, pose in drive(12):
        draft.link(time_ns, "/map", "/odom", (5.0, pose[0], 1.0), "/tf")
        draft.link(time_ns, "/odom", "/base_footprint", pose, "/tf")
        draft.link(time_ns, "/base_footprint", "/base_link", IDENTITY, "/tf")
        draft.link(time_ns, "/base_link", "/plate", plate, "/tf")
        draft.link(time_ns, "/plate", "/laser", (0.0, -0.05, math.pi / 2), "/tf")
        draft.scan(time_ns, ranges_at(pose, FULL_CIRCLE, MOUNT))
    path = draft.write(tmp_path)
    assert_is_the_drive(*read(path)[1:])
    _, scans, wheels = read(path, base_frame="plate")
    assert scans[0].mount_x == pytest.approx(0)
    assert (wheels[-1].x, wheels[-1].y, wheels[-1].theta) == pytest.approx(compose(pose, plate))


def test_a_body_that_sways_is_not_taken_for_the_odometry(tmp_path):
    draft = BagDraft("bag")
    for number, (time_ns, pose) in enumerate(drive(12)):
        draft.link(time_ns, "odom", "base_footprint", pose, "/tf")
        draft.link(time_ns, "base_footprint", "base_link", IDENTITY, "/tf", roll=0.03 * (number % 3))
        draft.link(time_ns, "base_link", "laser", MOUNT, "/tf")
        draft.scan(time_ns, ranges_at(pose, FULL_CIRCLE, MOUNT))
    assert_is_the_drive(*read(draft.write(tmp_path))[1:])


def test_a_lidar_that_hangs_upside_down_is_mirrored(tmp_path):
    draft = BagDraft()
    draft.link(EPOCH_NS, "base_link", "laser", MOUNT, roll=math.pi)
    for time_ns, pose in drive(12):
        draft.scan(time_ns, ranges_at(pose, -FULL_CIRCLE, MOUNT))
        draft.odometry(time_ns, pose)
    assert_is_the_drive(*read(draft.write(tmp_path))[1:])


def test_a_lidar_on_its_side_is_refused(tmp_path):
    draft = driven()
    draft.link(EPOCH_NS + 1, "base_link", "laser", MOUNT, roll=math.pi / 2)
    with pytest.raises(InputError, match="tilted by 90°"):
        read(draft.write(tmp_path))


def test_a_missing_mount_is_warned_of_and_can_be_given(tmp_path):
    draft = driven()
    del draft.messages[0]
    path = draft.write(tmp_path)
    assert "--mount" in read(path)[0].warnings[0]
    assert_is_the_drive(*read(path, mount=MOUNT)[1:])


def test_odometry_on_another_clock_is_brought_onto_the_scans(tmp_path):
    draft = driven()
    draft.messages = [each for each in draft.messages if each[1] != "/odom"]
    for time_ns, pose in drive(12):
        draft.odometry(time_ns - 3600 * 10**9, pose, received_ns=time_ns)
    log, scans, wheels = read(draft.write(tmp_path))
    assert_is_the_drive(scans, wheels)
    assert "-3600.0 s" in log.warnings[0]


def test_ambiguous_topics_are_listed_and_can_be_chosen(tmp_path):
    draft = BagDraft()
    for time_ns, pose in drive(3):
        for topic, distance in (("/front", 1.0), ("/rear", 2.0)):
            draft.scan(time_ns, np.full(360, distance), topic)
            draft.odometry(time_ns, (distance, *pose[1:]), f"{topic}_wheels")
    path = draft.write(tmp_path)
    for options, complaint in (
        ({}, "/front, /rear with --scan-topic"),
        ({"scan_topic": "/side"}, "it has /front, /rear"),
        ({"scan_topic": "/rear"}, "/front_wheels, /rear_wheels with --odom-topic"),
        ({"scan_topic": "/rear", "odom_topic": "tf"}, "no odometry"),
    ):
        with pytest.raises(InputError, match=complaint):
            read(path, **options)
    _, scans, wheels = read(path, scan_topic="rear", odom_topic="front_wheels")
    assert (scans[0].ranges[0], wheels[0].x) == (2, 1)


def test_ranges_follow_rep_117_and_a_bad_scan_is_counted(tmp_path):
    draft = BagDraft()
    draft.scan(EPOCH_NS, [1.0, 0.0, 18.9, np.inf, 0.007, np.nan, -np.inf])
    draft.scan(EPOCH_NS + 1, [])
    log, (scan,), _ = read(draft.write(tmp_path))
    assert np.array_equal(scan.ranges, [1.0, np.inf, np.inf, np.inf, np.nan, np.nan, -np.inf], equal_nan=True)
    assert log.counts["bad_scans"] == 1 and log.warnings


@pytest.mark.parametrize("backwards", [False, True])
def test_the_order_of_the_beams_in_time_is_found_from_the_data(tmp_path, backwards):
    draft, steps = BagDraft(), drive(41)
    share = np.linspace(0, 1, 360)[:: -1 if backwards else 1]
    for (time_ns, before), (_, after) in zip(steps, steps[1:], strict=False):
        ranges = (1 - share) * ranges_at(before, FULL_CIRCLE) + share * ranges_at(after, FULL_CIRCLE)
        draft.scan(time_ns, ranges, interval=0.2 / 360)
    scan = read(draft.write(tmp_path))[1][0]
    assert scan.offsets == pytest.approx(0.2 * (share - 1), abs=1e-3)
    assert scan.time_ns == pytest.approx(EPOCH_NS + PERIOD_NS, abs=10**6)


def test_a_bag_with_no_scans_says_what_it_holds(tmp_path):
    draft = driven()
    draft.messages = [each for each in draft.messages if each[1] != "/scan"]
    with pytest.raises(InputError, match=r"12 × /odom \(nav_msgs/Odometry\), 1 × /tf_static"):
        read(draft.write(tmp_path))


@pytest.mark.parametrize("container", ["bag", "db3", "mcap"])
def test_random_damage_gives_scans_or_a_clear_refusal(tmp_path, container):
    path = driven(container, 3).write(tmp_path)
    file = path if path.is_file() else next(path.glob(f"*.{container}"))
    clean, rng = np.fromfile(file, np.uint8), np.random.default_rng(0)
    for _ in range(40):
        damaged = clean.copy()
        damaged[rng.choice(np.flatnonzero(clean != 32), 8)] = rng.integers(0, 256, 8)
        damaged.tofile(file)
        try:
            assert len(read(file)[1]) <= 3
        except InputError as error:
            assert file.name in str(error)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    path = driven().write(tmp_path)
    monkeypatch.setitem(sys.modules, "rosbags", None)
    with pytest.raises(InputError, match=r"tandemnav\[bags\]"):
        open_log(path)
