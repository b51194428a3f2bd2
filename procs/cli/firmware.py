"""The `firmware` command: MicroPython files for the Maqueen's micro:bit, or for any board on the open link."""

import argparse
import shlex
from pathlib import Path

from bridges.firmware.bundle import is_unedited, link_files, microbit_files
from bridges.firmware.bundle.tuning import tuning_from
from procs.cli.display import printable
from protocol.config.loader import load_settings
from protocol.errors import InputError
from protocol.files import write_atomically

MICROBIT_STEPS = """\
To flash a micro:bit V2:
  1. Open https://python.microbit.org, choose Open, and pick all of these files at once.
  2. Choose Send to micro:bit.
Or, if it has MicroPython and no other files (pip install microfs):
  for file in {folder}/*.py; do ufs put "$file"; done
Then put it in the Maqueen, switch that on, and press the micro:bit's reset button.
  Button A starts and stops wandering. Button B checks the wheel readings while you push the robot.
  From a host on USB: tandemnav wander --robot {robot} --set base.port=/dev/ttyACM0"""
LINK_STEPS = """\
Fill in the functions of main.py. Then copy the files to a board that has MicroPython (pip install mpremote):
  mpremote cp {folder}/*.py : + reset
`tandemnav init` then finds the board."""


def add_firmware(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "target",
        type=str.lower,
        choices=("microbit", "open-link"),
        help="microbit: the Maqueen's whole program; open-link: for your own board, with motor functions to fill in",
    )
    parser.add_argument("--robot", metavar="NAME|FILE.toml", help="microbit: whose settings to use (default: maqueen)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="microbit: override a setting")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder to write to (default: firmware-TARGET)")


def run_firmware(args: argparse.Namespace) -> int:
    robot, folder = args.robot or "maqueen", args.out or Path(f"firmware-{args.target}")
    if args.target == "microbit":
        files, steps = _for_microbit(robot, args.set), MICROBIT_STEPS
    elif args.robot or args.set:
        raise InputError("--robot and --set are for `firmware microbit`: the open link's files hold no settings")
    else:
        files, steps = link_files(), LINK_STEPS
    contents = {name: text.encode() for name, text in files.items()}
    _write(folder, contents)
    where = printable(shlex.quote(str(folder)))
    print(f"Wrote {len(files)} files, {sum(map(len, contents.values())):,} bytes, to {where}")
    print(steps.format(folder=where, robot=printable(shlex.quote(robot))))
    return 0


def _for_microbit(robot: str, overrides: list[str]) -> dict[str, str]:
    settings = load_settings(robot, overrides)
    if (settings.base.driver, settings.body.chassis) != ("open-link", "differential"):
        raise InputError(f'--robot {robot} is no Maqueen: give maqueen, or a robot file with profile = "maqueen"')
    return microbit_files(tuning_from(settings))


def _write(folder: Path, contents: dict[str, bytes]) -> None:
    """main.py or tuning.py may hold the user's own work, which is never replaced."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in contents.items():
            old = (folder / name).read_bytes() if (folder / name).exists() else data
            if old != data and not is_unedited(old.decode(errors="replace")):
                raise InputError(f"{folder / name} exists and differs, and is not overwritten: give another --out DIR")
        for name, data in contents.items():
            write_atomically(folder / name, data, durable=False)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; give --out DIR") from None
