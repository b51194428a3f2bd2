"""`service` writes a systemd unit, and `halt` is what that unit runs after any exit."""

import argparse
import os
import pwd
import shlex
import sys
from pathlib import Path
from string import Template

from bridges.devices.bases import stop_wheels
from bridges.formats.site.site import Site
from procs.cli import arguments, options
from protocol.address import DEFAULT_NAME, ROOT_VARIABLE
from protocol.config.loader import profile_names
from protocol.config.paths import CONFIG_FOLDER, SOURCE_ROOT
from protocol.errors import InputError
from protocol.files import write_atomically

_MARK = "# Written by `tandemnav service`.\n"


def add_service(parser: argparse.ArgumentParser) -> None:
    options.add_robot(parser)
    arguments.add_name(parser)
    parser.add_argument("--mission", choices=("up", "explore", "wander"), default="up", help="default: up")
    parser.add_argument("--sim", metavar="NAME|MAP.yaml", help="run on emulated devices")
    parser.add_argument("--map", metavar="RUN_DIR|MAP.yaml", help="begin in a saved map")
    site = parser.add_mutually_exclusive_group()
    site.add_argument("--site", type=Path, metavar="DIR", help="the robot's memory (default: ./site, or ./site-NAME)")
    site.add_argument("--no-site", action="store_true", help="remember nothing from one start to the next")
    parser.add_argument("--user", action="store_true", help="a unit for `systemctl --user`, which needs no root")
    parser.add_argument(
        "--out", type=Path, metavar="NAME.service|DIR", help="default: tandemnav.service in this folder"
    )


def run_service(args: argparse.Namespace) -> int:
    if options.settings_from(args).lidar.model == "none" and args.mission != "wander":
        raise InputError(f"{args.mission} needs a lidar, and {args.robot} has none; add --mission wander")
    name = args.name or DEFAULT_NAME
    file_name = "tandemnav.service" if name == DEFAULT_NAME else f"tandemnav-{name}.service"
    path = args.out or Path()
    path = path if path.suffix == ".service" and not path.is_dir() else path / file_name
    if path.parent.is_file():
        raise InputError(f"--out takes a folder or a name ending in .service, and {path.parent} is another file")
    unit = _MARK + _unit(args, name)
    try:
        if path.exists() and path.stat().st_size and not path.read_bytes().startswith(_MARK.encode()):
            raise InputError(f"{path} exists, and `service` did not write it; give another --out")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, os.fsencode(unit))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}. To start it now and at every boot:\n")
    print("\n".join(f"  {line}" for line in _installation(path, args.user)))
    return 0


def add_halt(parser: argparse.ArgumentParser) -> None:
    options.add_robot(parser)
    parser.add_argument("--sim", metavar="NAME|MAP.yaml", help="an emulated robot, which needs no stop")


def run_halt(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    if args.sim is None and args.robot.lower() != "sim":
        stop_wheels(settings)
        print(f"Sent a stop through {settings.base.port}")
    return 0


def _unit(args: argparse.Namespace, name: str) -> str:
    robot = args.robot if args.robot.lower() in profile_names() else str(Path(args.robot).expanduser().resolve())
    shared = ["--robot", robot, *(word for override in args.set for word in ("--set", override))]
    shared += ["--sim", args.sim] if args.sim else []
    saved_map = ["--map", str(options.saved_map_from(args))] if args.map else []
    variables = {"PYTHONPATH": str(SOURCE_ROOT), "PYTHONUNBUFFERED": "1"}
    variables |= {key: os.environ[key] for key in (ROOT_VARIABLE,) if key in os.environ}
    return Template((CONFIG_FOLDER / "tandemnav.service").read_text()).substitute(
        name=name,
        account="# It runs as the user who enables it." if args.user else f"User={_account()}",
        folder=_bare(str(Path.cwd())),
        environment="\n".join(f"Environment={_quoted(f'{key}={value}')}" for key, value in variables.items()),
        start=_command(args.mission, *shared, "--name", name, *saved_map, *_site_option(args, name)),
        halt=_command("halt", *shared),
        # A robot that sets off by itself must not do so again after a failure.
        restart="on-failure" if args.mission == "up" else "no",
        target="default.target" if args.user else "multi-user.target",
    )


def _site_option(args: argparse.Namespace, name: str) -> list[str]:
    if args.mission == "wander" or options.settings_from(args).supervisor.link:
        if args.site:
            raise InputError("--site needs `mapper` on this computer, which `wander` and supervisor.link do without")
        return []
    if args.no_site:
        return []
    site = Site(args.site or ("site" if name == DEFAULT_NAME else f"site-{name}"))
    site.record()
    return ["--site", str(site.folder)]


def _account() -> str:
    return os.environ.get("SUDO_USER") or pwd.getpwuid(os.getuid()).pw_name


def _command(*words: str) -> str:
    rest = (_quoted(word).replace("$", "$$") for word in ("-P", "-m", "procs.cli", *words))
    return " ".join([_quoted(sys.executable), *rest])


def _quoted(word: str) -> str:
    """One word as systemd reads it, whatever it holds."""
    if word and all(each.isalnum() or each in "/._-=:," for each in word):
        return word
    escaped = word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return '"' + "".join(f"\\x{ord(each):02x}" if each < " " or each == "\x7f" else each for each in escaped) + '"'


def _bare(path: str) -> str:
    """systemd takes no quotes round a working folder."""
    if not path.isprintable() or path.endswith(("\\", " ")):
        raise InputError(f"a unit cannot name the folder {path!r}; run `service` in another")
    return path.replace("%", "%%")


def _installation(path: Path, for_user: bool) -> list[str]:
    file, unit = shlex.quote(str(path)), shlex.quote(path.name)
    if for_user:
        copy = f"install -D -m 644 -t ~/.config/systemd/user {file}"
        return [
            copy,
            "systemctl --user daemon-reload",
            f"systemctl --user enable --now {unit}",
            "loginctl enable-linger",
        ]
    copy = f"sudo install -m 644 {file} /etc/systemd/system/"
    return [copy, "sudo systemctl daemon-reload", f"sudo systemctl enable --now {unit}"]
