"""From a command's options to a run folder that is ready. Everything is checked before the folder is made."""

import argparse
import contextlib
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import msgspec

from bridges.formats.maps import read_ros_map
from bridges.formats.site.runs import prune_runs
from bridges.formats.site.site import Site
from bridges.sim.worlds import choose_start, is_built_in, load_world, world_files
from procs.cli import options
from procs.cli.compiling import compile_for
from procs.cli.extras import require_extras
from procs.runtime.inheritance import inherit
from procs.services.supervisor.control import require_free
from protocol.address import DEFAULT_NAME
from protocol.config.run import Mission, RunSpec, SimSpec
from protocol.config.settings import Settings
from protocol.errors import InputError, TandemError
from protocol.files import write_atomically
from protocol.messages import Cover, Patrol

USUAL_ROBOT_FILE = Path("robot.toml")  # what `init` writes
NO_CLIFF_SENSORS = "this robot has no cliff sensors, so it cannot see stairs or other drops. Close doors to them"


@contextlib.contextmanager
def prepared(mission: Mission, args: argparse.Namespace, job: Patrol | Cover | None = None) -> Iterator[RunSpec]:
    """The site, if there is one, is this run's until the block ends."""
    settings, sim, name = options.settings_from(args), options.sim_from(args), args.name or DEFAULT_NAME
    site = Site(args.site) if getattr(args, "site", None) else None
    _check_mission(mission, settings, args, job)
    require_extras(settings, has_real_devices=sim is None)
    saved_map = options.saved_map_from(args)
    _check_choice_of_robot(args, site)
    if site and settings.supervisor.link:
        raise InputError("--site needs `mapper` on this computer, and supervisor.link puts it on another; use --map")
    sim, files = _place_robot(sim, settings) if sim else (None, {})
    if sim:
        _warn_of_simulation(sim, args.set)
    elif (mission != "up" or job) and not settings.hazards.cliffs:
        _warn(NO_CLIFF_SENSORS)
    if not args.fast:
        require_free(name)
    with site.locked() if site else contextlib.nullcontext():
        if site:
            site.notes()
            prune_runs(site, settings.site.run_budget_mb * 10**6)
        folder = options.create_run_folder(args.out, type(job).__name__.lower() if job else mission)
        spec = RunSpec(mission, settings, str(folder), name, sim, saved_map, args.duration, args.fast, job=job)
        spec = msgspec.structs.replace(spec, site=str(site.folder) if site else None)
        try:
            spec = _fill_run_folder(spec, files, site, may_prune=args.out is None)
        except OSError as error:
            if args.out is None:
                shutil.rmtree(folder, ignore_errors=True)
            raise TandemError(f"cannot start: cannot write {error.filename or folder}: {error.strerror}") from None
        compile_for(spec)
        yield spec


def _fill_run_folder(spec: RunSpec, files: dict[str, bytes], site: Site | None, may_prune: bool) -> RunSpec:
    spec, warnings = inherit(spec)
    spec.save()
    for file, data in files.items():
        write_atomically(spec.path / file, data)
    if site:
        record = site.record()
        world = spec.sim.world if spec.sim else None
        runs = (*record.runs, spec.folder) if may_prune else record.runs
        site.save_record(msgspec.structs.replace(record, world=world, runs=runs))
    for warning in warnings:
        _warn(warning)
    return spec


def _check_choice_of_robot(args: argparse.Namespace, site: Site | None) -> None:
    """With no --robot the robot is simulated, which an owner who forgot the flag must learn at once."""
    if args.robot is not options.DEFAULT_ROBOT or args.sim is not None:
        return
    has_map = args.map is not None or (site is not None and bool(site.states.all()))
    is_foreign = has_map and options.remembered_world(args) is None
    advice = f"For your own robot add --robot {USUAL_ROBOT_FILE if USUAL_ROBOT_FILE.is_file() else 'FILE.toml'}"
    if is_foreign and USUAL_ROBOT_FILE.is_file():
        raise InputError(f"with no --robot the robot is simulated, and would not find itself in this map. {advice}")
    if is_foreign:
        _warn(f"the robot is simulated in `flat`, which this map may not show. {advice}, or name the world with --sim")
    elif USUAL_ROBOT_FILE.is_file():
        _warn(f"the robot is simulated. {advice}")


def _check_mission(mission: Mission, settings: Settings, args: argparse.Namespace, job: object) -> None:
    if settings.base.driver == "none" and (mission != "up" or job):
        raise InputError(f"that needs wheels, and base.driver is none for {args.robot}; use `up` and walk round")
    if mission != "wander" and settings.lidar.model == "none":
        raise InputError(f"{mission} needs a lidar, and lidar.model is none for {args.robot}; try wander")
    if mission == "wander":
        from procs.nodes.wander.node import check_robot  # which loads the firmware's packer

        check_robot(settings)
    if mission == "wander" and args.map is not None:
        raise InputError("--map is for explore, up and map: wander uses no global map")


def _place_robot(sim: SimSpec, settings: Settings) -> tuple[SimSpec, dict[str, bytes]]:
    """The simulation with its start settled and, for a built-in world, the files that show it."""
    world = load_world(sim.world)
    start = choose_start(world, settings.body.footprint, sim.start)
    return msgspec.structs.replace(sim, start=start), world_files(world) if is_built_in(sim.world) else {}


def _warn_of_simulation(sim: SimSpec, overrides: list[str]) -> None:
    warnings = [] if is_built_in(sim.world) else list(read_ros_map(Path(sim.world)).warnings)
    for key in (override.partition("=")[0].strip().lower() for override in overrides):
        if key.endswith(".port") and key not in ("dashboard.port", "home_assistant.port"):
            warnings.append(f"{key} is not used in simulation; for real devices, give a --robot and no --sim")
    for warning in warnings:
        _warn(warning)


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
