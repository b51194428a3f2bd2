"""Argument types that load nothing heavy, for commands that must answer at once."""

import argparse
import math
import re

MAX_DURATION_S = 10**7


def finite(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def positive(text: str) -> float:
    if not 0 < (value := finite(text)) <= MAX_DURATION_S:
        raise argparse.ArgumentTypeError(f"{text} must be above 0 and at most {MAX_DURATION_S}")
    return value


def _robot_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,31}", text, re.ASCII):
        raise argparse.ArgumentTypeError(f"{text!r} must be 1 to 32 letters, digits, - or _")
    return text


def allow_negative_values(parser: argparse.ArgumentParser) -> None:
    """argparse would take the value in `--start -1,2,90` for an option."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def add_name(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--name", type=_robot_name, help="which robot, when several are running")
