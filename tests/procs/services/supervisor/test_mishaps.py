"""What happens round the robot: a power cut, a full disk, and a terminal that takes no more."""

import json
import math
import os
import signal
import subprocess
from contextlib import suppress

import numpy as np
import psutil
import pytest

from bridges.sim.world import World
from protocol import messages as m
from protocol.recording import Recording
from protocol.state import journal_path
from tests.support.command import tandemnav
from tests.support.live import is_gone, live_run, save_world, wait_for

pytestmark = pytest.mark.live


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("needs the right to mount a small disk")
    yield disk
    subprocess.run(["umount", disk], check=True)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
        while True:
            filler.write(bytes(2**16))


def blocked_pipe():
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"\n" * 4096)
    os.set_blocking(writer, True)
    return reader, writer


def test_after_a_power_cut_a_new_run_goes_on_in_the_unfinished_map(tmp_path):
    world = save_world(World.room(6.5, 2.6).box(4.4, 0, 4.5, 1.6).box(1.0, 1.0, 1.4, 1.6), tmp_path)
    with live_run(tmp_path / "cut", "explore", "--sim", world, "--start", "3,1,0") as run:
        run.next_message(m.Pose2D, lambda pose: math.hypot(pose.x, pose.y) > 1)
        family = [psutil.Process(run.process.pid), *psutil.Process(run.process.pid).children(recursive=True)]
        for number in (signal.SIGSTOP, signal.SIGKILL):
            for process in family:
                process.send_signal(number)
        wait_for(lambda: all(is_gone(process.pid) for process in family))
    journal = journal_path(run.folder, "mapper")
    journal.write_bytes(journal.read_bytes()[:-100] + bytes(4096))  # the last write did not reach the card
    assert not (run.folder / "map.pgm").exists()
    x, y = np.loadtxt(run.folder / "truth.tum")[-1, 1:3]
    again = tmp_path / "again"
    result = tandemnav(
        "explore", "--fast", "--sim", world, "--start", f"{x},{y},90", "--map", run.folder, "--out", again
    )
    assert result.returncode == 0, result.stderr
    believed, true = (np.loadtxt(again / name)[-1, 1:3] for name in ("trajectory.tum", "truth.tum"))
    assert math.dist(believed + (3, 1), true) < 0.1


def test_a_disk_that_fills_ends_the_recording_and_the_map_is_still_saved(small_disk):
    with live_run(small_disk / "run", "up", stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        run.until(lambda: any(file.stat().st_size > 10_000 for file in run.folder.glob("*.mcap")))
        fill(small_disk)
        run.until(lambda: run.robot.order(m.Turn(0.6)).state is m.OrderState.DONE)
        run.until(lambda: not run.processes()["recorder"]["facts"]["recording"])
        assert run.robot.down()["outcome"] == "down"
        assert run.finish() == 0
    assert run.summary["restarts"] == 0
    assert (run.folder / "map.pgm").exists()
    assert any(Recording(run.folder).read([m.Heartbeat]))


def test_a_fast_run_outlasts_a_small_disk(small_disk):
    result = tandemnav("explore", "--fast", "--duration", 45, "--out", small_disk / "run")
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("the recording ends here") == 1
    assert json.loads((small_disk / "run/summary.json").read_text())["duration_s"] == 45


def test_a_terminal_that_takes_no_more_does_not_keep_a_stop_out(tmp_path):
    assert tandemnav("compile").returncode == 0
    reader, writer = blocked_pipe()
    with live_run(tmp_path / "run", "up", stderr=writer) as run:
        assert run.robot.order(m.Stop()).state is m.OrderState.DONE
        assert run.robot.down()["outcome"] == "down"
        os.close(reader)
    os.close(writer)
