"""The `map` command: a log goes through the same pose and mapper nodes as a live robot's scans."""

import argparse
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from bridges.formats.logs import Log, open_log
from bridges.formats.logs.log import Reading
from bridges.formats.maps import NOTES_FILE, load_notes, notes_json
from procs.cli import arguments, map_options, options
from procs.cli.compiling import compile_for
from procs.cli.display import Display
from procs.cli.summary import finish
from procs.runtime.loading import loading
from procs.runtime.lockstep.log_feed import LogLockstep, play
from procs.runtime.lockstep.simulation import caught_signals, pass_notices, result_of
from procs.runtime.report import Outcome
from procs.table import build_nodes
from protocol.clock import to_ns
from protocol.config.loader import apply_overrides
from protocol.config.run import RUN_FILE, RunSpec, load_run
from protocol.config.settings import Settings
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.geometry import wrap
from protocol.messages import Doubt, Hint, MapNotes, Order

if TYPE_CHECKING:
    from procs.commissioning.log_survey.survey import Findings

READER_KERNELS = ("bridges/formats",)
LEAST_USABLE = 0.05  # the share of a log's scans that must show enough to be matched


def add_map(parser: argparse.ArgumentParser) -> None:
    arguments.allow_negative_values(parser)
    kinds = "a ROS bag, a CARMEN log, a CSV or text dump, a serial capture, a recording or a run folder"
    parser.add_argument("log", type=Path, metavar="LOG", help=kinds)
    parser.add_argument("--hint", type=options.pose, metavar="X,Y,DEG", help="with --map: roughly where the log begins")
    options.add_robot(parser)
    options.add_outputs(parser)
    map_options.add_log_options(parser)


def run_map(args: argparse.Namespace) -> int:
    if args.hint is not None and (args.map is None or max(map(abs, args.hint[:2])) > 10_000):
        raise InputError("--hint is a pose in a saved map, within 10 km of its origin: it goes with --map")
    settings, saved_map = map_options.with_masks(_settings(args), args), options.saved_map_from(args)
    log = open_log(args.log, map_options.log_options(args, settings))
    folder = options.create_run_folder(args.out, "map")
    spec = RunSpec("map", settings, str(folder), saved_map=saved_map, duration=args.duration, lockstep=True)
    compile_for(spec, READER_KERNELS)
    spec.save()
    _carry_notes_over(spec)
    with loading():
        bus = LogLockstep(build_nodes(spec), folder)
    with Display() as display, caught_signals() as signals:
        display.say("; ".join(f"{name}: {text}" for name, text in log.facts.items()))
        findings = _survey(log, settings, args)
        for text in findings.overruled:
            display.say(text)
        pass_notices(bus, display.notice)
        with bus:
            if findings.warning:
                bus.send(Doubt("log", findings.warning), "log")
            scans, ending = _feed(bus, log, findings.corrections.applied(log.readings()), args, display, signals)
            display.show("Finishing the map", scans / max(log.scans, scans, 1))
    result = result_of(bus, *(_failure(bus, spec, scans) or ending))
    result.processes["log"] = {"counts": dict(log.counts), "drops": log.counts.total(), "facts": log.facts}
    warnings = [*log.warnings, *filter(None, [findings.warning])]
    return finish(spec, result, log=str(args.log), scans=scans, overruled=findings.overruled, warnings=warnings)


def _settings(args: argparse.Namespace) -> Settings:
    """A recording is mapped with the settings of its own run, unless a robot is named."""
    folder = args.log if args.log.is_dir() else args.log.parent
    recorded_there = args.log.is_dir() or args.log.name.startswith("recording-")
    if args.robot == "sim" and recorded_there and (folder / RUN_FILE).is_file():
        return apply_overrides(load_run(folder).settings, args.set)
    return options.settings_from(args)


def _survey(log: Log, settings: Settings, args: argparse.Namespace) -> "Findings":
    # These import kernels, which must have been compiled first.
    from procs.commissioning.log_survey.corrections import Corrections
    from procs.commissioning.log_survey.survey import GivenTiming, survey

    start = None if args.sweep_start is None else math.radians(args.sweep_start)
    timing = GivenTiming(args.sweep and args.sweep == "cw", args.sweep_time, start, args.odom_delay)
    return survey(log, Corrections(settings.lidar.masks_deg, map_options.footprint_of(settings, args)), timing)


def _carry_notes_over(spec: RunSpec) -> None:
    """No planner runs here to do it, and a robot that later uses this run's map must still keep out of the zones."""
    if spec.saved_map and (notes := load_notes(spec.saved_map)) != MapNotes():
        write_atomically(spec.path / NOTES_FILE, notes_json(notes))


def _feed(
    bus: LogLockstep,
    log: Log,
    readings: Iterable[Reading],
    args: argparse.Namespace,
    display: Display,
    signals: list[int],
) -> tuple[int, tuple[Outcome, str]]:
    """How many scans were sent, and why no more."""
    scans, end_ns = 0, to_ns(args.duration) if args.duration else math.inf
    if args.hint is not None:
        bus.send(Order("hint", Hint(args.hint[0], args.hint[1], wrap(args.hint[2]))))
    for scans in play(bus, readings):
        if scans % 16 == 1:
            display.show(f"{scans} of {max(scans, log.scans)} scans", min(1.0, scans / log.scans))
        if signals:
            return scans, ("interrupted", f"{scans} of {log.scans} scans are mapped")
        if bus.now_ns >= end_ns:
            return scans, ("duration", f"{args.duration:g} s have passed")
    return scans, ("done", "the log has ended")


def _failure(bus: LogLockstep, spec: RunSpec, scans: int) -> tuple[Outcome, str] | None:
    if not scans and bus.abort_reason is None:
        return "failed", "none of the log's scans could be read"
    if (blind := bus.nodes["pose"].counts["blind_scans"]) > (1 - LEAST_USABLE) * scans:
        advice = "check the lidar, and any --mask, --footprint or --range-unit"
        return "failed", f"no usable map: {blind} of {scans} scans have next to no returns, or garbled ones; {advice}"
    if bus.abort_reason is not None:
        return "failed", bus.abort_reason
    if spec.saved_map and not bus.was_localised:
        return "failed", f"the log was not found in {spec.saved_map}: {bus.nodes['mapper'].facts()['trouble']}"
    return None
