"""A lidar and a base from files outside the package: the examples of docs/own-driver.md."""

import json
import re

import pytest

from bridges.sim.world import World
from procs.cli.main import main
from protocol.config.loader import load_settings
from tests.support.live import save_world
from tests.support.shared import ROOT

EXAMPLES = dict(re.findall(r"```\w+\n# (\w+\.\w+)\n(.*?)```", (ROOT / "docs/own-driver.md").read_text(), re.S))
EMULATED = "--sim", "flat", "--fast"


def robot_in(folder, old="", new=""):
    assert any(old in text for text in EXAMPLES.values())
    for name, text in EXAMPLES.items():
        (folder / name).write_text(text.replace(old, new) if name != "acme_sim.py" else text)
    return str(folder / "robot.toml")


def faults(capsys, *words):
    capsys.readouterr()
    main(["doctor", "--json", *words])
    checks = json.loads(capsys.readouterr().out)["checks"]
    return {check["name"]: check["detail"] for check in checks if check["status"] == "fault"}


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("acme")
    assert main(["doctor", "--robot", robot_in(folder), *EMULATED, "--save-raw", str(folder / "bytes")]) == 0
    return str(folder / "bytes")


def test_they_explore_a_room(tmp_path):
    world = save_world(World.room(4.0, 3.0).box(2.2, 0, 2.3, 1.8), tmp_path / "world")
    words = "--sim", str(world), "--start", "1,1,0", "--fast", "--out", str(tmp_path / "run")
    assert main(["explore", "--robot", robot_in(tmp_path), *words]) == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    track = [float(line.split()[1]) for line in (tmp_path / "run/truth.tum").read_text().splitlines()]
    assert (summary["outcome"], summary["contacts"]) == ("done", 0) and max(track) > 1.7


@pytest.mark.parametrize(
    ("old", "new", "check", "words"),
    [
        ("", "", None, ""),
        ('packets["mm"] / 1000', 'packets["mm"] / 100000', "lidar units", "median range"),
        ("self.lines.feed(data)", "data.splitlines()", "base reads", "cut in two"),
        ("odometer.step(now_ns,", "odometer.step(now_ns + 10**9,", "base times", "not on"),
        ('stop=b"\\nV 0 0\\n"', 'stop=b""', "base stop", "no complete stop"),
        ('self.counts["base_bad_lines"] += 1', "raise ValueError(line)", "base driver", "acme_base.py, line"),
        ("int(mm) / 1000 for", "int(mm) / 0 for", "own driver", "ZeroDivisionError"),
    ],
)
def test_doctor_finds_each_mistake_in_a_replay(capture, tmp_path, capsys, old, new, check, words):
    found = faults(capsys, "--robot", robot_in(tmp_path, old, new), "--replay", capture)
    assert words in found[check] if check else not found


def test_a_capture_does_not_choose_the_code_that_runs(capture, capsys):
    assert main(["doctor", "--replay", capture]) == 2 and "add --robot" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("acme:AcmeLidar", "acne:AcmeLidar", "there is no acne.py"),
        ("acme:AcmeLidar", "acme:Acme", "it defines AcmeParser, AcmeLidar"),
        ("acme_base:AcmeBase", "acme:AcmeLidar", "not a subclass of BaseDriver"),
        ("MAX_STEP = 0.1", "MAX_STEP = = 0.1", "acme_base.py, line 8"),
    ],
)
def test_a_driver_that_does_not_load_is_refused_before_anything_starts(tmp_path, capsys, old, new, words):
    assert main(["up", "--robot", robot_in(tmp_path, old, new), "--out", str(tmp_path / "run")]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "run").exists()


def test_init_takes_an_own_driver_on_trust(tmp_path, monkeypatch):
    robot_in(tmp_path)
    monkeypatch.chdir(tmp_path)
    given = "--set", "lidar.model=acme:AcmeLidar", "--set", "lidar.port=acme-port", "--port", "acme-port"
    assert main(["init", "--out", "new.toml", *given]) == 0
    settings = load_settings("new.toml")
    assert settings.lidar.model.endswith("/acme:AcmeLidar")
    assert (settings.lidar.port, settings.base.driver) == ("acme-port", "none")
