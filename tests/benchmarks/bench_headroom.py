"""Live explorations with the stack, the simulator aside, held to a share of one core.

The stack is frozen whenever it has used its share, as a CPU quota would do, but with no need for root.
"""

import os
import signal
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from bridges.sim.floor_plans import floor_plan
from tests.benchmarks.bench_stack import stack_of
from tests.benchmarks.figure import Figure
from tests.support.live import live_run, save_world
from tests.support.simulated import score

STEP_S, BURST_S = 0.004, 0.01
MISSION_S = 240


def hold(run, share):
    """Until the run ends, which it is told to do after `MISSION_S`. Returns the share that it got."""
    pids, used, frozen, credit_s, total_s = [], {}, False, 0.0, 0.0
    began = last = listed = time.monotonic()
    simulator = run.processes()["sim"]["pid"]
    try:
        while run.process.poll() is None:
            if not pids or last - listed > 1:
                with suppress(psutil.Error):  # the run may be ending
                    pids, listed = [process.pid for process in stack_of(run, simulator)], last
            time.sleep(STEP_S)
            spent_s = sum(cpu_since(pid, used) for pid in pids)
            now = time.monotonic()
            credit_s, total_s, last = min(credit_s + share * (now - last), BURST_S) - spent_s, total_s + spent_s, now
            if frozen != (credit_s < 0):
                frozen = not frozen
                send(pids, signal.SIGSTOP if frozen else signal.SIGCONT)
    finally:
        send(pids, signal.SIGCONT)
    return total_s / (last - began)


def cpu_since(pid, used):
    with suppress(OSError):
        now = time.clock_gettime(~pid << 3 | 2)  # Linux's id for that process's CPU clock
        spent, used[pid] = now - used.get(pid, now), now
        return spent
    return 0.0


def send(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def measure(quick):
    with tempfile.TemporaryDirectory() as scratch:
        world = save_world(floor_plan(1, area=30), Path(scratch))
        for share in (0.25, 0.1) if quick else (1.0, 0.25, 0.1, 0.07):
            with live_run(Path(scratch) / str(share), "explore", "--sim", world, "--duration", MISSION_S) as run:
                got = hold(run, share)
            summary, figures = run.summary, score(run.folder, world=world)
            track = np.loadtxt(run.folder / "truth.tum")
            speed = np.hypot(*np.diff(track[:, 1:3], axis=0).T).sum() / summary["duration_s"]
            skipped = summary["processes"]["pose"]["counts"].get("skipped", 0)
            note = f"{summary['outcome']} in {summary['duration_s']:.0f} s at {speed:.2f} m/s, using {got:.1%}"
            note += f"; {skipped} scans skipped, {summary['restarts']} restarts"
            least = 0.98 if share >= 0.1 else None
            done = summary["outcome"] == "done"
            yield Figure(f"{share:.0%} of one core: missions finished", done, at_least=least and 1, note=note)
            yield Figure(f"{share:.0%} of one core: coverage", figures["coverage"], at_least=least)
            yield Figure(f"{share:.0%} of one core: contacts", figures["contacts"] + figures["touched"], at_most=0)
