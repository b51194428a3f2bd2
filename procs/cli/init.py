"""`init`: finds what is plugged in, and writes a robot file."""

import argparse
import os
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bridges.devices.detect import recognise as known
from bridges.devices.detect.diagnosis import FREE_THE_CONSOLE, mend_closed, mend_mix_up
from bridges.devices.detect.listing import is_console, serial_ports, stable_name
from bridges.devices.detect.probe import probe
from bridges.devices.detect.recognise import Device
from bridges.devices.transport.serial import PORT_FAILURES, reason_of
from config.devices import DEVICE_ROWS
from config.loader import load_settings, profile_names
from config.run import SimSpec
from config.settings import Settings
from procs.cli.options import add_set
from procs.commissioning import robot_file
from procs.commissioning.port_backends import RealPorts, wires_for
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
    given = robot_file.overridden(settings, args.set)
    target = robot_file.place(args.out, emulated=bool(args.sim))
    robot_file.check_writable(target, args.force, "give --force to replace it, or --out for another file")
    with wires_for(settings, SimSpec(args.sim) if args.sim else None, fast=False) as wires:
        assert isinstance(wires, RealPorts)
        named = [*args.port, *(given.pop(key) for key in ("lidar.port", "base.port", "imu.port") if key in given)]
        labels = {path: f"the emulated {name} port" for name, path in wires.paths.items()}
        found = _survey(list(labels) or named or serial_ports(), labels)
    if not found:
        raise TandemError("found no device. Check power and cables, or name a port with --port; nothing was written")
    profile = args.robot or (PROFILES[found["base"][1].title] if "base" in found else "arduino")
    changes = _describe(found, load_settings(profile, args.set)) | given
    if args.sim:  # its terminals are gone already
        changes = {key: value for key, value in changes.items() if not key.endswith(".port")}
    comments = COMMENTS | {f"{section}.port": device.title for section, (_, device) in found.items()}
    robot_file.save(target, robot_file.edit(robot_file.new_file(profile), changes, comments))
    missing = [name for name in ("lidar", "base") if name not in found and changes.get(f"{name}.model") != "none"]
    print(f"Wrote {target}, from the {profile} profile. Check its lines marked `measure`, then run:")
    print(f"  {shlex.join(['tandemnav', 'doctor', '--robot', str(target), *['--sim', args.sim] * bool(args.sim)])}")
    if missing:
        raise TandemError(f"found no {missing[0]}: set {missing[0]}.port yourself, or plug it in and add --force")
    return 0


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
        advice = mend_mix_up(port, device) if device is known.REPL else "it is not a C1, an A1 or an A2"
        return None, f"{device.title}; {advice}"
    return device, f"{device.title}, at {device.baud} baud"


def _describe(found: Found, profile: Settings) -> robot_file.Changes:
    keys = ["body.polygon" if profile.body.polygon else "body.radius"]
    if profile.lidar.model != "none" or "lidar" in found:
        keys += "lidar.x", "lidar.y", "lidar.yaw_deg", "lidar.upside_down"
    changes: robot_file.Changes = {} if "lidar" in found else {"lidar.model": profile.lidar.model}
    for section, (path, device) in sorted(found.items()):
        changes |= {f"{section}.{device.key}": device.value, f"{section}.port": path}
        if all(device != usual for usual in known.DEVICES):
            changes[f"{section}.baud"] = device.baud
        if device.value == "arduino":
            keys += "base.wheel_diameter", "base.track", "base.counts_per_turn"
    return changes | {key: robot_file.value_of(profile, key) for key in keys}
