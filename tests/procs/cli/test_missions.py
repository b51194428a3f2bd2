"""`explore`, as a user runs it."""

import json
import signal
import time

import numpy as np
import pytest

from procs.cli.main import COMMANDS
from protocol.config.run import load_run
from tests.support.command import launch, tandemnav
from tests.support.shared import shared
from tests.support.simulated import score


def test_explore_maps_the_flat_and_comes_home(tmp_path):
    (tmp_path / "config.py").write_text("raise SystemExit('a config.py of the user was imported')")
    result = tandemnav("explore", "--fast", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    assert f"runs/{folder.name}/map.png" in result.stdout
    summary, figures = json.loads((folder / "summary.json").read_text()), score(folder)
    assert summary["outcome"] == "done"
    assert summary["duration_s"] < 180
    assert figures["coverage"] >= 0.98
    assert figures["home_error_m"] <= 0.15
    assert figures["contacts"] == figures["touched"] == 0
    assert len(np.loadtxt(folder / "trajectory.tum")) == len(np.loadtxt(folder / "live.tum")) > 100


def test_the_same_seed_gives_the_same_bytes(tmp_path):
    def files(name, seed):
        assert (
            tandemnav("explore", "--fast", "--duration", 12, "--seed", seed, "--out", tmp_path / name).returncode == 0
        )
        return [(tmp_path / name / file).read_bytes() for file in ("trajectory.tum", "truth.tum", "map.pgm")]

    assert files("first", 1) == files("again", 1) != files("other", 2)


def test_ctrl_c_in_lockstep_saves_the_map(tmp_path):
    with launch("up", "--fast", "--duration", "100000", "--out", tmp_path) as robot:
        truth = tmp_path / "truth.tum"
        while robot.poll() is None and not (truth.exists() and truth.stat().st_size > 30_000):
            time.sleep(0.05)
        robot.send_signal(signal.SIGINT)
    assert robot.returncode == 0
    assert json.loads((tmp_path / "summary.json").read_text())["outcome"] == "interrupted"
    assert (tmp_path / "map.png").exists()


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("explore --sim nowhere.yaml", "nowhere.yaml"),
        ("explore --sim castle", "unknown world 'castle'"),
        ("explore --robot unicycle", "unknown robot 'unicycle'"),
        ("explore --robot absent.toml", "absent.toml"),
        ("explore --set planner.stratgy=nearest", "did you mean planner.strategy"),
        ("explore --start -0.1,3,0", "inside a wall"),
        ("explore --map yesterday", "yesterday"),
        ("explore --robot turbopi --fast", "add --sim"),
        ("explore --robot maqueen --sim flat", "try wander"),
        ("wander --robot esp-car --sim hall", "use explore"),
        ("up --fast", "--duration"),
        ("explode", "unknown command"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(words, named, tmp_path):
    result = tandemnav(*words.split(), cwd=tmp_path)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert named in result.stderr
    assert not any(tmp_path.iterdir())


def test_a_simulation_warns_of_unused_ports_and_of_grey_read_as_unknown(tmp_path):
    world = shared("data/maps/mac_1st_floor_9_23.yaml")
    result = tandemnav("up", "--fast", "--duration", 1, "--sim", world, "--set", "base.port=/none", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "base.port is not used" in result.stderr
    assert "free_thresh" in result.stderr


@pytest.mark.parametrize("saved", ["old", "old/map.yaml"])
def test_a_simulated_map_brings_its_world_along(tmp_path, saved):
    briefly = "--fast", "--duration", 6
    assert tandemnav("explore", *briefly, "--sim", "office", "--out", "old", cwd=tmp_path).returncode == 0
    assert tandemnav("up", *briefly, "--map", saved, "--out", "new", cwd=tmp_path).returncode == 0
    assert load_run(tmp_path / "new").sim.world == "office"


def test_an_earlier_run_is_never_overwritten(tmp_path):
    (tmp_path / "map.pgm").write_text("yesterday")
    assert tandemnav("explore", "--fast", "--out", tmp_path).returncode == 2
    assert [file.read_text() for file in tmp_path.iterdir()] == ["yesterday"]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name):
    result = tandemnav(name, "--help")
    assert result.returncode == 0, result.stderr
    assert "usage:" in result.stdout
