"""The options of `map` that describe the log, and what they come to."""

import argparse
import math
from collections.abc import Callable

from bridges.formats.logs import LogOptions
from bridges.formats.logs.dumps.columns import ANGLE_UNITS, RANGE_UNITS, ROLES, role_of
from procs.cli import options
from procs.cli.arguments import finite
from protocol.config.loader import apply_overrides
from protocol.config.settings import Settings
from protocol.errors import InputError
from protocol.footprint import Footprint

FURTHEST_MOUNT_M = 10


def add_log_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the robot").add_argument
    add("--mount", type=options.pose, metavar="X,Y,DEG", help="the lidar's pose on the robot")
    add("--upside-down", action="store_true", help="the lidar was mounted upside down")
    add("--mask", type=_sector, action="append", default=[], metavar="FROM,TO", help="degrees to ignore; may repeat")
    add("--footprint", type=_outline, metavar="RADIUS|X,Y,X,Y,...", help="ignore returns inside this outline")
    add("--no-odometry", action="store_true", help="use the scans alone")

    add = parser.add_argument_group("timing (default: found from the data)").add_argument
    add("--sweep", type=str.lower, choices=("cw", "ccw"), help="which way the beam turns, seen from above")
    add("--sweep-time", type=_within(0, 1), metavar="S", help="from a scan's first beam to its last; 0 for at once")
    add("--sweep-start", type=_within(-360, 360), metavar="DEG", help="the bearing at which each turn begins")
    add("--odom-delay", type=_within(-10, 10), metavar="S", help="how late the odometry is stamped")

    add = parser.add_argument_group("ROS bags").add_argument
    add("--scan-topic", metavar="TOPIC", help="which scans, when there are several")
    add("--odom-topic", metavar="TOPIC|tf", help="which odometry or IMU, when there are several")
    add("--base-frame", metavar="FRAME", help="the frame whose trajectory is wanted")

    add = parser.add_argument_group("text dumps and serial captures (default: found from the data)").add_argument
    add("--columns", type=_columns, metavar="NAME,...", help=f"what each column holds: {', '.join(ROLES)}")
    add("--range-unit", type=str.lower, choices=list(RANGE_UNITS), help="of the distances")
    add("--angle-unit", type=str.lower, choices=list(ANGLE_UNITS), help="of the angles")
    add("--fov", type=_within(1, 360), metavar="DEG", help="the angle that a row of distances spans")
    add("--scan-rate", type=_within(0.1, 200), metavar="HZ", help="turns a second, in place of the file's times")
    add("--lidar", type=str.lower, metavar="MODEL", help="which lidar a serial capture is of")


def log_options(args: argparse.Namespace, settings: Settings) -> LogOptions:
    if args.no_odometry and (args.odom_topic or args.odom_delay is not None):
        raise InputError(f"--no-odometry and --odom-{'topic' if args.odom_topic else 'delay'} contradict each other")
    if args.mount is not None and math.hypot(*args.mount[:2]) > FURTHEST_MOUNT_M:
        raise InputError(f"--mount is in metres, and at most {FURTHEST_MOUNT_M} m from the robot's centre")
    if _is_set(args, "lidar.") > _is_set(args, "lidar.masks_deg"):
        raise InputError("the lidar's settings do not apply to a log; for its mount, give --mount and --upside-down")
    return LogOptions(
        not args.no_odometry,
        *(args.scan_topic, args.odom_topic, args.base_frame),
        mount=args.mount,
        upside_down=args.upside_down,
        columns=args.columns,
        range_unit=args.range_unit,
        angle_unit=args.angle_unit,
        field_of_view=args.fov and math.radians(args.fov),
        scan_rate=args.scan_rate,
        lidar=args.lidar,
        settings=settings,
    )


def with_masks(settings: Settings, args: argparse.Namespace) -> Settings:
    """`--mask` and `--footprint` as the settings that they stand for, which checks them."""
    overrides = {}
    if args.mask:
        overrides["--mask"] = [f"lidar.masks_deg={[*map(list, settings.lidar.masks_deg), *args.mask]}"]
    if (outline := args.footprint) and len(outline) == 1:
        overrides["--footprint"] = [f"body.radius={outline[0]}", "body.polygon=[]"]
    elif outline:
        overrides["--footprint"] = [f"body.polygon={[outline[at : at + 2] for at in range(0, len(outline), 2)]}"]
    for option, each in overrides.items():
        try:
            settings = apply_overrides(settings, each)
        except InputError as error:
            raise InputError(str(error).replace("--set", option, 1)) from None
    return settings


def footprint_of(settings: Settings, args: argparse.Namespace) -> Footprint | None:
    """None unless the user has described the robot."""
    described = args.footprint or args.robot != "sim" or _is_set(args, "body.radius") or _is_set(args, "body.polygon")
    return settings.body.footprint if described else None


def _is_set(args: argparse.Namespace, prefix: str) -> int:
    return sum(override.strip().lower().startswith(prefix) for override in args.set)


def _within(least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= (value := finite(text)) <= most:
            raise argparse.ArgumentTypeError(f"{text} must be from {least:g} to {most:g}")
        return value

    return number


def _sector(text: str) -> list[float]:
    if len(parts := text.split(",")) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not FROM,TO in degrees")
    return list(map(finite, parts))


def _outline(text: str) -> list[float]:
    if len(parts := text.split(",")) != 1 and (len(parts) < 6 or len(parts) % 2):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a radius nor the X,Y of three or more corners")
    return list(map(finite, parts))


def _columns(text: str) -> tuple[str, ...]:
    roles = []
    for name in text.split(","):
        if (role := "skip" if name.strip().lower() in ("", "-", "_", "skip") else role_of(name)) is None:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(ROLES)}")
        roles.append(role)
    return tuple(roles)
