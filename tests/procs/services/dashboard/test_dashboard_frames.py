"""What viewers are sent, and what the headline says."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from procs.runtime.monitor.headline import headline
from procs.runtime.monitor.track import MAX_POINTS, DrivenTrack
from procs.services.dashboard.robot_state import RobotState
from procs.services.dashboard.tiles import TILE
from procs.services.dashboard.updates import MAX_TILES, Shown, encode_parts
from protocol import messages as m
from protocol.clock import SECOND
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from tests.support.dashboard import room

SETTINGS = load_settings()
HEALTHY = [
    m.MapCorrection(0.0, 0.0, 0.0),
    m.Pose2D(0, 0.0, 0.0, 0.0),
    m.MotorStatus(),
    m.MissionStatus(m.MissionState.EXPLORING, "3 frontiers left"),
    m.Heartbeat("mapper"),
    m.Heartbeat("planner"),
]


def watching(*messages, mission="up"):
    watch = RobotState(RunSpec(mission, SETTINGS, ""), DrivenTrack())
    watch.hear(list(messages), 0)
    return watch


class Viewer:
    """Puts frames together as the page does."""

    def __init__(self, watch):
        self.watch, self.shown, self.tiles, self.track = watch, Shown(), {}, []

    def ask(self):
        frame = json.loads(self.shown.next_frame(self.watch, encode_parts(self.watch, {})))
        for column, row, runs in frame.get("tiles", ()):
            runs = np.array(runs)
            self.tiles[column, row] = np.repeat(runs & 3, runs >> 2).reshape(TILE, TILE)[::-1]
        if "track" in frame:
            self.track[frame["track"]["start"] :] = frame["track"]["points"]
        return frame

    def cells(self, kind):
        return {
            (column * TILE + c, row * TILE + r)
            for (column, row), kinds in self.tiles.items()
            for r, c in np.argwhere(kinds == kind).tolist()
        }


def cells_of(mirror, mask):
    return {(mirror.column + c, mirror.row + r) for r, c in np.argwhere(mask).tolist()}


corner, side = st.integers(-70, 70), st.integers(1, 70)


@given(st.lists(st.tuples(corner, corner, side, side, st.booleans(), st.booleans()), min_size=1, max_size=4))
def test_a_viewer_ends_with_the_mappers_grid_whichever_frames_it_skipped(steps):
    watch, rng = watching(), np.random.default_rng(0)
    viewer = Viewer(watch)
    for revision, (column, row, width, height, complete, looks) in enumerate(steps):
        cells = rng.choice(np.array([-9, 0, 9], np.int8), (height, width), p=[0.1, 0.8, 0.1])
        watch.hear([m.GridUpdate(revision, complete or revision == 0, 0.05, column, row, cells)], 0)
        viewer.ask() if looks else encode_parts(watch, {})
    viewer.ask()
    mirror = watch.tiles.mirror
    assert viewer.cells(1) == cells_of(mirror, mirror.cells < 0)
    assert viewer.cells(2) == cells_of(mirror, mirror.cells > 0)


def test_only_what_looks_different_is_sent_again():
    watch = watching(*HEALTHY, room())
    viewer = Viewer(watch)
    first = viewer.ask()
    assert len(first["tiles"]) == 8 and first["map"]["bounds"] == [-4, -3, 4, 3]
    surer = room(2)
    surer.cells[:] *= 2
    watch.hear([*HEALTHY, surer], SECOND)
    assert viewer.ask() == {"time": 1000}
    watch.hear([m.GridUpdate(3, False, 0.05, 5, 5, np.full((1, 1), 50, np.int8))], SECOND)
    assert [tile[:2] for tile in viewer.ask()["tiles"]] == [[0, 0]]


def test_a_large_map_comes_a_piece_at_a_time():
    viewer = Viewer(watching(m.GridUpdate(1, True, 0.05, 0, 0, np.full((10 * TILE, 10 * TILE), -9, np.int8))))
    assert [len(viewer.ask().get("tiles", ())) for _ in range(4)] == [MAX_TILES, MAX_TILES, 100 - 2 * MAX_TILES, 0]


def test_pose_scan_and_path_are_moved_into_the_map_frame():
    pose, zeros = m.Pose2D(0, 1.0, 0.0, 0.0), np.zeros(2, np.float32)
    scan = m.LidarScan(0, zeros, np.array([2, np.inf], np.float32), zeros.astype(np.uint8), zeros, 12.0)
    path = m.PathMessage(1, (m.Waypoint(2.0, 0.0),))
    frame = Viewer(watching(m.MapCorrection(10.0, 0.0, math.pi / 2), pose, m.SyncedScan(scan, pose), path)).ask()
    assert frame["pose"] == {"x": 10, "y": 1, "theta": 1.571}
    assert frame["scan"] == [[1000, 300]] and frame["path"] == [[10, 2]]


def test_a_robot_that_has_not_found_itself_is_not_drawn_on_the_map():
    frame = Viewer(watching(m.MapCorrection(0.0, 0.0, 0.0, localised=False), m.Pose2D(0, 1.0, 1.0, 0.0))).ask()
    assert frame["pose"] is None and "track" not in frame


def test_the_track_is_bounded_and_breaks_where_the_robot_was_carried():
    watch = watching(*HEALTHY, m.Pose2D(0, 0.5, 0.0, 0.0), m.Pose2D(0, 5.0, 0.0, 0.0))
    viewer = Viewer(watch)
    assert viewer.ask()["motion"]["driven"] == 0.5
    assert viewer.track == [[0, 0], [0.5, 0], None, [5, 0]]
    watch.hear([m.Pose2D(0, 5 + step / 10, 0.0, 0.0) for step in range(MAX_POINTS + 1)], 0)
    viewer.ask()
    assert len(viewer.track) <= MAX_POINTS
    assert viewer.track == [list(point) for point in watch.track.points]


def test_the_track_outlives_a_restart_even_if_its_file_is_cut(tmp_path):
    path = tmp_path / "track"
    track = DrivenTrack(path)
    for step in range(MAX_POINTS + 10):
        track.add(step / 10, 5.0 * (step > MAX_POINTS))
    path.write_bytes(path.read_bytes() + b"cut")
    DrivenTrack(path).add(1001.0, 5.0)
    track.points.append((1001.0, 5.0))
    assert DrivenTrack(path).points == track.points
    assert DrivenTrack(path).length == pytest.approx(track.length + 0.1)


@pytest.mark.parametrize(
    ("news", "title", "reason"),
    [
        ([], "Exploring", "3 frontiers left"),
        ([m.MotorStatus(stopped=True)], "Stopped", "until you resume"),
        ([m.MotorStatus(1, m.PathProgress.BLOCKED, "something is ahead")], "held up", "something is ahead"),
        ([m.MotorStatus(reason="something is behind", manual=True)], "by hand", "something is behind"),
        ([m.Pose2D(0, 0.0, 0.0, 0.0, state=m.Tracking.LOST)], "Lost", "does not match"),
        ([m.MotorStatus(reason="the lidar is blind", manual=True, fault=True)], "Cannot drive", "blind"),
        ([m.MotorStatus(reason="it could not get free", trapped=True)], "Trapped", "could not get free"),
        ([m.MissionStatus(m.MissionState.FAILED, "no way leads there")], "Gave up", "no way leads there"),
        ([m.MissionStatus(m.MissionState.LOCALISING, "two rooms look alike")], "Finding itself", "look alike"),
    ],
)
def test_the_headline_says_why(news, title, reason):
    said = headline(watching(*HEALTHY, *news))
    assert title in said.title and reason in said.reason


@pytest.mark.parametrize(
    ("silent", "reason", "slam_healthy"),
    [(1, "no fresh scan", False), (2, "motor process", True), (4, "mapper", False), (5, "planner", True)],
)
def test_silence_is_named(silent, reason, slam_healthy):
    messages = [*HEALTHY[:2], m.MotorStatus(reason="no fresh scan"), *HEALTHY[3:]]
    watch = watching(*messages)
    watch.hear(messages[:silent] + messages[silent + 1 :], 5 * SECOND)
    assert headline(watch).tone == "bad" and reason in headline(watch).reason
    assert watch.slam_healthy == slam_healthy


@pytest.mark.parametrize("state", m.MissionState)
def test_a_fault_is_told_whatever_the_mission(state):
    mission = m.MissionStatus(state, "as planned")
    assert headline(watching(*HEALTHY, mission)).reason == "as planned"
    said = headline(watching(*HEALTHY, mission, m.MotorStatus(reason="the base is not answering", fault=True)))
    assert (said.tone, said.reason) == ("bad", "the base is not answering")


def test_a_resting_robot_is_healthy_without_poses():
    parked = [HEALTHY[0], m.MotorStatus(reason="parked"), m.MissionStatus(m.MissionState.IDLE), *HEALTHY[4:]]
    watch = watching(*HEALTHY, m.LidarDemand(False))
    watch.hear(parked, 3600 * SECOND)
    watch.hear([], 3602 * SECOND)
    assert (headline(watch).tone, headline(watch).title) == ("idle", "Ready") and watch.slam_healthy
    watch.hear([*parked, m.LidarDemand(True)], 3603 * SECOND)
    assert headline(watch).tone == "idle"
    watch.hear(parked, 3620 * SECOND)
    assert headline(watch).tone == "bad" and not watch.slam_healthy


def test_a_handheld_robot_has_no_alarm_until_its_scans_end():
    watch = RobotState(RunSpec("up", load_settings("sim", ["base.driver=none"]), ""), DrivenTrack())
    watch.hear([*HEALTHY[:2], m.Heartbeat("mapper"), room()], 0)
    frame = Viewer(watch).ask()
    assert (frame["headline"]["tone"], frame["cautions"], frame["mapped"]) == ("good", [], 46.61)
    watch.hear([m.Heartbeat("mapper")], 5 * SECOND)
    assert headline(watch).tone == "bad" and "lidar" in headline(watch).reason


def test_a_wandering_robot_is_shown_in_the_odom_frame():
    news = [m.Pose2D(0, 1.0, 2.0, 0.0), m.MotorStatus(), m.MissionStatus(m.MissionState.WANDERING)]
    frame = Viewer(watching(*news, mission="wander")).ask()
    assert frame["pose"] == {"x": 1, "y": 2, "theta": 0} and frame["headline"]["title"] == "Wandering"
