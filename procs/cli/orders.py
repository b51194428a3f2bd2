"""Orders to a running robot. `stop` must be quick, so nothing here loads the messages, and with them numpy."""

import argparse
import json
import math
import re
import sys
from contextlib import suppress
from typing import Any

from procs.cli.arguments import add_name, allow_negative_values, finite, positive
from protocol.client import Robot
from protocol.errors import InputError, NotRunning, TandemError

ACTIONS = (
    "forward",
    "backward",
    "left",
    "right",
    "strafe_left",
    "strafe_right",
    "forward_left",
    "forward_right",
    "backward_left",
    "backward_right",
    "stop",
)
MAX_COORDINATE, MAX_NAME = 10_000, 64
STOP_TIMEOUT_S = 10.0
_HOW_TO_START = "; start one with `tandemnav up`"
_HOW_TO_HALT = "If the wheels still turn, halt the board with `tandemnav halt --robot NAME|FILE.toml`, or switch it off"
_GOTO_USAGE = "goto takes X Y, X Y DEG or the name of a place, with no commas in the numbers: goto 1.5 0.5"


def _add_common(parser: argparse.ArgumentParser) -> None:
    allow_negative_values(parser)
    add_name(parser)
    parser.add_argument("--json", action="store_true", help="print the answer as JSON")


add_home = add_cancel = add_pause = add_unpause = add_stop = add_resume = add_save = _add_common


def add_goto(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (X Y [DEG] | PLACE) [--name NAME] [--json]"
    parser.add_argument("target", nargs="+", metavar="X Y [DEG] | PLACE", help="metres in the map frame, or a name")
    _add_common(parser)


def _action(text: str) -> str:
    return text.lower().replace("-", "_")


def add_drive(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", type=_action, choices=ACTIONS, metavar="ACTION", help=", ".join(ACTIONS))
    parser.add_argument("--speed", type=positive, default=0.15, metavar="M/S", help="at most 1 (default: 0.15)")
    parser.add_argument("--duration", type=positive, default=1.0, metavar="S", help="at most 10 (default: 1)")
    _add_common(parser)


def add_move(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("distance", type=finite, metavar="METRES", help="negative is backward; at most 10")
    _add_common(parser)


def add_turn(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("degrees", type=finite, metavar="DEG", help="positive is to the left; at most 720")
    _add_common(parser)


def run_goto(args: argparse.Namespace) -> int:
    text = " ".join(args.target)
    try:
        numbers = [float(word) for word in args.target]
    except ValueError:
        numbers = []
    if not text.strip() or ("," in text and re.fullmatch(r"[-+0-9.,() ]+", text)):
        raise InputError(_GOTO_USAGE)
    if len(numbers) < 2:  # a room may be called 101
        _require_within("the length of the place's name", len(text), MAX_NAME, "characters")
        return give_motion(args, {"kind": "visit", "place": text}, "arrived")
    if len(numbers) > 3 or not math.isfinite(sum(numbers)):
        raise InputError(_GOTO_USAGE)
    _require_within("X", numbers[0], MAX_COORDINATE, "m")
    _require_within("Y", numbers[1], MAX_COORDINATE, "m")
    theta = math.radians(numbers[2] % 360) if len(numbers) == 3 else None
    return give_motion(args, {"kind": "goto", "x": numbers[0], "y": numbers[1], "theta": theta}, "arrived")


def run_home(args: argparse.Namespace) -> int:
    return give_motion(args, {"kind": "home"}, "home")


def run_cancel(args: argparse.Namespace) -> int:
    return _give(args, {"kind": "cancel"}, "cancelled")


def run_drive(args: argparse.Namespace) -> int:
    _require_within("--speed", args.speed, 1, "m/s")
    _require_within("--duration", args.duration, 10, "s")
    return give_motion(
        args, {"kind": "drive", "action": args.action, "speed": args.speed, "duration": args.duration}, "done"
    )


def run_move(args: argparse.Namespace) -> int:
    _require_within("the distance", args.distance, 10, "m")
    return give_motion(args, {"kind": "move", "distance": args.distance}, "done")


def run_turn(args: argparse.Namespace) -> int:
    _require_within("the angle", args.degrees, 720, "degrees")
    return give_motion(args, {"kind": "turn", "angle": math.radians(args.degrees)}, "done")


def run_stop(args: argparse.Namespace) -> int:
    try:
        return _give(args, {"kind": "stop"}, "stopped")
    except NotRunning as error:
        raise NotRunning(f"{str(error).removesuffix(_HOW_TO_START)}. {_HOW_TO_HALT}") from None


def run_pause(args: argparse.Namespace) -> int:
    return _give(args, {"kind": "pause"}, "paused")


def run_unpause(args: argparse.Namespace) -> int:
    return _give(args, {"kind": "unpause"}, "going on")


def run_resume(args: argparse.Namespace) -> int:
    return _give(args, {"kind": "resume"}, "resumed")


def run_save(args: argparse.Namespace) -> int:
    return _give(args, {"kind": "save"}, "saved")


def _require_within(name: str, value: float, limit: float, unit: str) -> None:
    if abs(value) > limit:
        raise InputError(f"{name} is {value:g}, and the limit is {limit:g} {unit}")


def give_motion(args: argparse.Namespace, command: dict[str, Any], success: str) -> int:
    """Whoever presses Ctrl-C while the robot drives wants it to stop, and not just the waiting."""
    try:
        return _give(args, command, success)
    except KeyboardInterrupt:
        with suppress(TandemError):
            robot = Robot(args.name)
            *_, answer = robot.answers({"kind": "stop"}, STOP_TIMEOUT_S)
            print(f"\n{answer['detail']}; `tandemnav resume` releases the robot", file=sys.stderr)
            if command["kind"] not in ("drive", "move", "turn"):  # or `resume` would set off for it again
                list(robot.answers({"kind": "cancel"}, STOP_TIMEOUT_S))
        raise


def _give(args: argparse.Namespace, command: dict[str, Any], success: str) -> int:
    *_, answer = Robot(args.name).answers(command)
    failed = answer["state"] == "failed"
    if args.json:
        print(json.dumps({key: answer[key] for key in ("state", "detail", "result")}))
    elif line := _measured(answer["result"]) or ("" if failed else answer["detail"] or success):
        print(line)
    if failed:
        raise TandemError(answer["detail"] or "the order failed")
    return 0


def _measured(result: dict[str, Any]) -> str:
    if "forward" not in result:
        return ""
    parts = [
        f"moved {result['forward']:z.3f} m forward and {result['left']:z.3f} m left",
        f"turned {math.degrees(result['turn']):z.1f} degrees",
        "nothing in sight ahead" if result["clear_ahead"] is None else f"{result['clear_ahead']:.2f} m clear ahead",
    ]
    return ", ".join(parts + ([] if result["battery"] is None else [f"battery {result['battery']:.1f} V"]))
