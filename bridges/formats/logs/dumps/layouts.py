"""The two layouts of a dump. Each cuts rows of numbers into turns."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bridges.formats.logs.dumps import columns
from bridges.formats.logs.dumps.table import WIDE, Table
from bridges.formats.logs.log import LogOptions
from protocol.errors import InputError
from protocol.messages.sensing import MAX_BEAMS

Rows = Iterable[tuple[int, list[float]]]  # each with its line's number
Skip = Callable[[int], None]  # is told of each bad line

_FEWEST_SAMPLES = 10  # in a turn; angles jitter, and may cross zero twice
_WRAP = math.pi / 2  # a step back by more than this begins a new turn
_MOST_EXTRA_COLUMNS = 4  # before or after the ranges, where no header tells
_SEAM_GAP = 0.15  # of the range; a full circle's first and last beams are neighbours, and differ by less


class Revolution(NamedTuple):
    stamp: float  # in the file's own unit; NaN if it has none
    angles: np.ndarray  # radians, the way that the file counts them
    ranges: np.ndarray  # metres


class Layout(ABC):
    description: str
    clockwise: bool  # as lidars count, where ROS counts the other way

    @abstractmethod
    def turns(self, rows: Rows, skip: Skip) -> Iterator[Revolution]: ...


def layout_of(table: Table, options: LogOptions) -> Layout:
    if len(table.rows[len(table.rows) // 2]) < WIDE:
        return SampleRows(table.names, table.rows, options)
    if grouping := _grouping(table.rows):
        return GroupedSampleRows(table.rows, *grouping, options)
    return TurnRows(table, options)


class SampleRows(Layout):
    """A row for each sample. A turn ends where the angle wraps."""

    def __init__(self, names: list[str], rows: list[list[float]], options: LogOptions) -> None:
        values = np.array(rows)
        self._columns = found = columns.sample_columns(names, values, options.columns)
        angles, ranges = values[:, found["angle"]], values[:, found["distance"]]
        if not np.isfinite(angles).any():
            raise InputError(f"column {found['angle'] + 1} holds no angles; name the columns with --columns")
        angle_unit = options.angle_unit or columns.angle_unit(names[found["angle"]], angles)
        range_unit = options.range_unit or columns.range_unit(names[found["distance"]], ranges)
        self._radians, self._metres = columns.ANGLE_UNITS[angle_unit], columns.RANGE_UNITS[range_unit]
        angles, self._width = angles[np.isfinite(angles)], values.shape[1]
        self._direction = -1 if np.sign(np.diff(angles)).sum() < 0 else 1
        self.clockwise = not (angle_unit == "rad" and angles.min() < 0)
        self.description = (
            f"angles in column {found['angle'] + 1} in {angle_unit},"
            f" distances in column {found['distance'] + 1} in {range_unit}"
        )

    def turns(self, rows: Rows, skip: Skip) -> Iterator[Revolution]:
        angle_at, range_at, time_at = (self._columns.get(role, -1) for role in ("angle", "distance", "time"))
        samples: list[tuple[float, float]] = []
        stamp, last = math.nan, -math.inf
        for number, row in rows:
            if len(row) != self._width or not abs(angle := row[angle_at] * self._radians) < 7:
                skip(number)
                continue
            # Some lidars give a sample with no return a wrong angle, so only returns can end a turn.
            if row[range_at] > 0:
                wrapped, last = self._direction * angle < last - _WRAP, self._direction * angle
                if wrapped and len(samples) >= _FEWEST_SAMPLES:
                    yield self._turn(stamp, samples)
                    samples = []
            if len(samples) == MAX_BEAMS:
                skip(number)
                continue
            samples.append((angle, row[range_at]))
            stamp = row[time_at] if time_at >= 0 else math.nan
        if len(samples) >= _FEWEST_SAMPLES:
            yield self._turn(stamp, samples)

    def _turn(self, stamp: float, samples: list[tuple[float, float]]) -> Revolution:
        angles, ranges = np.array(samples).T
        order = np.argsort(self._direction * angles, kind="stable")
        return Revolution(stamp, angles[order], ranges[order] * self._metres)


class GroupedSampleRows(SampleRows):
    """A row for each turn that lists its samples, as `[(quality, angle, distance), ...]`."""

    def __init__(self, rows: list[list[float]], lead: int, size: int, options: LogOptions) -> None:
        self._lead, self._size = lead, size
        super().__init__([""] * (size + lead), [row for _, row in self._ungrouped(enumerate(rows))], options)

    def turns(self, rows: Rows, skip: Skip) -> Iterator[Revolution]:
        return super().turns(self._ungrouped(rows), skip)

    def _ungrouped(self, rows: Rows) -> Rows:
        for number, row in rows:
            for start in range(self._lead, len(row) - self._size + 1, self._size):
                yield number, row[: self._lead] + row[start : start + self._size]


def _grouping(rows: list[list[float]]) -> tuple[int, int] | None:
    """How many fields come before the samples, and how many make one; None if the rows hold no angles."""
    rows = [_trimmed(row) for row in rows[len(rows) // 2 :][:5]]
    for size in (2, 3, 4):
        lead = len(rows[0]) % size
        for at in range(lead, lead + size):
            angles = [np.array(row[at::size]) for row in rows]
            if all(columns.is_angle(each) and np.mean(np.diff(each) > 0) > 0.9 for each in angles):
                return lead, size
    return None


class TurnRows(Layout):
    """A row of ranges for each turn, at even steps of angle."""

    def __init__(self, table: Table, options: LogOptions) -> None:
        # A separator that ends each line leaves an empty field.
        self._end = -1 if all(math.isnan(row[-1]) for row in table.rows) and not table.names[-1] else None
        rows, self._first_line = [row[: self._end] for row in table.rows], table.first_line
        self._header = _angles_in(rows[0]) if len(rows) > 1 and not any(table.names[1:]) else None
        rows = rows if self._header is None else rows[1:]
        self._span, self._time_at = _range_columns(table.names, rows, options.columns)
        self._timed = self._time_at is not None and math.isfinite(rows[0][self._time_at])
        ranges = [np.array(row[self._span]) for row in rows]
        self._fewest = max(_FEWEST_SAMPLES, int(0.8 * np.median([len(each) for each in ranges])))
        name = table.names[self._span][0] if table.names[self._span] else ""
        unit = options.range_unit or columns.range_unit(name, np.concatenate(ranges))
        self._metres, self.clockwise = columns.RANGE_UNITS[unit], unit != "m"
        self._first, self._view = self._field_of_view(table, ranges, options.field_of_view)
        self.description = f"a row for each turn of {math.degrees(abs(self._view)):.0f}°, distances in {unit}"

    def _field_of_view(self, table: Table, ranges: list[np.ndarray], given: float | None) -> tuple[float, float]:
        """The first beam's angle, and that from it to the last; a whole turn leaves one step out."""
        if given is not None:
            return 0.0 if given == math.tau else -given / 2, given
        stated = {name.rpartition(".")[2]: value for name, value in zip(table.names, table.rows[0], strict=False)}
        if abs(stated.get("angle_min", math.nan)) < 7 and abs(stated.get("angle_increment", math.nan)) < 1:
            return stated["angle_min"], stated["angle_increment"] * (len(ranges[0]) - 1)
        if self._header is not None:
            angles = self._header[-len(ranges[0]) :]
            radians = columns.ANGLE_UNITS[columns.angle_unit("", angles)]
            # Whole numbers from zero may be only the columns' numbers.
            if not (columns.is_counter(angles) and angles[0] in (0, 1)):
                return angles[0] * radians, (angles[-1] - angles[0]) * radians
        ends = np.array([(each[0], each[-1]) for each in ranges if len(each)])
        ends = ends[(np.isfinite(ends) & (ends > 0)).all(axis=1)]
        if len(ends) and np.median(np.ptp(ends, axis=1) / ends.max(axis=1)) > _SEAM_GAP:
            raise InputError("its rows do not look like whole turns; give the angle that each spans, as --fov 180")
        return 0.0, math.tau

    def turns(self, rows: Rows, skip: Skip) -> Iterator[Revolution]:
        for number, row in rows:
            if self._header is not None and number == self._first_line:
                continue
            ranges = np.array((row := row[: self._end])[self._span])
            if not self._fewest <= len(ranges) <= MAX_BEAMS or self._lacks_time(row):
                skip(number)
                continue
            angles = self._first + np.linspace(0, self._view, len(ranges), endpoint=self._view != math.tau)
            yield Revolution(row[self._time_at or 0] if self._timed else math.nan, angles, ranges * self._metres)

    def _lacks_time(self, row: list[float]) -> bool:
        return self._timed and not (-len(row) <= (at := self._time_at or 0) < len(row) and math.isfinite(row[at]))


def _trimmed(row: list[float]) -> list[float]:
    """Without the empty field after a separator that ends the line."""
    return row[:-1] if row and math.isnan(row[-1]) else row


def _angles_in(row: list[float]) -> np.ndarray | None:
    """The numbers of a header that gives each column's angle."""
    values = np.array([value for value in row if math.isfinite(value)])
    steps = np.diff(values)
    return values if steps.size and steps[0] and np.allclose(steps, steps.mean(), rtol=0.2, atol=0) else None


def _range_columns(
    names: list[str], rows: list[list[float]], given: tuple[str, ...] | None
) -> tuple[slice, int | None]:
    """The ranges' columns, and the time's."""
    if given is not None:
        if given.count("distance") != 1:
            raise InputError("--columns needs one distance, which stands for all the ranges of a row")
        start, after = given.index("distance"), len(given) - given.index("distance") - 1
        time_at = given.index("time") if "time" in given else None
        return slice(start, -after or None), time_at if time_at is None or time_at < start else time_at - len(given)
    # The ranges' names are a series, as r0, r1, r2.
    parts = [re.search(r"(\S*?)(\d+)(\D*)$", name) for name in names]
    stems = [found[1] + found[3] if found else "" for found in parts]
    series = [stem for stem in dict.fromkeys(stems) if stem and stems.count(stem) >= WIDE // 2]
    if series := [stem for stem in series if columns.role_of(stem) != "quality"]:
        start = stems.index(stem := max(series, key=lambda stem: columns.role_of(stem) == "distance"))
        clocks = [at for at, name in enumerate(names) if columns.role_of(name) == "time" and stems[at] != stem]
        numbers = [int(found[2]) for found, each in zip(parts, stems, strict=True) if found and each == stem]
        span = slice(start, start + len(numbers))
        if numbers[0] > numbers[-1]:
            span = slice(span.stop - 1, start - 1 if start else None, -1)
        return span, clocks[0] if clocks else None
    leading = _extra_columns(rows, range(_MOST_EXTRA_COLUMNS))
    trailing = _extra_columns(rows, range(-1, -1 - _MOST_EXTRA_COLUMNS, -1))
    clocks = [at for at in (*leading, *trailing) if columns.time_unit(np.array([row[at] for row in rows]))]
    return slice(len(leading), -len(trailing) or None), clocks[0] if clocks else None


def _extra_columns(rows: list[list[float]], order: range) -> list[int]:
    """Those at one end that are no ranges: words, a clock, a row number, or the count of the ranges."""
    extra = []
    for at in order:
        values = np.array([row[at] for row in rows])
        rising = len(rows) >= 10 and np.mean(np.diff(values) > 0) > 0.98
        counting = len(rows) >= 3 and np.ptp(values) > 0 and not values[0] % 1 and columns.is_counter(values)
        sizes = all(0 < len(row) - row[at] <= _MOST_EXTRA_COLUMNS and not row[at] % 1 for row in rows)
        if not (rising or counting or sizes or (values > 1e6).all() or (at == 0 and np.isnan(values).all())):
            break
        extra.append(at)
    return extra
