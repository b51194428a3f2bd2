"""`init`: finds what is plugged in, and writes a robot file."""

import argparse
import contextlib
import os
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bridges.devices.detect import recognise as known
from bridges.devices.detect.diagnosis import FREE_THE_CONSOLE, mend_closed, mend_mix_up
from bridges.devices.detect.listing import is_console, serial_ports, stable_name
from bridges.devices.detect.probe import probe
from bridges.devices.detect.recognise import Device
from bridges.devices.own_drivers import is_own
from bridges.devices.registry import check_own_drivers, row_for, selected
from bridges.devices.transport.serial import PORT_FAILURES, reason_of
from procs.cli.options import add_set
from procs.commissioning import robot_file
from procs.commissioning.port_backends import RealPorts, wires_for
from protocol.config.devices import DEVICE_ROWS, SELECTING_KEYS
from protocol.config.loader import load_settings, profile_names
from protocol.config.run import SimSpec
from protocol.config.settings import Settings
from protocol.errors import InputError, TandemError
from protocol.ports import Port

MAX_PORTS = 32
PROFILES = {row.title: row.profile for row in DEVICE_ROWS if row.profile} | {
    known.OPEN_LINK_CAR.title: "car",
    known.MAQUEEN.title: "maqueen",
}
COMMENTS = {
    "body.radius": "measure: metres from the centre to the outermost part",
    "body.polygon": "measure: the corners, [ahead, left] of the centre",
    "lidar.x": "measure: metres ahead of the centre",
    "lidar.y": "and to its left",
    "lidar.yaw_deg": "where its zero points; `tandemnav calibrate` finds this",
    "base.counts_per_turn": "of one wheel; see the motor's data sheet",
}
HANDHELD = "handheld"
LOOK_ALIKES = ("ld19", "ld14p")
Found = dict[str, tuple[str, Device]]  # the port and the device, by section


def add_init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: robot.toml, or with --sim robot-sim.toml")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    parser.add_argument("--port", action="append", default=[], help="look only at this port; may be repeated")
    parser.add_argument("--robot", type=str.lower, choices=profile_names(), help="the profile, if not the one found")
    parser.add_argument("--sim", metavar="NAME|MAP.yaml", help="look at that robot's emulated devices, in this world")
    add_set(parser)


def run_init(args: argparse.Namespace) -> int:
    settings = load_settings(args.robot or "sim", args.set)
    check_own_drivers(settings)
    given = robot_file.overridden(settings, args.set)
    target = robot_file.place(args.out, emulated=bool(args.sim))
    robot_file.check_writable(target, args.force, "give --force to replace it, or --out for another file")

    # A user's own driver is taken on trust, with the port that they gave.
    own = [section for section in SELECTING_KEYS if is_own(selected(settings, section))]
    named = [given.pop(key) for name in SELECTING_KEYS if name not in own and (key := f"{name}.port") in given]
    found = _find_devices(args, settings, [*args.port, *named], own)
    if not found and not own:
        raise TandemError("found no device. Check power and cables, or name a port with --port; nothing was written")
    if "lidar" in found:
        path, lidar = found["lidar"]
        named_model = given.get("lidar.model")
        found["lidar"] = path, lidar._replace(value=named_model) if named_model else _confirm_lidar(lidar)

    profile = args.robot or _profile_for(found, given, own)
    chosen = load_settings(profile, args.set)
    changes = _describe(found, chosen) | given
    if args.sim:  # its terminals are gone already
        changes = {key: value for key, value in changes.items() if not key.endswith(".port")}
    comments = COMMENTS | {f"{section}.port": device.title for section, (_, device) in found.items()}
    robot_file.save(target, robot_file.edit(robot_file.new_file(profile), changes, comments))
    _say_what_next(args, target, profile)

    for section in ("lidar", "base"):
        if section not in (*found, *own) and _is_serial(chosen, section):
            raise TandemError(f"found no {section}: set {section}.port yourself, or plug it in and add --force")
    return 0


def _is_serial(settings: Settings, section: str) -> bool:
    """Whether `init` can find that device. It cannot find one on GPIO or I2C."""
    return bool(row_for(section, selected(settings, section)).baud)


def _find_devices(args: argparse.Namespace, settings: Settings, named: list[str], own: list[str]) -> Found:
    with wires_for(settings, SimSpec(args.sim) if args.sim else None, fast=False) as wires:
        assert isinstance(wires, RealPorts)
        emulated = [name for name in wires.paths if name in SELECTING_KEYS and _is_serial(settings, name)]
        labels = {wires.paths[name]: f"the emulated {name} port" for name in emulated if name not in own}
        taken = {os.path.realpath(getattr(settings, section).port) for section in own}
        paths = list(labels) if args.sim else named or serial_ports()
        found = _survey([path for path in paths if os.path.realpath(path) not in taken], labels)
    return {section: each for section, each in found.items() if section not in own}


def _confirm_lidar(device: Device) -> Device:
    """An LD14P's packets are an LD19's, but its angles need another 6 degrees. If its rates do not tell, this asks."""
    if device.title != known.LIKELY_LD19.title:
        return device
    question = "Does the lidar's label say LD19 (or LD06, STL-19P), or LD14P (or D200)? [ld19/ld14p] "
    with contextlib.suppress(EOFError):
        while sys.stdin.isatty():
            if (answer := input(question).strip().lower()) in LOOK_ALIKES:
                return known.LIDARS[answer]._replace(baud=device.baud)
    choices = " or ".join(f"--set lidar.model={name}" for name in LOOK_ALIKES)
    raise TandemError(f"the lidar may be an LD19 or an LD14P. Read its label, and add {choices}; nothing was written")


def _profile_for(found: Found, given: robot_file.Changes, own: list[str]) -> str:
    if "base" in found:
        return PROFILES.get(found["base"][1].title, "arduino")
    if "base.driver" in given:
        return row_for("base", given["base.driver"]).profile or "arduino"
    return HANDHELD if "lidar" in (*found, *own) else "arduino"


def _say_what_next(args: argparse.Namespace, target: Path, profile: str) -> None:
    def show(command: str) -> None:
        print(f"  {shlex.join(['tandemnav', command, '--robot', str(target), *['--sim', args.sim] * bool(args.sim)])}")

    if profile != HANDHELD:
        print(f"Wrote {target}, from the {profile} profile. Check its lines marked `measure`, then run:")
        show("doctor")
        return
    print(f"Wrote {target}, from the {profile} profile: a lidar and no motor board. To map as you carry it round, run:")
    show("up")
    if not args.robot:
        on_pins = " or ".join(row.profile for row in DEVICE_ROWS if row.driver and row.profile and not row.baud)
        print("If the robot has a motor board, plug it in, switch it on and run `init --force`.")
        if on_pins:
            print(f"If its motors are on the Pi's own pins, add --robot {on_pins}.")


def _survey(paths: list[str], labels: dict[str, str]) -> Found:
    paths = list({os.path.realpath(path): path for path in paths}.values())
    if len(paths) > MAX_PORTS:
        raise InputError(f"{len(paths)} ports is over the limit of {MAX_PORTS}; choose some with --port")
    if paths:
        print(f"Listening on {len(paths)} port{'' if len(paths) == 1 else 's'}. The robot will not move.", flush=True)
    found: Found = {}
    with ThreadPoolExecutor(MAX_PORTS) as pool:
        for path, (device, text) in zip(paths, pool.map(_look_at, paths), strict=True):
            if device and device.section in found:
                text += f"; left out, since there is already a {device.section}"
            elif device:
                found[device.section] = stable_name(path), device
            print(f"  {labels.get(path, path)}: {text}", flush=True)
    return found


def _look_at(path: str) -> tuple[Device | None, str]:
    port = Port("", path, 0)
    if is_console(path):
        return None, f"Linux has its console here. If the robot is wired to it: {FREE_THE_CONSOLE}"
    try:
        device = probe(path)
    except PORT_FAILURES as error:
        reason = reason_of(error, path)
        return None, f"{reason}; {mend_closed(port, reason)}"
    if device is None:
        return None, "nothing that Tandem knows"
    if not device.value:
        advice = mend_mix_up(port, device) if device is known.REPL else "Tandem does not know this model"
        return None, f"{device.title}; {advice}"
    return device, f"{device.title}, at {device.baud} baud"


def _describe(found: Found, profile: Settings) -> robot_file.Changes:
    keys = ["body.polygon" if profile.body.polygon else "body.radius"]
    if profile.lidar.model != "none" or "lidar" in found:
        keys += "lidar.x", "lidar.y", "lidar.yaw_deg", "lidar.upside_down"
    if profile.base.driver == "none":
        keys = ["lidar.upside_down"]
    changes: robot_file.Changes = {} if "lidar" in found else {"lidar.model": profile.lidar.model}
    for section, (path, device) in sorted(found.items()):
        changes |= {f"{section}.{device.key}": device.value, f"{section}.port": path}
        if device.baud != row_for(section, device.value).baud:
            changes[f"{section}.baud"] = device.baud
        if device.value == "arduino":
            keys += "base.wheel_diameter", "base.track", "base.counts_per_turn"
    return changes | {key: robot_file.value_of(profile, key) for key in keys}
