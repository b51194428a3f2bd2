"""A text dump as a log of scans. Its layout is found from its first lines."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bridges.formats.logs.dumps.columns import time_unit
from bridges.formats.logs.dumps.layouts import Revolution, Rows, layout_of
from bridges.formats.logs.dumps.table import Table
from bridges.formats.logs.lines import BadLines, Lines
from bridges.formats.logs.log import Log, LogOptions, Reading, describe_mount
from bridges.formats.logs.scans import find_no_return, mark_no_returns, unknown_qualities
from protocol.clock import SECOND
from protocol.errors import InputError
from protocol.geometry import IDENTITY
from protocol.messages import LidarScan

USUAL_RATE_HZ = 7.0  # for a file with no times: between an RPLIDAR A1's and an LD19's
_LONGEST_RANGE_M = 60.0  # 65535 mm is a code for no return
_MAX_STAMP_S = 9e9


class DumpLog(Log):
    def __init__(self, path: Path, table: Table, options: LogOptions) -> None:
        super().__init__(path)
        self._table, self._period = table, 1 / (options.scan_rate or USUAL_RATE_HZ)
        self.mount, self.upside_down = options.mount or IDENTITY, options.upside_down
        try:
            self._layout = layout_of(table, options)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        turns = list(self._layout.turns(enumerate(table.rows, table.first_line), lambda _: None))
        if not turns:
            raise InputError(f"{path}: no scans, with {self._layout.description}; --columns names the columns")
        self._time_unit = None if options.scan_rate else time_unit(np.array([turn.stamp for turn in turns]))
        self._no_return = min(find_no_return([turn.ranges for turn in turns]), _LONGEST_RANGE_M)
        self.scans = max(1, round(self._count_lines() * len(turns) / len(table.rows)))
        self._clockwise = self._layout.clockwise != self.upside_down
        self.facts = {
            "format": f"text, {self._layout.description}",
            "angles": f"{'clockwise' if self._clockwise else 'counter-clockwise'} (--upside-down mirrors the map)",
            "times": "from the file" if self._time_unit else f"{1 / self._period:g} scans a second (--scan-rate)",
            "odometry": "none",
            "mount": describe_mount(self.mount, self.upside_down),
        }

    def readings(self) -> Iterator[Reading]:
        lines, bad, seconds = Lines(self.path), BadLines(self), 0.0
        for turn in self._layout.turns(self._rows(lines, bad), bad.skip):
            lines.found_scan()
            stamp = turn.stamp * (self._time_unit or math.nan)
            seconds = stamp if abs(stamp) < _MAX_STAMP_S else seconds + self._period
            yield self._scan(turn, round(seconds * 1e6) * (SECOND // 10**6))
        bad.warn(lines.problem)

    def _rows(self, lines: Lines, bad: BadLines) -> Rows:
        """Lines with no digit in them, such as a repeated header or a script's last words, are no damage."""
        numbers = self._table.dialect.numbers
        for number, text in itertools.islice(lines, self._table.first_line - 1, None):
            row = numbers(text)
            if len(row) > 1 and not all(map(math.isnan, row)):
                yield number, row
            elif text.lstrip()[:1].isdigit():
                bad.skip(number)

    def _scan(self, turn: Revolution, time_ns: int) -> LidarScan:
        (x, y, yaw), count = self.mount, len(turn.ranges)
        angles = (yaw + (-turn.angles if self._clockwise else turn.angles) + math.pi) % math.tau - math.pi
        ranges = mark_no_returns(turn.ranges, self._no_return).astype(np.float32)
        # A dump does not say when its beams were measured; the survey finds that from the scans.
        offsets = np.zeros(count, np.float32)
        return LidarScan(
            time_ns, angles.astype(np.float32), ranges, unknown_qualities(count), offsets, self._no_return, x, y
        )

    def _count_lines(self) -> int:
        lines, count = Lines(self.path), 0
        for count, text in lines:  # noqa: B007
            if lines.wants_scan and len(self._table.dialect.fields(text)) > 1:
                lines.found_scan()
        return count - self._table.first_line + 1
