"""`calibrate`: measures the robot with its lidar, and saves what it finds in the robot file."""

import argparse
import json
import shlex
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from procs.cli.extras import require_extras
from procs.cli.options import add_robot, add_sim, settings_from, sim_from
from procs.commissioning import robot_file
from procs.commissioning.calibration import ROOM, Calibration
from procs.commissioning.deadman import deadman
from procs.commissioning.port_backends import RealPorts, wires_for
from procs.commissioning.robot_file import Changes
from protocol.config.loader import profile_names
from protocol.config.settings import Settings
from protocol.config.text import read_text
from protocol.errors import InputError, TandemError

ANSWERS = {"y": True, "yes": True, "n": False, "no": False}
ASSUMED = (
    "Nobody said which way the robot went, so check that `tandemnav drive forward` goes forward and `drive left` left."
)


def add_calibrate(parser: argparse.ArgumentParser) -> None:
    add_robot(parser)
    add_sim(parser)
    parser.add_argument("--yes", action="store_true", help="move without asking, and ask nothing afterwards")
    parser.add_argument("--out", type=Path, metavar="FILE", help="a new file to save in (default: the robot file)")


def run_calibrate(args: argparse.Namespace) -> int:
    settings, sim = settings_from(args), sim_from(args)
    require_extras(settings, has_real_devices=sim is None)
    if settings.lidar.model == "none":
        raise InputError("calibrate measures with a lidar, and this robot has none (lidar.model)")
    target, text = _destination(args, settings, emulated=sim is not None)
    watched = sys.stdin.isatty() and not args.yes and sim is None
    with ExitStack() as stack:
        wires = stack.enter_context(wires_for(settings, sim, args.fast))
        _get_consent(settings, args.yes)
        report_moving: Callable[[bool], None] = _ignore
        if isinstance(wires, RealPorts):
            report_moving = stack.enter_context(deadman(settings, wires.paths.get("base", settings.base.port)))
        changes = Calibration(settings, wires, report_moving, _ask if watched else _ignore, _say).run()
    for key, value in changes.items():
        print(f"  {key:<24} {json.dumps(value):>10}   was {json.dumps(robot_file.value_of(settings, key))}")
    truth = _pinned_truth(settings, changes) if sim else {}
    robot_file.save(target, robot_file.edit(text, changes | truth, dict.fromkeys(changes, "found by calibrate")))
    options = "--robot", str(target), *(("--sim", sim.world) if sim else ())
    print(f"Saved in {target}. Use it with {shlex.join(options)}")
    if not watched and sim is None:
        print(ASSUMED)
    return 0


def _destination(args: argparse.Namespace, settings: Settings, emulated: bool) -> tuple[Path, str]:
    """The file to write, and its text before the measurements go in."""
    if args.robot.lower() in profile_names():
        source, text = None, robot_file.new_file(args.robot.lower())
    else:
        source = Path(args.robot).expanduser()
        text = read_text(source)
    target = robot_file.place(args.out, emulated, source or robot_file.DEFAULT_FILE)
    in_place = source is not None and target.resolve() == source.resolve()
    robot_file.check_writable(target, in_place, "give it as --robot to calibrate it, or name another file with --out")
    return target, robot_file.edit(text, {} if in_place else robot_file.overridden(settings, args.set), {})


def _pinned_truth(settings: Settings, changes: Changes) -> Changes:
    """An emulated robot follows its file, unless [emulation] says otherwise, and must not change with the results."""
    names = {key: key.replace(".", "_") for key in changes}
    return {
        f"emulation.{name}": robot_file.value_of(settings, key)
        for key, name in names.items()
        if getattr(settings.emulation, name, True) is None
    }


def _get_consent(settings: Settings, given: bool) -> None:
    way = "to and fro and turn, for about two minutes" if settings.body.can_reverse else "forward, once"
    _say(f"The robot will drive {way}. Put it on the floor of a room, away from stairs,")
    _say(f"with {ROOM:g} m clear all round (1 m is better), and stand back. Ctrl-C stops it.")
    if not given and not _ask("May it move?"):
        raise TandemError("nothing was moved or changed; answer yes, or give --yes")


def _ask(question: str) -> bool | None:
    while True:
        _say(f"{question} [y/n]")
        if not (line := sys.stdin.readline()):
            return None
        if (answer := ANSWERS.get(line.strip().lower())) is not None:
            return answer


def _say(text: str) -> None:
    print(text, flush=True)


def _ignore(_: object) -> None:
    return None
