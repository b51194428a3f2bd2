"""The `map` command: a log goes through the same pose and mapper nodes as a live robot's scans."""

import argparse
import math
from pathlib import Path
from typing import Any

from bridges.formats.logs import Log, LogOptions, open_log
from bridges.formats.maps import NOTES_FILE, load_notes, notes_json
from config.loader import apply_overrides
from config.run import RUN_FILE, RunSpec, load_run
from config.settings import Settings
from procs.cli import arguments, options
from procs.cli.compiling import compile_for
from procs.cli.display import Display
from procs.cli.summary import finish
from procs.runtime.lockstep.log_feed import play
from procs.runtime.lockstep.runner import Lockstep
from procs.runtime.lockstep.simulation import caught_signals, pass_notices, result_of
from procs.runtime.report import Outcome
from procs.table import build_nodes
from protocol.clock import to_ns
from protocol.codec import Envelope
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.geometry import Transform, wrap
from protocol.messages import Hint, MapCorrection, MapNotes, Order


def add_map(parser: argparse.ArgumentParser) -> None:
    arguments.allow_negative_values(parser)
    parser.add_argument("log", type=Path, metavar="LOG", help="a CARMEN log, a ROS bag, a recording or a run folder")
    parser.add_argument("--no-odometry", action="store_true", help="use the scans alone")
    parser.add_argument("--scan-topic", metavar="TOPIC", help="bags: which scans, when there are several")
    parser.add_argument("--odom-topic", metavar="TOPIC|tf", help="bags: which odometry, when there are several")
    parser.add_argument("--base-frame", metavar="FRAME", help="bags: the frame whose trajectory is wanted")
    parser.add_argument("--mount", type=options.pose, metavar="X,Y,DEG", help="the lidar's pose on the robot")
    parser.add_argument("--upside-down", action="store_true", help="the lidar was mounted upside down")
    parser.add_argument("--hint", type=options.pose, metavar="X,Y,DEG", help="with --map: roughly where the log begins")
    options.add_robot(parser)
    options.add_outputs(parser)


def run_map(args: argparse.Namespace) -> int:
    if args.hint is not None and (args.map is None or max(map(abs, args.hint[:2])) > 10_000):
        raise InputError("--hint is a pose in a saved map, within 10 km of its origin: it goes with --map")
    if args.mount is not None and math.hypot(*args.mount[:2]) > 10:
        raise InputError("--mount is in metres, and at most 10 m from the robot's centre")
    settings, saved_map = _settings(args), options.saved_map_from(args)
    log = open_log(args.log, _log_options(args))
    folder = options.create_run_folder(args.out, "map")
    spec = RunSpec("map", settings, str(folder), saved_map=saved_map, duration=args.duration, lockstep=True)
    compile_for(spec)
    spec.save()
    _carry_notes_over(spec)
    bus = Lockstep(build_nodes(spec), folder)
    with Display() as display, caught_signals() as signals:
        display.say("; ".join(f"{name}: {text}" for name, text in log.facts.items()))
        pass_notices(bus, display.notice)
        fixes = _watch_for_a_fix(bus) if saved_map else None
        with bus:
            scans, ending = _feed(bus, log, args, display, signals)
            display.show("Finishing the map", scans / max(log.scans, scans, 1))
        for warning in log.warnings:
            display.say(f"warning: {warning}")
    result = result_of(bus, *(_failure(bus, spec, scans, lost=fixes == []) or ending))
    result.processes["log"] = {"counts": dict(log.counts), "drops": log.counts.total(), "facts": log.facts}
    return finish(spec, result, log=str(args.log), scans=scans, warnings=log.warnings)


def _settings(args: argparse.Namespace) -> Settings:
    """A recording is mapped with the settings of its own run, unless a robot is named."""
    folder = args.log if args.log.is_dir() else args.log.parent
    recorded_there = args.log.is_dir() or args.log.name.startswith("recording-")
    if args.robot == "sim" and recorded_there and (folder / RUN_FILE).is_file():
        return apply_overrides(load_run(folder).settings, args.set)
    return options.settings_from(args)


def _log_options(args: argparse.Namespace) -> LogOptions:
    if args.no_odometry and args.odom_topic:
        raise InputError("--no-odometry and --odom-topic contradict each other")
    if any(override.strip().lower().startswith("lidar.") for override in args.set):
        raise InputError("the lidar's settings do not apply to a log; for its mount, give --mount and --upside-down")
    chosen = args.scan_topic, args.odom_topic, args.base_frame
    return LogOptions(not args.no_odometry, *chosen, mount=args.mount, upside_down=args.upside_down)


def _carry_notes_over(spec: RunSpec) -> None:
    """No planner runs here to do it, and a robot that later uses this run's map must still keep out of the zones."""
    if spec.saved_map and (notes := load_notes(spec.saved_map)) != MapNotes():
        write_atomically(spec.path / NOTES_FILE, notes_json(notes))


def _feed(
    bus: Lockstep, log: Log, args: argparse.Namespace, display: Display, signals: list[int]
) -> tuple[int, tuple[Outcome, str]]:
    """How many scans were sent, and why no more."""
    scans, end_ns = 0, to_ns(args.duration) if args.duration else math.inf
    if args.hint is not None:
        _give_hint(bus, args.hint)
    for scans in play(bus, log.readings()):
        if scans % 16 == 1:
            display.show(f"{scans} of {log.scans} scans", min(1.0, scans / log.scans))
        if signals:
            return scans, ("interrupted", f"{scans} of {log.scans} scans are mapped")
        if bus.now_ns >= end_ns:
            return scans, ("duration", f"{args.duration:g} s have passed")
    return scans, ("done", "the log has ended")


def _give_hint(bus: Lockstep, pose: Transform) -> None:
    bus.send(Order("hint", Hint(pose[0], pose[1], wrap(pose[2]))))


def _watch_for_a_fix(bus: Lockstep) -> list[MapCorrection]:
    """A list that gets the first correction in which the mapper knows its place."""
    fixes: list[MapCorrection] = []

    def note(_: bytes, envelope: Envelope[Any]) -> None:
        if not fixes and isinstance(envelope.body, MapCorrection) and envelope.body.localised:
            fixes.append(envelope.body)

    bus.on_frame.append(note)
    return fixes


def _failure(bus: Lockstep, spec: RunSpec, scans: int, lost: bool) -> tuple[Outcome, str] | None:
    if bus.abort_reason is not None:
        return "failed", bus.abort_reason
    if not scans:
        return "failed", "none of the log's scans could be read"
    if lost:
        return "failed", f"the log was not found in {spec.saved_map}: {bus.nodes['mapper'].facts()['trouble']}"
    return None
