"""Stops that need nobody, timed on the wire of a TurboPi, whose board holds its last command for ever.

Each pair of processes is killed together while the wheels turn. Then each process in turn is frozen, and `stop` is
run: that time counts from the start of the command.
"""

import contextlib
import itertools
import os
import signal
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from bridges.devices.bases import turbopi_wire
from protocol.clock import now_ns
from protocol.messages import Resume
from tests.benchmarks.figure import Figure
from tests.support.command import launch
from tests.support.live import wait_for
from tests.support.wired import wired_turbopi

DRIVING = ("supervisor", "uart", "motor", "sensors", "pose")
OTHERS = ("mapper", "planner", "recorder", "dashboard")
RESTART_S = 3.2  # a process that is killed again sooner counts toward a crash loop


@contextlib.contextmanager
def robot():
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder, wired_turbopi(Path(folder)) as (run, wire):
        yield run, wire


def turning(run, wire):
    """The process ids, with the wheels turning."""
    pids = {name: row["pid"] for name, row in run.until_running().items()}
    wire.set_turning(run)
    return pids


def ms_to_stop(wire, since_ns):
    def stopped_ns():
        return next((at for at, data in wire.heard if at > since_ns and turbopi_wire.STOP in data), None)

    return (wait_for(stopped_ns, seconds=10, step=0.01) - since_ns) / 1e6


def kill_together(run, wire, pair):
    pids, since_ns = turning(run, wire), now_ns()
    for number, name in itertools.product((signal.SIGSTOP, signal.SIGKILL), pair):
        os.kill(pids[name], number)
    return ms_to_stop(wire, since_ns)


def stop_while_frozen(run, wire, name):
    pids, since_ns = turning(run, wire), now_ns()
    os.kill(pids[name], signal.SIGSTOP)
    command = launch("stop", "--name", run.name, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    delay_ms = ms_to_stop(wire, since_ns)
    command.wait(10)
    with contextlib.suppress(ProcessLookupError):
        os.kill(pids[name], signal.SIGCONT)
    time.sleep(RESTART_S)
    run.robot.order(Resume())
    return delay_ms


def worst(name, delays, limit_ms):
    case = max(delays, key=delays.get)
    return Figure(f"{name}, worst of {len(delays)}", delays[case], "ms", at_most=limit_ms, note=str(case))


def measure(quick):
    pairs = list(itertools.combinations(DRIVING if quick else (*DRIVING, *OTHERS), 2))
    killed = {}
    for pair in (pair for pair in pairs if "supervisor" in pair):
        with robot() as (run, wire):
            killed[pair] = kill_together(run, wire, pair)
    with robot() as (run, wire):
        for pair in (pair for pair in pairs if "supervisor" not in pair):
            killed[pair] = kill_together(run, wire, pair)
            time.sleep(RESTART_S + 1)
        frozen = {name: stop_while_frozen(run, wire, name) for name in (*DRIVING, *(() if quick else OTHERS))}
    yield worst("two processes killed together", killed, 500)
    yield Figure("`stop` with the supervisor frozen", frozen["supervisor"], "ms", at_most=1000)
    yield worst("`stop` with any one process frozen", frozen, 1000)
