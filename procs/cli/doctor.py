"""`doctor`: checks the machine, ports and devices, and says how to mend each fault."""

import argparse
import json
import sys
from pathlib import Path

from procs.cli.extras import install_extras
from procs.cli.options import add_robot, add_sim, settings_from, sim_from
from procs.commissioning import robot_file
from procs.commissioning.device_checks import check_devices
from procs.commissioning.machine_checks import Check, check_machine
from procs.commissioning.port_backends import wires_for
from procs.commissioning.raw_capture import RawCapture, ReplayedPorts
from protocol.config.loader import apply_overrides
from protocol.errors import InputError

REPORT_VERSION = 1


def add_doctor(parser: argparse.ArgumentParser) -> None:
    add_robot(parser)
    add_sim(parser)
    parser.add_argument("--json", action="store_true", help="print the checks as JSON")
    raw = parser.add_mutually_exclusive_group()
    raw.add_argument("--save-raw", type=Path, metavar="DIR", help="save each port's bytes there, for a bug report")
    raw.add_argument("--replay", type=Path, metavar="DIR", help="check the bytes saved there, and open no port")


def run_doctor(args: argparse.Namespace) -> int:
    checks = _replay(args) if args.replay else _listen(args)
    faults = sum(check.status == "fault" for check in checks)
    if args.json:
        rows = [check._asdict() for check in checks]
        print(json.dumps({"version": REPORT_VERSION, "ok": not faults, "checks": rows}, indent=2))
    else:
        print("\n".join(map(_line, checks)))
        print(f"{faults} fault{'' if faults == 1 else 's'} to mend." if faults else "No faults.")
    return 1 if faults else 0


def _listen(args: argparse.Namespace) -> list[Check]:
    settings, sim = settings_from(args), sim_from(args)
    install_extras(settings, has_real_devices=sim is None)
    if args.save_raw:
        _make_empty_folder(args.save_raw)
    capture = RawCapture.empty(settings)
    with wires_for(settings, sim, args.fast) as wires:
        whose = f"emulated devices (for your own, add --robot {robot_file.DEFAULT_FILE})" if sim else "the devices"
        print(f"Listening to {whose}. The robot will not move.", file=sys.stderr)
        checks = [*check_machine(), *check_devices(settings, wires, capture)]
    if args.save_raw:
        capture.save(args.save_raw)
        sizes = ", ".join(f"{len(data)} bytes from {port}" for port, data in capture.data.items())
        checks.append(Check("capture", "ok", f"{sizes or 'nothing'}, in {args.save_raw}"))
    return checks


def _replay(args: argparse.Namespace) -> list[Check]:
    """With the capture's own settings, unless a robot is named."""
    if args.sim:
        raise InputError("--replay plays saved bytes, and --sim emulates devices: give one of them")
    capture = RawCapture.load(args.replay)
    settings = apply_overrides(capture.settings(), args.set) if args.robot == "sim" else settings_from(args)
    return list(check_devices(settings, ReplayedPorts(capture)))


def _make_empty_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"--save-raw {folder}: the folder is not empty, and a capture never overwrites anything")
    except OSError as error:
        raise InputError(f"--save-raw {folder}: {error.strerror}") from None


def _line(check: Check) -> str:
    line = f"{check.status:<8} {check.name:<13} {check.detail}"
    return f"{line}\n{'':<22} To mend: {check.fix}" if check.fix else line
