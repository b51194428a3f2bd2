"""The whole live stack while it explores the flat: CPU, memory, start-up and the quick commands.

CPU and memory are those of the command and every process under it, the simulator aside, read from outside.
The disk figure is the growth of the run folder meanwhile, without the simulator's true track.
"""

import statistics
import tempfile
import time
from pathlib import Path

import psutil

from bridges.sim.rig import TRUTH_FILE
from protocol.messages import Velocity
from tests.benchmarks.figure import Figure
from tests.support.live import live_run


def stack_of(run, simulator):
    command = psutil.Process(run.process.pid)
    return [process for process in (command, *command.children(recursive=True)) if process.pid != simulator]


def cpu_s(processes):
    return [sum(process.cpu_times()[:2]) for process in processes]


def written_mb(folder):
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file() and file.name != TRUTH_FILE) / 1e6


def timed(action):
    started = time.monotonic()
    action()
    return time.monotonic() - started


def start_up_s(folder):
    started = time.monotonic()
    with live_run(folder, "up"):
        return time.monotonic() - started


def explore(folder, seconds):
    with live_run(folder, "explore") as run:
        run.next_message(Velocity, lambda velocity: velocity.forward)
        stack, pss_mb = stack_of(run, run.processes()["sim"]["pid"]), []
        started, before, before_mb = time.monotonic(), cpu_s(stack), written_mb(folder)
        while time.monotonic() - started < seconds and run.robot.status()["mission"]["state"] == "exploring":
            time.sleep(4)
            pss_mb.append(sum(process.memory_full_info().pss for process in stack) / 1e6)
        elapsed_s = time.monotonic() - started
        shares = [100 * (after - then) / elapsed_s for after, then in zip(cpu_s(stack), before, strict=True)]
        names = {row["pid"]: name for name, row in run.processes().items()}
        note = ", ".join(
            f"{names[p.pid]} {share:.1f}" for p, share in zip(stack, shares, strict=True) if p.pid in names
        )
        yield Figure("CPU while exploring, of one core", sum(shares), "%", at_most=15, note=note)
        yield Figure("summed PSS while exploring, highest", max(pss_mb), "MB", at_most=500)
        yield Figure("written to the disk in an hour", (written_mb(folder) - before_mb) * 3600 / elapsed_s, "MB")
        for command in ("status", "stop"):
            times = [timed(lambda command=command: run.command(command).check_returncode()) for _ in range(7)]
            yield Figure(f"`{command}`, whole command, median", statistics.median(times), "s", at_most=0.3)


def measure(quick):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        starts = [start_up_s(folder / f"start-{number}") for number in range(3 if quick else 6)]
        yield Figure("command to all processes ready, warm, median", statistics.median(starts[1:]), "s", at_most=3)
        yield from explore(folder / "explore", 20 if quick else 70)
