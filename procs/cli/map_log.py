"""The `map` command: a log goes through the same pose and mapper nodes as a live robot's scans."""

import argparse
import json
import time
from pathlib import Path

from bridges.logs import LogOptions, open_log
from config.run import RunSpec
from procs.cli import options
from procs.cli.compiling import compile_for
from procs.runners.from_log import play
from procs.runners.lockstep import Lockstep
from procs.table import build_nodes
from protocol.clock import SECOND
from protocol.files import write_atomically


def add_map(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a CARMEN log, a ROS bag, a recording or a run folder")
    parser.add_argument("--no-odometry", action="store_true", help="use the scans alone")
    options.add_robot(parser)
    options.add_outputs(parser)


def run_map(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    log = open_log(args.log, LogOptions(odometry=not args.no_odometry))
    folder = options.create_run_folder(args.out, "map")
    spec = RunSpec("map", settings, str(folder), saved_map=args.map, duration=args.duration, lockstep=True)
    spec.save()
    compile_for(spec)
    scans = 0
    with Lockstep(build_nodes(spec), folder) as bus:
        for scans in play(bus, log.readings()):
            if args.duration and bus.now_ns >= args.duration * SECOND:
                break
    processes = {name: {"counts": node.counts, "facts": node.facts()} for name, node in bus.nodes.items()}
    summary = {"outcome": "done", "scans": scans, "cpu_s": time.process_time(), "processes": processes}
    write_atomically(folder / "summary.json", json.dumps(summary, indent=2).encode())
    print(json.dumps(summary), *log.warnings, folder, sep="\n")
    return 0
