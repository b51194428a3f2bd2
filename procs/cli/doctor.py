"""`doctor`: checks the machine, ports and devices, and says how to mend each fault."""

import argparse
import json
import sys

from procs.cli.options import add_robot, add_sim, settings_from, sim_from
from procs.commissioning import robot_file
from procs.commissioning.device_checks import check_devices
from procs.commissioning.machine_checks import Check, check_machine
from procs.commissioning.port_backends import wires_for

REPORT_VERSION = 1


def add_doctor(parser: argparse.ArgumentParser) -> None:
    add_robot(parser)
    add_sim(parser)
    parser.add_argument("--json", action="store_true", help="print the checks as JSON")


def run_doctor(args: argparse.Namespace) -> int:
    settings, sim = settings_from(args), sim_from(args)
    with wires_for(settings, sim, args.fast) as wires:
        whose = f"emulated devices (for your own, add --robot {robot_file.DEFAULT_FILE})" if sim else "the devices"
        print(f"Listening to {whose}. The robot will not move.", file=sys.stderr)
        checks = [*check_machine(), *check_devices(settings, wires)]
    faults = sum(check.status == "fault" for check in checks)
    if args.json:
        rows = [check._asdict() for check in checks]
        print(json.dumps({"version": REPORT_VERSION, "ok": not faults, "checks": rows}, indent=2))
    else:
        print("\n".join(map(_line, checks)))
        print(f"{faults} fault{'' if faults == 1 else 's'} to mend." if faults else "No faults.")
    return 1 if faults else 0


def _line(check: Check) -> str:
    line = f"{check.status:<8} {check.name:<13} {check.detail}"
    return f"{line}\n{'':<22} To mend: {check.fix}" if check.fix else line
