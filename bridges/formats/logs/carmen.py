"""CARMEN logs. A quick first pass finds the kind of scan, the mount and the mark for no return.

The second streams or, for a log of modest size, takes the lines that the first has kept.
"""

import contextlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bridges.formats.logs.carmen_lines import PARSERS, LaserLine
from bridges.formats.logs.lines import BadLines, Lines
from bridges.formats.logs.log import Log, LogOptions, Reading, describe_mount, inventory
from bridges.formats.logs.scans import (
    Sample,
    beam_offsets,
    bearings,
    find_no_return,
    mark_no_returns,
    unknown_qualities,
)
from protocol.errors import InputError
from protocol.geometry import IDENTITY, Transform, between, compose, invert
from protocol.messages import LidarScan, WheelState

_MOST_KINDS = 100
_MOST_KEPT_BYTES, _LINE_BYTES = 24 * 2**20, 160  # of lines; the second is Python's own for each
_MOUNT_SPREAD = 0.02
_LONGEST_MOUNT_M = 2.0
_KIND = re.compile(r"\s*(?:(#|$)|([A-Za-z][\w-]{2,31})(?:\s|$))")
_COMMENT, _UNREADABLE = "comment", "unreadable line"
_STANDARD_KINDS = {
    *(_COMMENT, "PARAM", "SYNC", "ODOM", "TRUEPOS", "FLASER", "RLASER", "SONAR", "BUMPER", "IMU", "NMEAGGA", "NMEARMC"),
    *(f"{name}{number}" for name in ("LASER", "RAWLASER", "ROBOTLASER") for number in range(6)),
    *("NMEA-GGA", "NMEA-RMC", "REMISSIONFLASER", "POSITIONLASER", "SCANMARK", "VECTORMOVE", "ROBOTVELOCITY"),
}


def _kind_of(line: str) -> str:
    if (name := line[:12].partition(" ")[0]) in _STANDARD_KINDS:
        return name
    if (match := _KIND.match(line)) is None:
        return _UNREADABLE
    return match[2].upper() if match[2] else _COMMENT


def is_carmen(line: str) -> bool:
    return _kind_of(line) in PARSERS or line.startswith(("PARAM ", "ODOM ", "RAWLASER"))


class CarmenLog(Log):
    def __init__(self, path: Path, options: LogOptions) -> None:
        super().__init__(path)
        self.upside_down = options.upside_down
        self._stated_offset = 0.0
        samples = self._survey()
        self._kinds = set(samples)
        lines = [line for sample in samples.values() for line in sample]
        self._no_return = find_no_return([line.ranges for line in lines])
        self.mount = options.mount or self._find_mount(lines)
        # Some converters fill in only the laser's pose, or neither.
        self._from_laser = len({line.robot for line in lines}) == 1
        self._odometry = options.odometry and len({(line.robot, line.laser) for line in lines}) > 1
        self.facts = {
            "format": f"CARMEN {' and '.join(samples)}",
            "odometry": "from the scan lines" if self._odometry else "none",
            "mount": describe_mount(self.mount, self.upside_down),
            "no return": f"from {min(self._no_return, max(line.range_max for line in lines)):g} m",
        }

    def readings(self) -> Iterator[Reading]:
        # Imported here because it loads numba, which a file that is refused should not wait for.
        from bridges.formats.logs.decimals import numbers_in

        lines, bad = Lines(self.path), BadLines(self)
        for number, kind, text in self._kept or ((number, _kind_of(text), text) for number, text in lines):
            if kind in self._kinds:
                try:
                    line = PARSERS[kind](text, numbers_in)
                except ValueError:
                    bad.skip(number)
                    continue
                lines.found_scan()
                if self._odometry:
                    pose = compose(line.laser, invert(self.mount)) if self._from_laser else line.robot
                    yield WheelState(line.time_ns, *pose)
                yield self._scan(line)
            elif kind not in self._other_kinds:
                bad.skip(number)
        bad.warn(lines.problem)

    def _scan(self, line: LaserLine) -> LidarScan:
        count, limit = len(line.ranges), min(self._no_return, line.range_max)
        x, y, yaw = self.mount
        angles = bearings(count, line.first_angle, line.step, yaw, self.upside_down)
        ranges = mark_no_returns(line.ranges, limit)
        return LidarScan(line.time_ns, angles, ranges, unknown_qualities(count), beam_offsets(count), limit, x, y)

    def _survey(self) -> dict[str, list[LaserLine]]:
        """A sample of each kind of scan line that is to be used."""
        kinds: Counter[str] = Counter()
        samples: dict[str, Sample[str]] = defaultdict(Sample)
        first: dict[str, int] = {}
        last: dict[str, int] = {}
        lines, kept, room = Lines(self.path), [], _MOST_KEPT_BYTES
        for number, text in lines:
            kind = _kind_of(text)
            if (kind in PARSERS or kind not in _STANDARD_KINDS) and (room := room - len(text) - _LINE_BYTES) >= 0:
                kept.append((number, kind, text))
            kinds[kind if kind in kinds or kind in PARSERS or len(kinds) < _MOST_KINDS else _UNREADABLE] += 1
            if kind in PARSERS:
                samples[kind].offer(text)
                first.setdefault(kind, number)
                last[kind] = number
                if lines.wants_scan and _parse_all(kind, [text]):
                    lines.found_scan()
            elif kind == "PARAM" and len(words := text.split()) > 2 and words[1] == "robot_frontlaser_offset":
                with contextlib.suppress(ValueError):
                    self._stated_offset = offset if abs(offset := float(words[2])) < _LONGEST_MOUNT_M else 0.0
        self._kept = kept if room >= 0 and lines.problem is None else []
        # CARMEN modules define messages of their own, so a name that keeps coming is no damage.
        self._other_kinds = _STANDARD_KINDS | {kind for kind, count in kinds.items() if count >= 20} - {_UNREADABLE}
        parsed = {kind: found for kind in PARSERS if (found := _parse_all(kind, samples[kind].items))}
        if not parsed:
            raise InputError(self._no_scans(kinds, first, lines.problem))
        # Many logs hold each scan twice, once in either format. ROBOTLASER1 says more, if it is as complete.
        if len(parsed) == 2 and max(first.values()) <= min(last.values()) + 1:
            del parsed["FLASER" if kinds["ROBOTLASER1"] >= 0.9 * kinds["FLASER"] else "ROBOTLASER1"]
        self.scans = sum(kinds[kind] for kind in parsed)
        return parsed

    def _no_scans(self, kinds: Counter[str], first: dict[str, int], problem: str | None) -> str:
        message = f"{self.path}: no scans. A CARMEN log has FLASER or ROBOTLASER1 lines; this holds {inventory(kinds)}"
        if not kinds.keys() & _STANDARD_KINDS - {_COMMENT}:
            message += ". Nor is it a table of angles and distances, or a capture of a known lidar (see --lidar)"
        if first:
            message += f". Its scan lines, from line {min(first.values())}, do not have the fields of their kind"
        return message + (f"; {problem}" if problem else "")

    def _find_mount(self, lines: list[LaserLine]) -> Transform:
        """In a raw log the laser's pose is the robot's and the mount; in a corrected log the two drift apart."""
        mounts = np.array([between(line.robot, line.laser) for line in lines])
        middle = mounts[np.argsort(mounts[:, 0])[len(mounts) // 2]]
        spread = np.abs([between(tuple(middle), tuple(mount)) for mount in mounts]).max(axis=1)
        if np.percentile(spread, 90) < _MOUNT_SPREAD and np.hypot(*middle[:2]) < _LONGEST_MOUNT_M:
            x, y, yaw = (round(float(value), 4) + 0.0 for value in middle)
            if (x, y, yaw) != IDENTITY:
                return x, y, yaw
        return self._stated_offset, 0.0, 0.0


def _parse_all(kind: str, texts: list[str]) -> list[LaserLine]:
    parsed = []
    for text in texts:
        with contextlib.suppress(ValueError):
            parsed.append(PARSERS[kind](text))
    return parsed
