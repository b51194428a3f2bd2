"""The JSON lines of Waveshare's WAVE ROVER and UGV boards, with their "General" or their "ROS" firmware."""

import json
from collections import Counter
from typing import Any, NamedTuple

from bridges.devices.transport.framing import LineSplitter

BAUD = 115200
WHEEL_SPEEDS, WHEEL_DUTIES, ASK, STREAM, TIMEOUT, INTERVAL, ECHO, FEEDBACK = 1, 11, 130, 131, 136, 142, 143, 1001
FULL_PWM = 255
TOP_SPEED = 2.0  # m/s; the board ignores a faster command, and keeps the one before
LARGEST_VALUE = 2**31


class Feedback(NamedTuple):
    """Only the ROS firmware gives `odometers`, in whole centimetres. Only the General one gives `yaw_deg`."""

    speeds: tuple[float, float]
    volts: float
    odometers: tuple[float, float] | None = None
    yaw_deg: float | None = None


def encode(kind: int, **values: object) -> bytes:
    return json.dumps({"T": kind, **values}, separators=(",", ":")).encode() + b"\n"


def wheel_speeds(left: float, right: float) -> bytes:
    left, right = (round(max(-TOP_SPEED, min(TOP_SPEED, speed)), 3) + 0.0 for speed in (left, right))
    return encode(WHEEL_SPEEDS, L=left, R=right)


def wheel_duties(left: float, right: float) -> bytes:
    return encode(WHEEL_DUTIES, L=round(left * FULL_PWM), R=round(right * FULL_PWM))


def decode(line: bytes) -> dict[str, Any]:
    """The numbers of a line's last object, which may be glued to the fragment of another."""
    try:
        fields = json.loads(line[max(line.rfind(b"{"), 0) :].decode())
    except (ValueError, RecursionError):
        return {}
    items = fields.items() if isinstance(fields, dict) else ()
    return {key: value for key, value in items if type(value) in (int, float) and abs(value) <= LARGEST_VALUE}


class FeedbackParser:
    """Skips the start-up text and echoed commands."""

    def __init__(self, counts: Counter[str]) -> None:
        self._lines, self._counts = LineSplitter(), counts

    @property
    def pending(self) -> bytes:
        return self._lines.pending

    def feed(self, data: bytes) -> list[Feedback]:
        found = []
        for line in self._lines.feed(data):
            match fields := decode(line):
                case {"T": 1001, "L": left, "R": right, "v": centivolts, "odl": first, "odr": second}:
                    found.append(Feedback((left, right), centivolts / 100, (first, second)))
                case {"T": 1001, "L": left, "R": right, "v": volts} if not fields.keys() & {"odl", "odr", "ax"}:
                    found.append(Feedback((left, right), volts, yaw_deg=fields.get("y")))
                case _ if b"1001" in line:
                    self._counts["base_bad_lines"] += 1
        return found


def is_waveshare(data: bytes) -> bool:
    return bool(FeedbackParser(Counter()).feed(data))
