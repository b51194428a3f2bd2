"""What was released keeps working: its names, and the files that it wrote."""

import importlib
import json
import re
import shutil
import subprocess
import sys

import msgspec
import pytest

from bridges.formats.maps import load_notes
from protocol import messages as m
from protocol.config.loader import load_settings
from protocol.moved import MODULES, NAMES
from protocol.moved_imports import current_name
from protocol.recording import Recording
from tests.support.command import environment, tandemnav
from tests.support.saved_maps import is_localised, is_near, pose_error
from tests.support.shared import ROOT, shared
from tests.support.simulated import simulate

FIRST, SECOND = RELEASES = "ffb1d3b", "e351f4b"
RETIRED = {
    "procs.nodes.motor.status_reporter:Commander",
    "procs.services.dashboard.notes:without",
    "procs.services.home_assistant.commands:StopOwner",
}  # internal names of a release, as `module:name`, whose job has gone
FLAT_START = 3.0, 2.6, 0.0


def copy_of(release, name, folder):
    """One that can be written to, as a user's would be."""
    shutil.copytree(shared(f"released/{release}/{name}"), folder, copy_function=shutil.copyfile)
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755)
    return folder


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_exists_and_so_do_the_internal_ones(release):
    surface = shared(f"released/{release}/surface.json")
    command = [sys.executable, shared("tools/check_released.py"), surface]
    result = subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    gone = set(re.findall(r"^internal, and gone: (.+)", result.stdout, re.M))
    assert gone == RETIRED.intersection(json.loads(surface.read_text()).get("internal", ()))


def test_a_moved_module_gives_the_very_same_objects():
    for old in MODULES:
        if not old.endswith(("_main", ".board")):  # those run only on a microcontroller
            released, today = importlib.import_module(old), importlib.import_module(current_name(old))
            names = [name for name, value in vars(today).items() if callable(value) and not name.startswith("_")]
            assert all(getattr(released, name) is getattr(today, name) for name in names), old


def test_a_renamed_class_is_its_successor():
    for old, renamed in NAMES.items():
        for name, target in renamed.items():
            home, _, today = target.rpartition(":")
            released = getattr(importlib.import_module(old), name)
            assert released is getattr(importlib.import_module(home or current_name(old)), today)


def test_a_released_keyword_is_still_taken():
    program = (
        "from collections import Counter; from procs.mapper.atlas import Atlas;"
        " from procs.mapper.loops import LoopFinder; LoopFinder(atlas=Atlas(), counts=Counter())"
    )
    subprocess.run([sys.executable, "-P", "-c", program], env=environment(), check=True)


def test_a_name_that_never_existed_still_fails():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("procs.pose.nothing")
    assert not hasattr(importlib.import_module("procs.pose.tracker"), "Nothing")


def test_the_released_robot_file_opens_whole():
    settings = load_settings(str(shared(f"released/{FIRST}/robot-sim.toml")), ())
    assert (settings.base.wheel_diameter, settings.base.track, settings.lidar.yaw_deg) == (0.0663, 0.2057, 0.02)
    assert (settings.body.min_turn_rate, settings.emulation.base_track) == (0.1781, 0.2)


@pytest.mark.parametrize("as_site", [False, True])
def test_a_robot_drives_in_the_released_map_with_its_notes(tmp_path, as_site):
    saved = copy_of(FIRST, "flat", tmp_path / "flat")
    before = {path: path.read_bytes() for path in saved.rglob("*") if path.is_file()}
    with simulate("flat", saved_map=saved, site=tmp_path / "site" if as_site else None) as sim:
        assert sim.run(60, lambda: is_localised(sim))
        assert [zone.name for zone in sim.latest(m.MapNotes).zones] == ["stairs"]
        assert sim.order(m.Visit("küche")).state is m.OrderState.DONE
        assert is_near(pose_error(sim, FLAT_START)) and sim.robot.contacts == 0
        assert sim.latest(m.MissionStatus).mapped_m2 > 39
    assert all(path.read_bytes() == data for path, data in before.items())
    assert load_notes(saved).places[0] == m.Place("Küche", -1.0, 2.8, 1.57)


def test_a_robot_takes_up_the_released_site_whole(tmp_path):
    site = copy_of(SECOND, "site", tmp_path / "site")
    listing = tandemnav("site", site).stdout
    assert re.findall(r"^ +(\d+) .* from /home/pi/runs/monday(.*)", listing, re.M) == [("1", ""), ("3", " (current)")]
    notes = json.loads((site / "map.notes.json").read_text())
    anchors = json.loads((site / "kept/rooms.anchors.json").read_text())["anchors"]
    with simulate("flat", site=site) as sim:
        assert sim.run(60, lambda: is_localised(sim) and sim.latest(m.RoomMap))
        assert sim.latest(m.MapNotes) == msgspec.convert(notes, m.MapNotes)
        assert all(getattr(sim.latest(m.MapNotes), kind) for kind in ("zones", "places", "dock", "strokes"))
        rooms = sim.latest(m.RoomMap)
        assert [room.name for room in rooms.rooms] == ["Room 1", "Room 2", "Room 3", "study", "Room 5", "Room 6"]
        for anchor in anchors:
            row, column = (int(anchor[axis] // rooms.resolution) for axis in "yx")
            assert rooms.labels[row - rooms.row, column - rooms.column] == anchor["number"]

        assert sim.latest(m.MotorStatus).stopped and sim.order(m.Move(0.3)).state is m.OrderState.FAILED
        sim.order(m.Resume())
        assert sim.run(2, lambda: not sim.latest(m.MotorStatus).stopped)
        assert sim.order(m.Cover(("rug",)), wait=0.5).state is m.OrderState.ACCEPTED
        assert sim.run(5, lambda: sim.latest(m.Coverage))
        assert (sim.latest(m.Coverage).cells == 2).mean() > 0.25  # of the rug; the body alone covers 0.04

        assert sim.order(m.Goto(-1.9, 2.3)).state is m.OrderState.FAILED  # on the stairs
        assert sim.order(m.Visit("küche")).state is m.OrderState.DONE
        assert is_near(pose_error(sim, FLAT_START)) and sim.robot.contacts == 0


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_recording_reads_maps_replays_and_exports(tmp_path, release):
    run = copy_of(release, "recorded", tmp_path / "recorded")
    recording = Recording(run)
    scans = sum(isinstance(envelope.body, m.LidarScan) for _, envelope in recording.read())
    assert scans > 50 and (recording.malformed, recording.cut_files) == (0, [])
    tandemnav("map", run, "--out", tmp_path / "mapped").check_returncode()
    assert json.loads((tmp_path / "mapped/summary.json").read_text())["scans"] == scans
    tandemnav("replay", run, "--out", tmp_path / "replayed").check_returncode()
    assert (tmp_path / "replayed/map.pgm").exists()
    tandemnav("export", run, "--out", tmp_path / "export.mcap").check_returncode()
