"""The calls of `import tandemnav`, in lockstep and on a running robot."""

import io
import json
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tandemnav
from PIL import Image

from bridges.formats.maps import notes_json
from bridges.sim.world import World
from protocol import messages as m
from tests.support.command import tandemnav as command
from tests.support.dashboard import Web, marked_notes
from tests.support.live import live_run, save_world

RUG = (0, 0.5), (1, 0.5), (1, 1.5), (0, 1.5)


def home():
    world = World.room(5, 3).box(2.4, 0, 2.5, 1.7).box(0, 2.4, 1.1, 3)
    world.start = 1.0, 1.0, 0.0
    return world


@pytest.fixture
def robot():
    with tandemnav.simulate(home()) as robot:
        yield robot
        assert robot.contacts == 0


def test_the_pose_is_in_the_frame_of_a_saved_map(tmp_path):
    with tandemnav.simulate(home(), map=save_world(home(), tmp_path), start=(3.5, 2.0, 1.0)) as robot:
        assert robot.pose() == pytest.approx((3.5, 2.0, 1.0), abs=0.1)


def test_it_takes_numpy_values(robot):
    robot.goto(np.float32(0.5), np.int64(0))
    robot.goto(np.array([0.5, 0.6, np.pi / 2]))
    robot.follow(np.array([[0.5, 0.6], [0.0, 0.6], [0.0, 0.0]]))
    robot.move(np.float64(-0.2))
    assert math.dist(robot.pose()[:2], robot.true_pose()[:2]) < 0.05
    assert robot.true_pose()[:2] == pytest.approx((0.0, 0.2), abs=0.15)


@pytest.mark.parametrize(
    ("call", "failure"),
    [
        (lambda robot: robot.goto("attic"), tandemnav.UnknownPlace),
        (
            lambda robot: robot.set_zone("rug", RUG) or robot.goto(0.5, 1),
            tandemnav.NoPath,
        ),
        (lambda robot: robot.move(3), tandemnav.Blocked),
        (lambda robot: robot.stop() or robot.move(0.2), tandemnav.Stopped),
        (lambda robot: robot.stop() or robot.goto(0.5, 0), tandemnav.Stopped),
        (lambda robot: robot.stop() or robot.set_velocity(0.1), tandemnav.Stopped),
        (lambda robot: robot.goto(0.8, 0.5, wait=False).wait(0.2), tandemnav.TimedOut),
        (lambda robot: [robot.goto(0.8, 0, wait=False), robot.goto(0, 0.5)][0].wait(), tandemnav.Cancelled),
        (lambda robot: robot.goto(math.nan, 0), tandemnav.InputError),
        (lambda robot: robot.goto(1), tandemnav.InputError),
        (lambda robot: robot.turn(90), tandemnav.InputError),
        (lambda robot: robot.patrol(), tandemnav.InputError),
    ],
)
def test_failures_are_named(robot, call, failure):
    with pytest.raises(failure):
        call(robot)


def test_a_velocity_lapses(robot):
    for _ in range(20):
        robot.set_velocity(0.2)
    robot.sleep(1)
    stood_at = robot.true_pose().x
    robot.sleep(1)
    assert 0.1 < stood_at < 0.3 and robot.true_pose().x == pytest.approx(stood_at, abs=0.002)


def test_a_cancelled_job_leaves_the_robot_standing_and_ready(robot):
    for job in (lambda: robot.move(1.0, wait=False), lambda: robot.goto(0, 1.0, wait=False)):
        under_way = job()
        robot.sleep(1)
        under_way.cancel()
        with pytest.raises(tandemnav.Cancelled):
            under_way.wait()
    robot.home()


def test_unpause_ends_a_pause_and_leaves_a_stop(robot):
    job = robot.goto(0.8, 0, wait=False)
    robot.pause()
    robot.stop()
    robot.unpause()
    with pytest.raises(tandemnav.Stopped, match="robot is stopped"):
        job.wait()
    robot.resume()
    robot.pause()
    robot.sleep(0.5)
    with pytest.raises(tandemnav.Stopped, match="paused"):
        job.wait()
    robot.unpause()
    job.wait()
    assert robot.true_pose().x == pytest.approx(0.8, abs=0.15)


def test_a_simulated_job_that_a_fault_holds_does_not_wait_for_ever(robot, monkeypatch):
    monkeypatch.setattr("protocol.api.job.FAULT_PATIENCE_S", 10)
    job = robot.goto(0.8, 0, wait=False)
    lidar = robot._simulation.rig.emulators["lidar"]
    with monkeypatch.context() as unplugged, pytest.raises(tandemnav.Blocked, match="a fault has held .*scan"):
        unplugged.setattr(lidar, "advance", lambda *_: b"")
        job.wait()
    job.wait()
    assert robot.true_pose().x == pytest.approx(0.8, abs=0.15)


def test_notes_and_marks_are_edited_one_by_one(tmp_path):
    saved = save_world(home(), tmp_path)
    Path(saved).with_suffix(".notes.json").write_bytes(notes_json(marked_notes()))
    with tandemnav.simulate(home(), map=saved) as robot:
        assert {mark.cause: mark.guess for mark in robot.marks()} == {"cliff": False, "bump": True, "pane": True}
        robot.remove_mark("cliff-1")
        assert [mark.id for mark in robot.marks()] == ["bump-2", "mirror-1"]
        with pytest.raises(tandemnav.InputError, match="cliff-1"):
            robot.remove_mark("cliff-1")
        robot.set_place("Desk", (1, 1))
        robot.set_place("door", (2, 2))
        robot.remove_place("desk")
        robot.pose()
        robot.set_dock((1, 1))
        assert list(robot.places()) == ["door"] and robot.notes().dock
        robot.clear_dock()
        for number in range(100):
            robot.set_zone(str(number), RUG, keep_out=False)
        with pytest.raises(tandemnav.InputError, match="100 zones"):
            robot.set_zone("rug", RUG)
        robot.set_zone("7", None)
        assert len(robot.notes().zones) == 99 and not robot.notes().dock


def test_the_map_is_an_array_and_a_picture(robot):
    robot.turn(1.0)
    grid = robot.map()
    assert grid.free[grid.cell_at(0.5, 0.2)] and not grid.free[grid.cell_at(1.45, 0)]
    assert grid.position_of(*grid.cell_at(0.51, 0.21)) == pytest.approx((0.525, 0.225))
    assert min(Image.open(io.BytesIO(grid._repr_png_())).size) > 200


def test_a_scan_and_a_goal_wake_a_robot_that_has_stood_for_long(robot):
    robot.sleep(70)
    assert len(robot.scan().points()) > 300
    robot.goto(0.5, 0.2)


def test_a_kept_run_has_its_files_and_replays(tmp_path):
    with tandemnav.simulate(home(), out=tmp_path / "run") as robot:
        robot.goto(0.6, 0.3)
    assert json.loads((tmp_path / "run/summary.json").read_text())["contacts"] == 0
    assert command("replay", tmp_path / "run", "--check").returncode == 0
    with pytest.raises(tandemnav.TandemError, match="ended"):
        robot.move(0.1)


def test_with_no_robot_running():
    with pytest.raises(tandemnav.NotRunning):
        tandemnav.Robot("nobody")


@pytest.mark.live
def test_the_same_calls_on_a_running_robot(tmp_path):
    with live_run(tmp_path / "run", "up") as run, tandemnav.Robot(run.name) as robot:
        robot.move(0.2)
        assert robot.pose().x == pytest.approx(0.2, abs=0.05)
        assert robot.map().free.sum() > 2000 and len(robot.scan().ranges) > 400
        run.until(lambda: robot.set_velocity(turn=0.8) or robot.pose().theta > 0.3)
        job = robot.goto(0.0, 1.0, wait=False)
        job.cancel()
        with pytest.raises(tandemnav.Cancelled):
            job.wait()
        robot.stop()
        with pytest.raises(tandemnav.Stopped):
            robot.move(0.1)
        robot.resume()
        robot.set_place("here")
        assert run.command("patrol", "here", "--wait", 0).returncode == 0
        assert run.command("pause").returncode == run.command("unpause").returncode == 0

        web = Web(run.robot.status()["dashboard"])
        with ThreadPoolExecutor(1) as page:
            for number in range(8):
                zone = page.submit(web.post, "/zones", {"name": f"z{number}", "corners": RUG, "keep_out": False})
                robot.set_place(f"p{number}", (0, 0))
                assert f"p{number}" in robot.places() and zone.result().status == 200
        notes = web.get("/notes").json
        assert (len(notes["zones"]), len(robot.places())) == (8, 9)

        run.robot.order(m.EditNotes(add=m.MapNotes(marks=marked_notes().marks[:2])))
        listing = run.command("marks", "--remove", "bump-2").stdout
        assert listing == "cliff-1 (stands for good): x 2.10 m, y 2.00 m: a cliff sensor saw a drop\n"
        assert json.loads(run.command("marks", "--json").stdout) == web.get("/marks").json
