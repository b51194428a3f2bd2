"""`explore`, `wander` and `up`: the commands that start a robot."""

import argparse
import sys
from functools import partial
from pathlib import Path

import msgspec

from bridges.formats.maps import read_ros_map
from bridges.sim.worlds import choose_start, is_built_in, load_world, world_files
from config.run import Mission, RunSpec, SimSpec
from config.settings import Settings
from procs.cli import arguments, options
from procs.cli.compiling import compile_for
from procs.cli.display import Display
from procs.cli.summary import finish
from procs.nodes.wander.node import check_robot as check_wanderer
from procs.services.supervisor.control import require_free
from protocol.address import DEFAULT_NAME
from protocol.errors import InputError
from protocol.files import write_atomically


def _add_mission(parser: argparse.ArgumentParser) -> None:
    options.add_robot(parser)
    options.add_sim(parser)
    options.add_outputs(parser)
    arguments.add_name(parser)


def _run_mission(mission: Mission, args: argparse.Namespace) -> int:
    spec = _prepare(mission, args)
    # Each runner imports much that the other does without.
    if spec.lockstep:
        from procs.runtime.lockstep.simulation import run_fast as run
    else:
        from procs.services.supervisor.run import run_live as run
    with Display() as display:
        result = run(spec, display.progress, display.notice)
    return finish(spec, result)


add_explore = add_wander = add_up = _add_mission
run_explore = partial(_run_mission, "explore")
run_wander = partial(_run_mission, "wander")
run_up = partial(_run_mission, "up")


def _prepare(mission: Mission, args: argparse.Namespace) -> RunSpec:
    """Everything is checked before the run folder is made."""
    settings, sim, name = options.settings_from(args), options.sim_from(args), args.name or DEFAULT_NAME
    _check_mission(mission, settings, args)
    saved_map = options.saved_map_from(args)
    sim, files = _place_robot(sim, settings) if sim else (None, {})
    if sim:
        _warn_of_simulation(sim, args.set)
    if not args.fast:
        require_free(name)
    folder = options.create_run_folder(args.out, mission)
    spec = RunSpec(mission, settings, str(folder), name, sim, saved_map, args.duration, lockstep=args.fast)
    compile_for(spec)
    spec.save()
    for file, data in files.items():
        write_atomically(folder / file, data)
    return spec


def _check_mission(mission: Mission, settings: Settings, args: argparse.Namespace) -> None:
    if mission != "wander" and settings.lidar.model == "none":
        raise InputError(f"{mission} needs a lidar, and lidar.model is none for {args.robot}; try wander")
    if mission == "wander":
        check_wanderer(settings)
    if mission == "wander" and args.map is not None:
        raise InputError("--map is for explore, up and map: wander uses no global map")
    if mission != "explore" and args.fast and args.duration is None:
        raise InputError(f"{mission} --fast would never end: add --duration S")


def _place_robot(sim: SimSpec, settings: Settings) -> tuple[SimSpec, dict[str, bytes]]:
    """The simulation with its start settled and, for a built-in world, the files that show it."""
    world = load_world(sim.world)
    start = choose_start(world, settings.body.footprint, sim.start)
    return msgspec.structs.replace(sim, start=start), world_files(world) if is_built_in(sim.world) else {}


def _warn_of_simulation(sim: SimSpec, overrides: list[str]) -> None:
    warnings = [] if is_built_in(sim.world) else list(read_ros_map(Path(sim.world)).warnings)
    for key in (override.partition("=")[0].strip().lower() for override in overrides):
        if key.endswith(".port") and key != "dashboard.port":
            warnings.append(f"{key} is not used in simulation; for real devices, give a --robot and no --sim")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
