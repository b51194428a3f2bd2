"""`replay` and `service`, with no live processes."""

import shutil
import subprocess

import pytest

from procs.cli.main import main
from tests.support.command import tandemnav


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay") / "run"
    assert tandemnav("explore", "--fast", "--duration", 12, "--out", folder).returncode == 0
    return folder


def replay(*words):
    return main(["replay", *map(str, words)])


def test_a_replay_matches_and_makes_the_same_map(run, tmp_path, capsys):
    assert replay(run, "--check", "--out", tmp_path) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[:4]] == [
        "motor",
        "pose",
        "mapper",
        "planner",
    ]
    for file in ("map.pgm", "trajectory.tum"):
        assert (tmp_path / file).read_bytes() == (run / file).read_bytes()


def test_another_gain_fails_the_check_and_the_message_is_named(run, capsys):
    assert replay(run, "--check", "--set", "motor.look_ahead_time=0.5") == 1
    error = capsys.readouterr().err
    assert "motor (life 1)" in error
    assert "velocity message" in error
    assert "Velocity." in error


def test_another_setting_shows_what_it_would_have_done(run, tmp_path, capsys):
    assert replay(run, "--only", "mapper", "--set", "mapper.resolution=0.1", "--out", tmp_path) == 0
    output = capsys.readouterr().out
    assert "on grid" in output
    assert "pose " not in output.splitlines()[0]
    assert "resolution: 0.1" in (tmp_path / "map.yaml").read_text()


def test_a_moved_run_with_cut_files_replays_as_far_as_it_goes(run, tmp_path, capsys):
    copy = shutil.copytree(run, tmp_path / "moved")
    for file in (*copy.glob("tapes/*"), *copy.glob("*.mcap")):
        file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    assert replay(copy, "--check") == 0
    assert "as far as the tapes go" in capsys.readouterr().out
    (copy / "recording-0001.mcap").unlink()
    assert replay(copy, "--check") == 2


def test_bad_replays_are_refused(run, tmp_path, capsys):
    assert replay(tmp_path) == replay(run, "--only", "uart") == replay(run, "--set", "motor.nonsense=1") == 2
    shutil.copy(run / "run.json", tmp_path)
    assert replay(tmp_path, "--check") == replay(tmp_path, "--rate", 1) == 2
    assert len(capsys.readouterr().err.splitlines()) == 5


@pytest.mark.parametrize("more", [[], ["--user"]])
def test_the_service_unit_verifies_with_awkward_names(tmp_path, monkeypatch, more):
    folder = tmp_path / 'my 100% "robot" $HOME'
    folder.mkdir()
    monkeypatch.chdir(folder)
    (folder / "robot.toml").write_text('profile = "turbopi"')
    assert (
        main(["service", "--robot", "robot.toml", "--set", "base.port=/dev/a\nUser=x", "--out", str(tmp_path), *more])
        == 0
    )
    lines = (tmp_path / "tandemnav.service").read_text().splitlines()
    assert {"Type=notify", "WatchdogSec=10"} <= set(lines)
    assert not [line for line in lines if line.startswith("User=x")]
    (stop,) = (line for line in lines if line.startswith("ExecStopPost="))
    assert r'halt --robot "' + str(tmp_path) + r'/my 100%% \"robot\" $$HOME/robot.toml"' in stop
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    verdict = subprocess.run(["systemd-analyze", "verify", tmp_path / "tandemnav.service"], capture_output=True)
    assert (verdict.returncode, verdict.stdout + verdict.stderr) == (0, b"")


@pytest.mark.parametrize(("out", "written"), [("units", "units/tandemnav.service"), ("a/b.service", "a/b.service")])
def test_service_writes_a_file_that_systemd_takes(tmp_path, out, written):
    assert main(["service", "--out", str(tmp_path / out)]) == 0
    assert (tmp_path / written).is_file()


@pytest.mark.parametrize(("name", "reason"), [("notes", "takes a folder"), ("mine.service", "did not write it")])
def test_service_overwrites_only_its_own_file(tmp_path, capsys, name, reason):
    (tmp_path / name).write_text("mine")
    assert main(["service", "--out", str(tmp_path / name)]) == 2
    assert reason in capsys.readouterr().err
    assert (tmp_path / name).read_text() == "mine"
    assert main(["service", "--out", str(tmp_path)]) == main(["service", "--out", str(tmp_path)]) == 0
