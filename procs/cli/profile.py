"""`profile`: a flame graph of a running process, and its time in each handler."""

import argparse
import math
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from procs.cli.arguments import add_name, positive
from protocol.client import Robot
from protocol.errors import InputError, TandemError
from protocol.files import write_atomically

SAMPLES_PER_SECOND = 200


def add_profile(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("process", metavar="PROC", help="a name that `status` shows")
    parser.add_argument("--duration", type=positive, default=10.0, metavar="S", help="whole seconds (default: 10)")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the SVG to write (default: in the run folder)")
    parser.add_argument("--idle", action="store_true", help="also show where the process waits")
    add_name(parser)


def run_profile(args: argparse.Namespace) -> int:
    robot = Robot(args.name)
    status = robot.status()
    before = _local_process(status, args.process)
    out = args.out or Path(status["folder"]) / f"profile-{args.process}-{status['uptime_s']:.0f}s.svg"
    if out.is_dir() or not out.absolute().parent.is_dir():
        raise InputError(f"--out {out}: give a file in a folder that exists")
    seconds = math.ceil(args.duration)
    print(f"Sampling {args.process} for {seconds} s", flush=True)
    graph = _flame_graph(before["pid"], seconds, args.idle)
    try:
        write_atomically(out, graph)
    except OSError as error:
        raise InputError(f"--out {out}: {error.strerror}") from None
    if robot.address.is_running():
        later = robot.status()
        if (after := later["processes"][args.process])["pid"] == before["pid"]:
            _print_handlers(before["handlers"], after["handlers"], later["uptime_s"] - status["uptime_s"])
    print(f"The flame graph is {out}; open it in a browser.")
    return 0


def _local_process(status: dict[str, Any], name: str) -> dict[str, Any]:
    if name not in status["processes"]:
        raise InputError(f"there is no process {name!r}; there are {', '.join(status['processes'])}")
    process: dict[str, Any] = status["processes"][name]
    if process["pid"] is None:
        raise TandemError(f"{name} is {'on the other host' if process.get('remote') else process['state']}")
    return process


def _flame_graph(pid: int, seconds: int, idle: bool) -> bytes:
    program = shutil.which("py-spy", path=sysconfig.get_path("scripts")) or shutil.which("py-spy")
    if program is None:
        raise TandemError("`profile` needs an extra; in Tandem's folder, run: pip install '.[profile]'")
    with tempfile.TemporaryDirectory() as scratch:
        graph = Path(scratch) / "graph.svg"
        # Without --nonblocking, each sample would pause a process that may be steering.
        command = [program, "record", "--nonblocking", "--function", "--pid", str(pid), "--output", str(graph)]
        command += ["--duration", str(seconds), "--rate", str(SAMPLES_PER_SECOND), *["--idle"] * idle]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode == 0 and graph.exists():
            return graph.read_bytes()
    if "No stack counts" in result.stderr and not idle:
        print("It was waiting at every sample, so the graph will show where it waits.", flush=True)
        return _flame_graph(pid, 1, idle=True)
    raise TandemError(f"py-spy could not read process {pid}: {result.stderr.strip()[-400:]}")


def _print_handlers(before: dict[str, Any], after: dict[str, Any], seconds: float) -> None:
    rows = []
    for name, now in after.items():
        then = before.get(name, {"calls": 0, "total_s": 0.0})
        if (calls := now["calls"] - then["calls"]) > 0:
            rows.append((now["total_s"] - then["total_s"], calls, name, now["longest_ms"]))
    if rows:
        print(f"{'HANDLER':<18}{'CALLS':>8}{'MEAN MS':>10}{'% OF TIME':>11}{'LONGEST EVER MS':>17}")
    for total_s, calls, name, longest_ms in sorted(rows, reverse=True):
        share = 100 * total_s / max(seconds, 1.0)
        print(f"{name:<18}{calls:>8}{1000 * total_s / calls:>10.3f}{share:>11.2f}{longest_ms:>17.2f}")
