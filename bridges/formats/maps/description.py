"""The YAML half of a ROS map."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from protocol.config.text import read_text
from protocol.errors import InputError
from protocol.geometry import Transform

MAX_YAML_BYTES = 64 * 1024
MAX_YAML_DEPTH = 8
MAX_ORIGIN_M = 10_000
MIN_RESOLUTION, MAX_RESOLUTION = 0.001, 1.0
FREE_THRESH, OCCUPIED_THRESH = 0.196, 0.65
MODES = ("trinary", "scale", "raw")
CHECKSUM_COMMENT = "# cells as measured, crc32 "
_CHECKSUM = re.compile(CHECKSUM_COMMENT + "([0-9a-f]{8})")
_TRUTH = {"1": True, "true": True, "yes": True, "on": True, "0": False, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Description:
    image: str
    resolution: float
    origin: Transform
    negate: bool
    free_thresh: float
    occupied_thresh: float
    mode: str
    checksum: str = ""  # of the cells as Tandem measured them


def read_description(path: Path) -> Description:
    text = read_text(path, MAX_YAML_BYTES)
    try:
        checksum = _CHECKSUM.search(text)
        return replace(_describe(_parse(text)), checksum=checksum[1] if checksum else "")
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    """Only nodes are built, never objects: a tag runs nothing and an alias is not expanded."""
    import yaml

    text = text.replace("\t", " ")
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_YAML_DEPTH:
                raise ValueError(f"nested deeper than the limit of {MAX_YAML_DEPTH} levels")
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise ValueError(f"{line}not valid YAML: {error.problem}") from None
    except yaml.YAMLError:
        raise ValueError("not text; give the map's .yaml file") from None
    if not isinstance(root, yaml.MappingNode):
        raise ValueError("not a ROS map: expected lines such as `image: map.pgm` and `resolution: 0.05`")
    fields: dict[str, Any] = {}
    for key, node in root.value:
        name = key.value.strip().lower() if isinstance(key.value, str) else ""
        if name in fields:
            raise ValueError(f"line {key.start_mark.line + 1}: {name:.40} is given twice")
        fields[name] = [item.value for item in node.value] if isinstance(node, yaml.SequenceNode) else node.value
    return fields


def _describe(fields: dict[str, Any]) -> Description:
    if missing := [key for key in ("image", "resolution", "origin") if not fields.get(key)]:
        raise ValueError(f"not a whole ROS map: it has no {' and no '.join(missing)}")
    origin = fields["origin"]
    if not isinstance(origin, list) or len(origin) not in (2, 3):
        raise ValueError("origin must be [x, y, yaw], with points for decimals")
    x, y = (_number("origin", value, -MAX_ORIGIN_M, MAX_ORIGIN_M) for value in origin[:2])
    # ROS 1's map_saver writes a yaw of nan or -nan when the map's quaternion was left at zero.
    has_yaw = len(origin) == 3 and _text("origin", origin[2]).lower().lstrip("-.") != "nan"
    yaw = _number("origin's yaw, in radians,", origin[2], -2 * math.tau, 2 * math.tau) if has_yaw else 0.0
    free = _number("free_thresh", fields.get("free_thresh", str(FREE_THRESH)), 0, 1)
    occupied = _number("occupied_thresh", fields.get("occupied_thresh", str(OCCUPIED_THRESH)), 0, 1)
    if free > occupied:
        raise ValueError("free_thresh must not be above occupied_thresh")
    negate = _text("negate", fields.get("negate", "0")).lower().removesuffix(".0")
    if negate not in _TRUTH:
        raise ValueError(f"negate is {negate!r:.40}, but must be 0 or 1")
    if (mode := _text("mode", fields.get("mode") or "trinary").lower()) not in MODES:
        raise ValueError(f"mode is {mode!r:.40}, but must be one of {', '.join(MODES)}")
    resolution = _number("resolution", fields["resolution"], MIN_RESOLUTION, MAX_RESOLUTION)
    return Description(_text("image", fields["image"]), resolution, (x, y, yaw), _TRUTH[negate], free, occupied, mode)


def _text(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{key} must be a single value, not a list or a table")
    return value.strip()


def _number(key: str, value: object, low: float, high: float) -> float:
    text = _text(key, value)
    try:
        number = float(text.replace("\u2212", "-"))
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        raise ValueError(f"{key} is {text!r:.40}, but must be a number from {low:g} to {high:g}")
    return number
