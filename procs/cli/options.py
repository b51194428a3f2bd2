"""Options that several commands share, and the run that they describe."""

import argparse
import itertools
import math
import re
import time
from pathlib import Path

from bridges.formats.maps import check_saved_map
from bridges.formats.site.site import SITE_FILE, Site
from procs.cli.arguments import allow_negative_values, finite, positive
from protocol.config.devices import SELECTING_KEYS
from protocol.config.loader import load_settings, profile_names
from protocol.config.run import RUN_FILE, SimSpec, load_run
from protocol.config.settings import Settings
from protocol.errors import InputError
from protocol.geometry import Transform


class _Default(str):
    """A value that the user did not type."""


DEFAULT_ROBOT = _Default("sim")


def pose(text: str) -> Transform:
    parts = text.split(",")
    if len(parts) != 3:
        raise argparse.ArgumentTypeError(f"{text!r} is not X,Y,DEG")
    return finite(parts[0]), finite(parts[1]), math.radians(finite(parts[2]))


def _seed(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0, of at most 18 digits")
    return int(text)


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a setting")


def add_robot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--robot", default=DEFAULT_ROBOT, metavar="NAME|FILE.toml", help=", ".join(profile_names()))
    add_set(parser)


def add_sim(parser: argparse.ArgumentParser) -> None:
    allow_negative_values(parser)
    parser.add_argument("--sim", metavar="NAME|MAP.yaml", help="run on emulated devices: flat, office, plan-N, a map")
    parser.add_argument("--start", type=pose, metavar="X,Y,DEG", help="simulation: the start pose in the world")
    parser.add_argument("--seed", type=_seed, default=0, metavar="N", help="simulation: the seed of the noise")
    parser.add_argument("--fast", action="store_true", help="simulation: run in lockstep, as fast as the CPU allows")


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=positive, metavar="S", help="end after this much robot time")
    parser.add_argument("--map", metavar="RUN_DIR|MAP.yaml", help="begin in a saved map")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run folder (default: a new one under runs/)")


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--site", type=Path, metavar="DIR", help="the lasting memory of one building: made if missing, kept up to date"
    )


def settings_from(args: argparse.Namespace) -> Settings:
    settings = load_settings(args.robot, args.set)
    if any(":" in getattr(getattr(settings, section), key) for section, key in SELECTING_KEYS.items()):
        from bridges.devices.registry import check_own_drivers  # only then, since it loads numpy

        check_own_drivers(settings)
    return settings


def sim_from(args: argparse.Namespace) -> SimSpec | None:
    if args.sim is None and args.robot.lower() != "sim":
        if args.fast or args.start is not None:
            raise InputError("--fast and --start are for simulation: add --sim flat, or another world")
        return None
    world = args.sim or remembered_world(args) or "flat"
    return SimSpec(str(Path(world).resolve()) if Path(world).is_file() else world, args.start, args.seed)


def remembered_world(args: argparse.Namespace) -> str | None:
    """Where the site or the saved map was made, if that was in simulation."""
    site = getattr(args, "site", None)
    return (Site(site).record().world if site else None) or _world_of(getattr(args, "map", None))


def _world_of(saved_map: str | None) -> str | None:
    """Where a saved map was made, if that was in simulation."""
    if saved_map is None:
        return None
    path = Path(saved_map).expanduser()
    folder = path.parent if path.is_file() else path
    if (folder / SITE_FILE).is_file():
        return Site(folder).record().world
    sim = load_run(folder).sim if (folder / RUN_FILE).is_file() else None
    return sim.world if sim else None


def saved_map_from(args: argparse.Namespace) -> str | None:
    return None if args.map is None else check_saved_map(args.map)


def create_run_folder(out: Path | None, mission: str) -> Path:
    """Call this after the input has been checked, so that a refusal leaves nothing behind."""
    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            if any(out.iterdir()):
                raise InputError(f"--out {out}: the folder is not empty, and a run never overwrites another")
            return out.resolve()
        stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{mission}"
        for number in itertools.count(1):
            folder = Path("runs") / (stem if number == 1 else f"{stem}-{number}")
            if not folder.exists():
                break
        folder.mkdir(parents=True)
        return folder.resolve()
    except OSError as error:
        raise InputError(f"cannot make the run folder {error.filename}: {error.strerror}; give --out DIR") from None
