"""`pose`, `places`, `marks` and `dock`: where the running robot is, and what it knows. All in the map frame."""

import argparse
import json
import math

from procs.cli.arguments import add_name, allow_negative_values, finite
from procs.cli.display import printable
from procs.cli.manage import describe_pose
from protocol.client import Robot
from protocol.errors import InputError, TandemError


def add_pose(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, in metres and radians")
    add_name(parser)


def run_pose(args: argparse.Namespace) -> int:
    if (pose := Robot(args.name).status()["map_pose"]) is None:
        raise TandemError("the robot does not know where it is in a map; see `tandemnav status`")
    print(json.dumps(pose) if args.json else describe_pose(**pose))
    return 0


def add_places(parser: argparse.ArgumentParser) -> None:
    change = parser.add_mutually_exclusive_group()
    change.add_argument("--add", metavar="NAME", help="name the place where the robot stands")
    change.add_argument("--remove", metavar="NAME", help="forget a place")
    add_pose(parser)


def run_places(args: argparse.Namespace) -> int:
    from protocol.api.live import LiveRobot

    with LiveRobot(args.name) as robot:
        if args.add is not None:
            robot.set_place(args.add)
        if args.remove is not None:
            robot.remove_place(args.remove)
        places, rooms, notes = robot.places(), robot.rooms(), robot.notes()
    if args.json:
        listed = [{"name": name, "x": x, "y": y, "theta": theta} for name, (x, y, theta) in places.items()]
        in_rooms = [{"name": name, "x": x, "y": y} for name, (x, y, _) in rooms.items()]
        print(json.dumps({"places": listed, "rooms": in_rooms, "zones": [zone.name for zone in notes.zones]}))
        return 0
    lines = [f"{name}: {describe_pose(*pose)}" for name, pose in places.items()]
    lines += [f"{name} (a room): {describe_pose(*pose)}" for name, pose in rooms.items()]
    print("\n".join(map(printable, lines)) or "There are no places yet. Name this one with `places --add NAME`.")
    return 0


def add_marks(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", metavar="ID", help="forget a mark; the robot may then drive there again")
    add_pose(parser)


def run_marks(args: argparse.Namespace) -> int:
    import msgspec

    from protocol.api.live import LiveRobot

    with LiveRobot(args.name) as robot:
        if args.remove is not None:
            robot.remove_mark(args.remove)
        marks = robot.marks()
    if args.json:
        print(json.dumps({"marks": msgspec.to_builtins(marks)}))
        return 0
    for mark in marks:
        x, y = (sum(values) / len(values) for values in zip(*mark.points, strict=True))
        belief = "a guess" if mark.guess else "stands for good"
        print(printable(f"{mark.id} ({belief}): {describe_pose(x, y, None)}: {mark.why}"))
    if not marks:
        print("The robot has no marks.")
    return 0


def add_dock(parser: argparse.ArgumentParser) -> None:
    allow_negative_values(parser)
    parser.add_argument("pose", nargs="*", type=finite, metavar="X Y DEG", help="default: where the robot stands")
    parser.add_argument("--clear", action="store_true", help="home is again wherever the robot was started")
    add_name(parser)


def run_dock(args: argparse.Namespace) -> int:
    from protocol.api.live import LiveRobot

    if len(args.pose) not in ((0,) if args.clear else (0, 3)):
        raise InputError("dock takes X Y DEG, or --clear, or nothing for where the robot stands")
    with LiveRobot(args.name) as robot:
        if args.clear:
            robot.clear_dock()
            print("There is no dock now")
        else:
            given = (*args.pose[:2], math.radians(args.pose[2] % 360)) if args.pose else None
            print(f"The dock is at {describe_pose(*robot.set_dock(given))}")
    return 0
