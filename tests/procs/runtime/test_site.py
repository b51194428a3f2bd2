"""A site, and a saved map's notes, from one run to the next."""

import errno
import json
import os
import shutil
import socket
from contextlib import contextmanager
from pathlib import Path

import pytest
from tandemnav import Robot

from bridges.formats.maps import load_notes, read_ros_map
from bridges.formats.site.site import Site
from bridges.sim.world import Material, World
from protocol import messages as m
from protocol.errors import InputError
from tests.support.command import tandemnav
from tests.support.cut_saves import cut_every_step
from tests.support.live import live_run, save_world
from tests.support.saved_maps import is_localised, is_near, pose_error
from tests.support.simulated import simulate

START = 1.0, 1.0, 0.0
STAIRS = m.Zone("stairs", ((2.2, -1.0), (4.0, -1.0), (4.0, 0.2), (2.2, 0.2)))
NOTES = m.MapNotes((STAIRS,), (m.Place("Küche", 3.0, 1.3),))
DONE, FAILED = m.OrderState.DONE, m.OrderState.FAILED


def home():
    return World.room(5, 3).box(2.4, 0, 2.5, 1.7).box(0, 2.4, 1.1, 3).disc((4.4, 2.5), 0.25)


@pytest.fixture(scope="module")
def first_day(tmp_path_factory):
    """A folder with the `world`, the `run` that explored it, and the `site` that the run made."""
    folder = tmp_path_factory.mktemp("first-day")
    world = save_world(home(), folder / "world")
    words = "--sim", world, "--start", "1,1,0", "--fast", "--site", folder / "site", "--out", folder / "run"
    tandemnav("explore", *words).check_returncode()
    return folder


@pytest.fixture
def site(first_day, tmp_path):
    return shutil.copytree(first_day / "site", tmp_path / "site")


@contextmanager
def day(start=START, **memory):
    with simulate(home(), start=start, **memory) as sim:
        assert sim.run(60, lambda: is_localised(sim))
        yield sim


@contextmanager
def refusing(monkeypatch, folder, number):
    """Makes the disk refuse every new file under this folder. Permissions would not stop root."""
    usual = os.replace

    def replace(source, target, **options):
        if Path(target).is_relative_to(folder):
            raise OSError(number, os.strerror(number))
        usual(source, target, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        yield


def test_a_site_keeps_zones_places_and_the_dock(site):
    with day(site=site) as sim:
        assert sim.order(m.Annotate(NOTES)).state is DONE
        assert sim.order(m.SetDock(m.Place("dock", 0.0, 0.5, 0.0))).state is DONE
    with day((3.5, 1.9, 2.0), site=site) as sim:
        assert sim.latest(m.MapNotes).zones == (STAIRS,)
        assert sim.order(m.Goto(3.0, -0.5)).state is FAILED
        assert sim.order(m.Visit("küche")).state is DONE
        assert sim.order(m.Home()).state is DONE
        assert sim.robot.pose[:2] == pytest.approx((1.0, 1.5), abs=0.12)


def test_a_latched_stop_outlasts_the_run_until_it_is_released(site):
    with day(site=site) as sim:
        sim.order(m.Stop())
    with simulate(home(), start=START, site=site) as sim:
        sim.run(8)
        assert sim.order(m.Move(0.3)).state is FAILED and sim.distance_from_start < 0.001
        sim.order(m.Resume())
    with day(site=site) as sim:
        assert sim.order(m.Move(0.3)).state is DONE


def test_a_robot_that_starts_where_furniture_stood_finds_itself_without_driving(tmp_path):
    yesterday = home().box(3.3, 0.7, 3.9, 1.3).box(3.35, 0.75, 3.85, 1.25, Material.FREE)
    with simulate(home(), start=(3.6, 1.0, 1.0), saved_map=save_world(yesterday, tmp_path)) as sim:
        assert sim.run(4, lambda: is_localised(sim))
        assert is_near(pose_error(sim)) and sim.distance_from_start < 0.01


def test_a_run_in_another_building_leaves_the_site_as_it_was(site):
    before = Site(site).states.current().files()
    with simulate(World.room(2.2, 7.3).box(0, 3, 0.9, 3.4), site=site) as sim:
        sim.run(25)
        sim.order(m.Save())
    assert Site(site).states.current().files()["map.pgm"] == before["map.pgm"]
    with day(site=site):
        pass


@pytest.mark.parametrize("name", ["", "map.yaml"], ids=["run folder", "ROS map"])
def test_map_writes_notes_back_and_earlier_runs_still_replay(first_day, tmp_path, name):
    folder = shutil.copytree(first_day / "run", tmp_path / "day1")
    saved, before = folder / name, {each: (folder / each).read_bytes() for each in ("map.pgm", "mapper.journal")}
    words = "--map", saved, "--fast", "--duration", 12, "--start", "1,1,0"
    tandemnav("up", *words, "--out", tmp_path / "earlier").check_returncode()
    with day(saved_map=saved) as sim:
        assert sim.order(m.Annotate(NOTES)).state is DONE
    with day(saved_map=saved) as sim:
        assert sim.latest(m.MapNotes).zones == (STAIRS,)
    assert all((folder / each).read_bytes() == data for each, data in before.items())
    result = tandemnav("replay", tmp_path / "earlier", "--check")
    assert result.returncode == 0, result.stderr


def test_notes_that_cannot_be_written_back_say_so(first_day, tmp_path, monkeypatch):
    saved = shutil.copytree(first_day / "run", tmp_path / "day1")
    with day(saved_map=saved) as sim, refusing(monkeypatch, saved, errno.EROFS):
        answer = sim.order(m.Annotate(NOTES))
    assert "only for this run" in answer.detail and "Read-only" in answer.detail


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_write_that_the_disk_refuses_fails_and_is_tried_again(site, monkeypatch, number):
    with day(site=site) as sim:
        with refusing(monkeypatch, site, number):
            answers = sim.order(m.Annotate(NOTES)), sim.order(m.Save())
            assert load_notes(site).zones == ()
        assert all(answer.state is FAILED and os.strerror(number) in answer.detail for answer in answers)
        sim.run(6)
        assert load_notes(site).zones == (STAIRS,) and len(Site(site).states.all()) == 2


@pytest.mark.parametrize("full", ["site", "run"])
def test_a_stop_or_a_release_that_cannot_be_kept_says_so_and_is_tried_again(site, tmp_path, monkeypatch, full):
    def kept():
        files = site / "kept/motor.checkpoint", tmp_path / "run/state/motor.durable"
        return [file.exists() and b"\xa7stopped\xc3" in file.read_bytes() for file in files]  # msgpack for true

    with day(site=site, folder=tmp_path / "run") as sim:
        assert sim.order(m.Move(1.0), wait=1).state is m.OrderState.ACCEPTED and sim.latest(m.Velocity).forward
        for command, word, latched in ((m.Stop(), "stopped", True), (m.Resume(), "resumed", False)):
            with refusing(monkeypatch, tmp_path / full, errno.ENOSPC):
                answer = sim.order(command)
                assert answer.state is DONE and answer.detail.startswith(f"{word}, but that could not be kept")
                assert os.strerror(errno.ENOSPC) in answer.detail and sim.latest(m.Velocity) == m.Velocity()
                sim.run(6)
                assert kept() != [latched] * 2
            sim.run(6)
            assert kept() == [latched] * 2 and sim.order(command).detail == word


def test_a_fast_run_that_nobody_can_release_ends(site):
    with day(site=site) as sim:
        sim.order(m.Stop())
    result = tandemnav("explore", "--fast", "--site", site, "--sim", "room-1", cwd=site.parent)
    assert result.returncode == 1 and "held for five minutes: stopped by order" in result.stdout + result.stderr


def test_starting_on_a_full_disk_gives_one_message(tmp_path):
    def no_room():
        import resource
        import signal

        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    result = tandemnav("up", "--fast", "--duration", 1, cwd=tmp_path, preexec_fn=no_room)
    assert result.returncode == 1
    assert result.stderr.startswith("tandemnav: cannot start: cannot write") and result.stderr.count("\n") == 1
    assert not list(tmp_path.glob("runs/*"))


def test_two_robots_cannot_write_one_site(site):
    with Site(site).locked():
        result = tandemnav("up", "--site", site, "--fast", "--duration", 1, cwd=site.parent)
    assert result.returncode == 2 and "another robot is using this site" in result.stderr


def test_a_folder_that_holds_something_else_is_not_made_a_site(tmp_path):
    (tmp_path / "thesis.tex").write_text("")
    with pytest.raises(InputError, match="thesis.tex"), Site(tmp_path).locked():
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_one_command_goes_back_to_an_earlier_map_and_keeps_newer_zones(site):
    first = read_ros_map(site / "map.yaml").cells
    with day(site=site) as sim:
        sim.order(m.Annotate(NOTES))
        sim.order(m.SetDock(m.Place("dock", 0.0, 0.5)))
        sim.order(m.Draw((m.Stroke("wall", "wall", ((0.5, -0.8), (0.5, 0.8))),)))
        drop, bump = m.Mark("a", "cliff", ((1.0, 1.0),)), m.Mark("b", "bump", ((2.0, 1.0),))
        sim.order(m.EditNotes(m.MapNotes(marks=(drop, bump))))
        sim.run(2)
    result = tandemnav("site", site, "--back")
    assert load_notes(site).marks == (drop,)
    assert result.returncode == 0 and "a return to state 1 (current)" in result.stdout
    assert (read_ros_map(site / "map.yaml").cells == first).all()
    assert (load_notes(site).zones, load_notes(site).strokes) == ((STAIRS,), ())
    assert load_notes(site).dock.y == 0.5


def test_a_damaged_state_gives_way_to_the_one_before(site):
    with day(site=site):
        pass
    (Site(site).states.all()[-1].folder / "mapper.journal").write_bytes(b"")
    result = tandemnav("up", "--site", site, "--fast", "--duration", 5, cwd=site.parent)
    assert result.returncode == 0 and "is damaged, so this run begins in state 1" in result.stderr


def test_only_the_sites_own_oldest_runs_are_pruned(site, tmp_path):
    words = "up", "--fast", "--duration", 1, "--set", "site.run_budget_mb=0"
    tandemnav(*words, cwd=tmp_path).check_returncode()
    (foreign,) = tmp_path.glob("runs/*")
    tandemnav(*words, "--site", site, "--out", tmp_path / "named").check_returncode()
    for _ in range(3):
        tandemnav(*words, "--site", site, cwd=tmp_path).check_returncode()
    kept = json.loads((site / "site.json").read_text())["runs"]
    assert len(kept) == 2 and sorted(map(str, tmp_path.glob("runs/*"))) == sorted([str(foreign), *kept])
    assert (tmp_path / "named/run.json").exists()
    assert len(Site(site).states.all()) <= 4


def test_a_parked_robot_writes_under_5_mb_an_hour(site, tmp_path):
    sizes = []
    for seconds in (90, 690):
        copy = shutil.copytree(site, tmp_path / f"site-{seconds}")
        words = "--site", copy, "--fast", "--duration", seconds, "--out", tmp_path / str(seconds)
        tandemnav("up", *words).check_returncode()
        sizes.append(sum(path.stat().st_size for path in (tmp_path / str(seconds)).rglob("*")))
    assert (sizes[1] - sizes[0]) * 6 < 5e6
    assert tandemnav("replay", tmp_path / "690", "--check").returncode == 0


def test_a_new_site_begins_from_a_map(first_day, tmp_path):
    with day(saved_map=first_day / "run", site=tmp_path / "new"):
        pass
    with day((3.5, 1.9, 2.0), site=tmp_path / "new") as sim:
        assert sim.order(m.Goto(0, 0)).state is DONE


def test_a_site_opens_with_every_acknowledged_zone_wherever_a_save_is_cut(site):
    assert cut_every_step(site, rounds=1) > 30


def test_a_robot_file_in_the_folder_is_named_when_the_flag_is_forgotten(first_day, tmp_path):
    (tmp_path / "robot.toml").write_text('profile = "arduino"')
    for name in ("map.yaml", "map.pgm"):
        shutil.copy(first_day / "run" / name, tmp_path)
    result = tandemnav("up", "--map", "map.yaml", cwd=tmp_path)
    assert result.returncode == 2 and "--robot robot.toml" in result.stderr
    assert not (tmp_path / "runs").exists()


def test_a_service_uses_a_site_unless_told_otherwise(tmp_path):
    def unit(name, *words):
        tandemnav("service", "--robot", "arduino", "--out", name, *words, cwd=tmp_path).check_returncode()
        return (tmp_path / name).read_text()

    assert str(tmp_path / "site") in unit("a.service") and "--site" not in unit("b.service", "--no-site")


@pytest.mark.live
def test_live_places_and_the_dock_outlast_a_killed_robot(site, tmp_path):
    with live_run(tmp_path / "monday", "up", "--site", site, "--start", "1,1,0") as run:
        assert run.command("places", "--add", "Tür 1").returncode == 0
        assert run.command("dock", 0.2, 0.4, 90).returncode == 0
        pose = json.loads(run.command("pose", "--json").stdout)
        assert run.command("stop").returncode == 0
        for row in run.processes().values():
            os.kill(row["pid"], 9)
    with live_run(tmp_path / "tuesday", "up", "--site", site, "--start", "1,1,0") as run:
        assert run.next_message(m.MotorStatus).stopped
        (place,) = json.loads(run.command("places", "--json").stdout)["places"]
        assert (place["name"], place["x"]) == ("Tür 1", pytest.approx(pose["x"], abs=0.2))
        assert run.next_message(m.MapNotes).dock.y == 0.4
        assert f"Site: {site}" in run.command("status").stdout
    assert tandemnav("replay", tmp_path / "tuesday", "--check").returncode == 0


@pytest.mark.live
def test_live_both_routes_say_that_a_stop_was_not_kept_and_a_new_motor_goes_on_trying(tmp_path):
    latch = tmp_path / "site/kept/motor.checkpoint"
    with live_run(tmp_path / "run", "up", "--site", tmp_path / "site") as run:
        run.next_message(m.MotorStatus)
        latch.mkdir(parents=True)  # no file can take its place
        request = b'{"version": 1, "request": "order", "command": {"kind": "stop"}}\n'
        for path, data in ((run.robot.address.stop_socket, b""), (run.robot.address.control, request)):
            with socket.socket(socket.AF_UNIX) as route:
                route.connect(path)
                if data:
                    route.sendall(data)
                answer = json.loads(route.recv(4096))
            assert answer["state"] == "done" and "could not be kept" in answer["detail"]
        assert "could not be kept" in run.command("stop").stdout
        with Robot(run.name) as script, pytest.warns(RuntimeWarning, match="could not be kept"):
            script.stop()
        run.until_replaced("motor", run.hit("motor", 9))
        latch.rmdir()
        run.until(latch.is_file)
        assert run.command("stop").stdout == "stopped\n"
