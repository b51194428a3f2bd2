import gzip
import json
import math

import numpy as np
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from mcap.reader import make_reader

from bridges.formats.maps import NOTES_FILE, load_notes, notes_json, read_ros_map, read_tum
from bridges.sim.world import World
from bridges.sim.worlds import flat
from protocol.geometry import IDENTITY, between, compose, transform_points
from protocol.messages import MapNotes, Place
from tests.support.command import tandemnav
from tests.support.live import save_world
from tests.support.logs import carmen_line, carmen_text, drive
from tests.support.saved_maps import REAL_BAG_ENDS, is_near
from tests.support.shared import shared


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "drive.clf.gz"
    path.write_bytes(gzip.compress((carmen_text(mount=(0.1, 0.0, 0.0)) + "FLASER 181 1.0 2").encode()))
    return path


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explored")
    assert tandemnav("explore", "--fast", "--duration", 10, "--out", folder).returncode == 0
    return folder


def assert_follows_the_drive(folder, world_from_map):
    times, poses = read_tum(folder / "trajectory.tum")
    assert times.tolist() == [time_ns for time_ns, _ in drive()]
    for pose, (_, true) in zip(poses, drive(), strict=True):
        assert is_near(between(true, compose(world_from_map, pose)), 0.05, 1)


def read_export(path):
    """Decoded with nothing but the schemas in the file, as a viewer does."""
    topics, classes = {}, {}
    with path.open("rb") as file:
        for schema, channel, message in make_reader(file).iter_messages():
            assert schema.name.startswith("foxglove.") and schema.encoding == channel.message_encoding == "protobuf"
            if schema.id not in classes:
                pool = descriptor_pool.DescriptorPool()
                for described in descriptor_pb2.FileDescriptorSet.FromString(schema.data).file:
                    pool.Add(described)
                classes[schema.id] = message_factory.GetMessageClass(pool.FindMessageTypeByName(schema.name))
            topics.setdefault(channel.topic, []).append(classes[schema.id].FromString(message.data))
    return topics


def planar(position, rotation):
    return position.x, position.y, 2 * math.atan2(rotation.z, rotation.w)


def test_a_log_with_a_cut_last_line_gives_a_warning_and_a_run_folder_that_exports(tmp_path, log):
    result = tandemnav("map", log, "--out", tmp_path)
    assert result.returncode == 0 and "line 42" in result.stderr and "of 41 scans" in result.stderr
    assert_follows_the_drive(tmp_path, drive()[0][1])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["outcome"], summary["scans"], summary["drops"]) == ("done", 40, 1)
    assert read_ros_map(tmp_path / "map.yaml").occupied.sum() > 200
    assert tandemnav("export", tmp_path).returncode == 0
    assert len(read_export(tmp_path / "foxglove.mcap")["/pose"]) == 40


def test_a_log_is_placed_in_a_saved_map_from_its_first_scan(tmp_path, log):
    assert tandemnav("map", log, "--map", save_world(flat(), tmp_path), "--out", tmp_path / "a").returncode == 0
    assert_follows_the_drive(tmp_path / "a", IDENTITY)
    assert tandemnav("map", log, "--map", tmp_path / "a", "--hint", "3.4,2,10", "--out", tmp_path / "b").returncode == 0
    assert_follows_the_drive(tmp_path / "b", IDENTITY)


def test_a_second_log_extends_a_runs_map_in_its_frame_and_keeps_its_notes(tmp_path, log):
    first, second, notes = tmp_path / "first", tmp_path / "second", MapNotes(places=(Place("door", 1.0, 2.0),))
    away = [(time_ns, (x + 0.3, y, theta - 1.0)) for time_ns, (x, y, theta) in drive()]
    (tmp_path / "first.clf").write_text("".join(carmen_line("FLASER", *step) for step in away))
    assert tandemnav("map", tmp_path / "first.clf", "--out", first).returncode == 0
    (first / NOTES_FILE).write_bytes(notes_json(notes))
    assert tandemnav("map", log, "--map", first, "--out", second).returncode == 0
    assert_follows_the_drive(second, away[0][1])
    assert read_ros_map(second / "map.yaml").free.sum() > 1.1 * read_ros_map(first / "map.yaml").free.sum()
    assert load_notes(second) == notes


def test_a_log_from_elsewhere_fails_in_a_saved_map(tmp_path, log):
    result = tandemnav("map", log, "--map", save_world(World.room(1.5, 1.2), tmp_path), "--out", tmp_path / "run")
    assert result.returncode == 1 and "was not found in" in result.stderr


def test_a_real_bag_is_found_in_its_buildings_map(tmp_path):
    bag, saved = shared("data/bags/tb4_macfirst_floor_take_2"), shared("data/maps/mac_1st_floor_9_23.yaml")
    result = tandemnav("map", bag, "--map", saved, "--out", tmp_path)
    assert result.returncode == 0 and "free_thresh" in result.stderr
    _, poses = read_tum(tmp_path / "trajectory.tum")
    assert len(poses) == 357
    assert is_near(between(REAL_BAG_ENDS[0], poses[0]))
    assert is_near(between(REAL_BAG_ENDS[1], poses[-1]))


def test_our_own_recording_maps_to_the_same_track(tmp_path, explored):
    assert tandemnav("map", explored, "--out", tmp_path).returncode == 0
    (times, poses), (live_times, live) = read_tum(tmp_path / "trajectory.tum"), read_tum(explored / "trajectory.tum")
    assert np.array_equal(times, live_times) and poses == pytest.approx(live, abs=0.02)


def test_in_an_export_the_scan_lies_on_the_maps_walls(tmp_path, explored):
    assert tandemnav("export", explored, "--out", tmp_path / "run.mcap").returncode == 0
    topics = read_export(tmp_path / "run.mcap")
    assert topics.keys() >= {"/map", "/scan", "/points", "/tf", "/pose", "/track", "/path", "/goal", "/log"}
    grid, scan, cloud = topics["/map"][-1], topics["/scan"][-1], topics["/points"][-1]
    red = np.frombuffer(grid.data, np.uint8).reshape(-1, grid.column_count, grid.cell_stride)[..., 0]
    walls = (np.argwhere(red < 100)[:, ::-1] + 0.5) * grid.cell_size.x + (grid.pose.position.x, grid.pose.position.y)
    links = {link.child_frame_id: planar(link.translation, link.rotation) for link in topics["/tf"]}
    angles = np.linspace(scan.start_angle, scan.end_angle, len(scan.ranges))
    from_scan = (np.array(scan.ranges) * [np.cos(angles), np.sin(angles)]).T
    for points in (from_scan, np.frombuffer(cloud.data, "<f4").reshape(-1, 3)[:, :2]):
        in_map = transform_points(compose(links["odom"], links["base_link"]), points[np.isfinite(points[:, 0])])
        assert np.median(np.linalg.norm(in_map[:, None] - walls, axis=2).min(axis=1)) < 0.06
    assert tandemnav("export", explored, "--out", tmp_path / "run.mcap").returncode == 2


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["map", "missing.clf"], "no such file"),
        (["map", "."], "no bag and no recording"),
        (["map", __file__], "no scans"),
        (["map", __file__, "--map", "missing.yaml"], "--map missing.yaml"),
        (["export", "."], "not a run folder"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing_behind(tmp_path, words, complaint):
    result = tandemnav(*words, cwd=tmp_path)
    assert result.returncode == 2 and complaint in result.stderr and result.stderr.count("\n") == 1
    assert not any(tmp_path.iterdir())
