"""`join`: runs `mapper` and `planner` on this computer, for a robot that has `supervisor.link` set."""

import argparse
import contextlib
import time
from collections import Counter
from pathlib import Path

import msgspec
from msgspec.structs import replace

from procs.cli import arguments, options
from procs.cli.compiling import compile_for
from procs.cli.display import Display
from procs.cli.summary import finish
from procs.runtime.inheritance import inherit
from procs.services.link.keys import Keys, key_path, read_keys
from procs.services.link.wire import LINK_VERSION, LaptopWire, Packet
from procs.services.supervisor.control import require_free
from procs.services.supervisor.launch import LaunchSpec, recipe_for
from procs.services.supervisor.run import run_live
from procs.table import PROCESSES
from protocol.config.run import RUN_FILE, RunSpec, load_run
from protocol.config.sections.supervisor import is_host_and_port
from protocol.errors import InputError, TandemError
from protocol.files import write_atomically

LAPTOP_NAME = "laptop"
RUN_ID_FILE = "link.id"


def add_join(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("robot", metavar="HOST:PORT", help="the robot, and the port of its supervisor.link")
    parser.add_argument("--key", default="", metavar="FILE", help=f"a copy of the robot's key (default: {key_path()})")
    parser.add_argument("--wait", type=arguments.positive, default=60.0, metavar="S", help="for the robot to answer")
    parser.add_argument("--map", metavar="RUN_DIR|MAP.yaml", help="a copy of the saved map that the robot began in")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run folder; an earlier join's is taken up again")
    arguments.add_name(parser)


def run_join(args: argparse.Namespace) -> int:
    if not is_host_and_port(args.robot):
        raise InputError(f"{args.robot!r} is not HOST:PORT, such as raspberrypi.local:8700")
    key, name = key_path(args.key).resolve(), args.name or LAPTOP_NAME
    keys = read_keys(key)
    require_free(name)
    run_id, spec = _ask_for_run(args.robot, keys, args.wait)
    saved_map = _saved_map(spec, args)
    spec = replace(spec, folder=str(_folder(args.out, run_id)), name=name, sim=None, saved_map=saved_map, duration=None)
    spec = replace(spec, site=None, saved_notes=None)
    if (spec.path / RUN_FILE).exists():
        spec = replace(spec, saved_notes=load_run(spec.path).saved_notes)
    else:
        spec = inherit(spec)[0]
    compile_for(spec)
    spec.save()
    recipes = [recipe_for(row.name) for row in PROCESSES if row.half == "slow"]
    recipes.append(recipe_for("link", robot=args.robot, key=str(key), run_id=run_id))
    with Display() as display:
        result = run_live(
            spec, display.progress, display.notice, LaunchSpec(recipes, refusal="give orders on the robot")
        )
    return finish(spec, result)


def _ask_for_run(robot: str, keys: Keys, patience_s: float) -> tuple[str, RunSpec]:
    deadline = time.monotonic() + patience_s
    print(f"Calling the robot at {robot}", flush=True)
    with contextlib.closing(LaptopWire(robot, keys, Counter())) as wire:
        while time.monotonic() < deadline:
            wire.send([], Packet(LINK_VERSION))
            wire.sockets[0].poll(200)
            for _, packet in wire.receive():
                try:
                    if packet.version == LINK_VERSION and packet.run_id.isalnum():
                        return packet.run_id, msgspec.json.decode(packet.spec, type=RunSpec)
                except msgspec.DecodeError:
                    pass
                raise TandemError(f"the robot at {robot} runs another release of Tandem; install the same on both")
    raise TandemError(f"no answer from {robot}: check the address, that supervisor.link is set there, and the key")


def _saved_map(spec: RunSpec, args: argparse.Namespace) -> str | None:
    if spec.saved_map is None and args.map is not None:
        raise InputError("--map: the robot was started with no saved map")
    if spec.saved_map is not None and args.map is None:
        if not Path(spec.saved_map).exists():
            raise InputError(f"the robot began in {spec.saved_map}; copy that here and give it with --map")
        args.map = spec.saved_map
    return options.saved_map_from(args)


def _folder(out: Path | None, run_id: str) -> Path:
    """The same for every join of one run, so that `mapper` and `planner` take up their state."""
    folder = out or Path("runs") / f"join-{run_id}"
    with contextlib.suppress(OSError):
        if (folder / RUN_ID_FILE).read_text() == run_id:
            return folder.resolve()
    folder = options.create_run_folder(folder, "join")
    write_atomically(folder / RUN_ID_FILE, run_id.encode())
    return folder
