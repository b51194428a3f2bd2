"""Looking at and managing a running robot. `status` must be quick, so what only `echo` needs loads late."""

import argparse
import json
import math
import sys
from typing import Any

from procs.cli.arguments import add_name, positive
from protocol.client import Robot
from protocol.errors import InputError, TandemError

# Heading, key and format of each column after the name and the state.
_COLUMNS = (
    ("PID", "pid", "d"),
    ("IN/S", "rate_in_hz", ".1f"),
    ("OUT/S", "rate_out_hz", ".1f"),
    ("LAT MS", "latency_ms", ".1f"),
    ("CPU %", "cpu_percent", ".1f"),
    ("MEM MB", "memory_mb", ".0f"),
    ("DROPS", "drops", "d"),
    ("RESTARTS", "restarts", "d"),
)
_SHOWN_ITEMS = 6

add_down = add_name


def run_down(args: argparse.Namespace) -> int:
    answer = Robot(args.name).down()
    if answer["outcome"] == "failed":
        raise TandemError(f"the robot is down, but its run failed: {answer['reason']}")
    print(f"The robot is down. Its run is in {answer['folder']}" if answer["folder"] else "The replay has ended.")
    return 0


def add_restart(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("process", metavar="PROC", help="a name that `status` shows")
    add_name(parser)


def run_restart(args: argparse.Namespace) -> int:
    print(f"{args.process} is running again, as process {Robot(args.name).restart(args.process)}")
    return 0


def add_status(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print everything, as JSON")
    add_name(parser)


def run_status(args: argparse.Namespace) -> int:
    status = Robot(args.name).status()
    if args.json:
        print(json.dumps(status, indent=2))
        return 0
    lines = [*_headlines(status), "", *_table(status["processes"]), *_remarks(status["processes"])]
    print("\n".join("".join(each if each.isprintable() else "?" for each in line) for line in lines))
    return 0


def _headlines(status: dict[str, Any]) -> list[str]:
    lines = [f"{status['name']}: {status['command']} for {status['uptime_s']:.0f} s, in {status['folder']}"]
    if mission := status["mission"]:
        detail = f" ({mission['detail']})" if mission["detail"] else ""
        lines.append(f"Mission: {mission['state']}{detail}, {mission['mapped_m2']:.1f} m² mapped")
    if "map_pose" in status and status["command"] != "wander":
        lines.append(f"Position: {describe_pose(**status['map_pose']) if status['map_pose'] else 'not known yet'}")
    if (motor := status["motor"]) and motor["reason"]:
        lines.append(f"Wheels: {motor['reason']}")
    if status.get("site"):
        lines.append(f"Site: {status['site']}")
    if status["dashboard"]:
        lines.append(f"Dashboard: {status['dashboard']}")
    return lines


def describe_pose(x: float, y: float, theta: float | None) -> str:
    heading = "" if theta is None else f", heading {math.degrees(theta):z.0f} degrees"
    return f"x {x:z.2f} m, y {y:z.2f} m{heading}"


def _table(processes: dict[str, dict[str, Any]]) -> list[str]:
    width = max(map(len, processes))
    lines = [f"{'PROCESS':<{width}}  {'STATE':<11}" + "".join(f"{title:>9}" for title, _, _ in _COLUMNS)]
    for name, row in processes.items():
        cells = ("-" if row.get(key) is None else format(row[key], style) for _, key, style in _COLUMNS)
        lines.append(f"{name:<{width}}  {row['state']:<11}" + "".join(f"{cell:>9}" for cell in cells))
    return lines


def _remarks(processes: dict[str, dict[str, Any]]) -> list[str]:
    lines = []
    for name, row in processes.items():
        remarks = [f"{kind} {count}" for kind, count in row["dropped"].items()]
        if trouble := row.get("facts", {}).get("trouble"):
            remarks.insert(0, trouble)
        remarks += row.get("warnings", [])
        if row.get("last_exit"):
            remarks.append(f"last exit: {row['last_exit']}")
        if remarks:
            lines.append(f"{name}: {', '.join(remarks)}")
    return ["", *lines] if lines else []


def add_echo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topic", metavar="TOPIC", help="a topic or its message type, such as pose or Pose2D")
    parser.add_argument("--count", "-n", type=positive, metavar="N", help="end after this many messages")
    parser.add_argument("--json", "--full", action="store_true", help="print arrays whole, not their first items")
    add_name(parser)


def run_echo(args: argparse.Namespace) -> int:
    """One line of JSON for each message, until the robot shuts down."""
    from protocol.topics import BY_NAME, TOPICS

    known = {topic.type.__name__.lower(): topic for topic in TOPICS} | BY_NAME
    if (topic := known.get(args.topic.lower().lstrip("/"))) is None:
        raise InputError(f"unknown topic {args.topic!r}; there are {', '.join(BY_NAME)}")
    robot, printed = Robot(args.name), 0
    robot.status()
    with robot.subscribe(topic.type) as subscriber:
        while args.count is None or printed < args.count:
            if envelope := subscriber.receive(timeout=1.0):
                head = {"sender": envelope.sender, "sequence": envelope.sequence, "sent_ns": envelope.time_ns}
                print(json.dumps(head | _plain(envelope.body, args.json)), flush=True)
                printed += 1
            elif not robot.address.is_running():
                print("The robot has shut down.", file=sys.stderr)
                break
    return 0


def _plain(message: object, whole: bool) -> dict[str, Any]:
    """JSON has no NaN or infinity, so they become null."""
    import msgspec

    def convert(array: Any) -> object:
        if whole or array.size <= _SHOWN_ITEMS:
            return array.tolist()
        return {"shape": array.shape, "first": array.flat[:_SHOWN_ITEMS].tolist()}

    return msgspec.json.decode(msgspec.json.encode(message, enc_hook=convert))
