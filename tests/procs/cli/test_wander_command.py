"""The `wander` command."""

import math
import signal
from pathlib import Path

import numpy as np
import pytest

from protocol.messages import Pose2D
from tests.support.command import tandemnav
from tests.support.live import live_run
from tests.support.simulated import score

RUN_FILES = {"map.yaml", "map.pgm", "map.png", "trajectory.tum", "live.tum", "truth.tum", "summary.json", "grid.txt"}


def test_a_fast_run_writes_the_usual_folder_and_replays(tmp_path):
    result = tandemnav("wander", "--robot", "maqueen", "--sim", "room-5", "--fast", "--duration", 20, "--out", tmp_path)
    assert result.returncode == 0, result.stderr
    assert {path.name for path in tmp_path.iterdir()} >= RUN_FILES
    assert tandemnav("replay", tmp_path, "--check").returncode == 0
    figures = score(tmp_path, "maqueen")
    assert figures["touched"] == figures["contacts"] == 0
    assert figures["distance_m"] > 2 and figures["trajectory_max_m"] < figures["distance_m"] / 5


@pytest.mark.live
@pytest.mark.parametrize("robot", ["maqueen", "arduino"])
def test_live_it_drives_without_numba_and_survives_a_kill(robot, tmp_path):
    with live_run(tmp_path / "run", "wander", "--robot", robot, "--sim", "room-5") as run:
        run.next_message(Pose2D, lambda pose: math.hypot(pose.x, pose.y) > 0.3)
        maps = {name: Path(f"/proc/{row['pid']}/maps").read_text() for name, row in run.processes().items()}
        assert [name for name, text in maps.items() if "llvmlite" in text] == ["sim"]
        run.until_replaced("wander", run.hit("wander", signal.SIGKILL))
        run.next_message(Pose2D, lambda pose: pose.forward > 0.05)
        run.command("down")
        assert run.finish() == 0, run.output
    assert {path.name for path in run.folder.iterdir()} >= RUN_FILES and run.summary["contacts"] == 0
    assert np.abs(np.diff(np.loadtxt(run.folder / "trajectory.tum")[:, 1:3], axis=0)).max() < 0.3
