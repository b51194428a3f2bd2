"""Lines of text as rows of numbers, however the fields are separated, quoted or labelled."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

WIDE = 30  # fields; a row with more holds a whole turn
_PROBE_CHARS = 30_000  # on which each dialect is tried
_SEPARATORS = ("\t", ";", "|", ",", " ")
_PLAIN = str.maketrans({**dict.fromkeys("()[]{}"), "\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None})
_LABELLED = re.compile(r"([A-Za-z][A-Za-z_]*(?: ?[(\[]\w+[)\]])?)['\"]?\s*[:=]\s*([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)")
_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*\d)\s*(mm|cm|m|°|deg|rad|ms|s)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_GROUPED_BY_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_CLOCK = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.' ]*\d,(\d{1,2}|\d{4,})(\D.*)?|[-+]?0,\d+")


@dataclass(frozen=True)
class Dialect:
    separator: str | None  # None for fields that carry their names, as in `theta: 1.5 Dist: 320`
    decimal_comma: bool = False

    def fields(self, line: str) -> list[str]:
        if self.separator is None:
            return [value for _, value in _LABELLED.findall(line)]
        return self.split(line.translate(_PLAIN))

    def split(self, line: str) -> list[str]:
        line = line.strip("\r\n")
        if '"' in line:
            try:
                return next(csv.reader([line], delimiter=self.separator or ",", skipinitialspace=True))
            except csv.Error:
                return []
        return line.split() if self.separator == " " else line.split(self.separator)

    def numbers(self, line: str) -> list[float]:
        """NaN for each field that is no number."""
        fields = self.fields(line)
        if not self.decimal_comma:
            try:
                return list(map(float, fields))
            except ValueError:
                pass
        return [self._number(field.strip().strip("'")) for field in fields]

    def _number(self, field: str) -> float:
        field = field if field.isascii() else unicodedata.normalize("NFKC", field)
        if clock := _CLOCK.search(field):
            return _seconds(field, clock)
        if found := _WITH_UNIT.fullmatch(field):
            field = found[1].replace("'", "").replace(" ", "")
        if self.decimal_comma:
            field = (
                field.replace(".", "").replace(",", ".")
                if _GROUPED_BY_POINTS.fullmatch(field)
                else field.replace(",", ".")
            )
        elif _GROUPED.fullmatch(field):
            field = field.replace(",", "")
        try:
            return float(field)
        except ValueError:
            return math.nan


@dataclass(frozen=True)
class Table:
    """The first rows of a dump. `names` has the header's text for each column, with any unit that its values carry."""

    dialect: Dialect
    names: list[str]
    first_line: int  # the number of the first line of data
    rows: list[list[float]]


def find_table(lines: list[tuple[int, str]]) -> Table | None:
    """None unless most of these numbered lines are rows of numbers."""
    lines = [(number, text) for number, text in lines if text.strip(' \t\r\n,;"')]
    texts = [text for _, text in lines if not text.lstrip().startswith("#")]
    probes = texts[:: 1 + max(len(texts) // 100, sum(map(len, texts)) // _PROBE_CHARS)]
    dialects = [Dialect(None), *(_dialect(separator, probes) for separator in _SEPARATORS)]
    dialect = max(dialects, key=lambda each: _merit(each, probes))
    rows = [(number, text, row) for number, text in lines if _count(row := dialect.numbers(text)) >= 2]
    if not rows or 2 * len(rows) < len(texts) - 20 or (len(rows) < 20 and max(len(row) for *_, row in rows) < WIDE):
        return None
    width, numbers = Counter((len(row), _count(row)) for *_, row in rows).most_common(1)[0][0]
    is_data: Callable[[list[float]], bool] = (
        (lambda row: 2 * _count(row) >= numbers) if width >= WIDE else lambda row: len(row) == width
    )
    rows = [each for each in rows if is_data(each[2]) and not each[1].lstrip().startswith("#")]
    if not rows:
        return None
    above = [text for number, text in lines if number < rows[0][0]]
    return Table(dialect, _names(dialect, above, rows[0][1]), rows[0][0], [row for *_, row in rows])


def _dialect(separator: str, texts: list[str]) -> Dialect:
    fields = [field.strip() for text in texts for field in Dialect(separator).fields(text)]
    commas = sum("," in field for field in fields)
    plainly_decimal = sum(bool(_DECIMAL_COMMA.fullmatch(field)) for field in fields)
    # Three digits after a comma may be thousands, but not in a file that has no decimal point either.
    no_points = commas > 0 and separator != "," and not any("." in field for field in fields)
    return Dialect(separator, no_points or 4 * plainly_decimal > commas)


def _merit(dialect: Dialect, texts: list[str]) -> tuple[bool, float]:
    """Whether it finds numbers in most lines, and the share of its fields that are numbers."""
    rows = [row for text in texts if _count(row := dialect.numbers(text)) >= 2]
    return 2 * len(rows) >= len(texts), round(sum(map(_count, rows)) / max(1, sum(map(len, rows))), 1)


def _count(row: list[float]) -> int:
    return sum(value == value for value in row)


def _names(dialect: Dialect, above: list[str], first: str) -> list[str]:
    if dialect.separator is None:
        return [name for name, _ in _LABELLED.findall(first)]
    fields = dialect.fields(first)
    names = [""] * len(fields)
    for text in reversed(above[-3:]):  # a row of units may stand under the names
        text = text.strip("\ufeff\r\n").lstrip("#%/ ")
        header = dialect.split(re.sub(r" +(?=[(\[])", "", text))
        if len(header) == len(fields) or len(header) == len(fields) - 1 and not fields[-1].strip():
            names = [f"{upper} {lower}".strip() for upper, lower in zip([*header, ""], names, strict=False)]
    units = [found[2] or "" if (found := _WITH_UNIT.fullmatch(field.strip())) else "" for field in fields]
    return [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=True)]


def _seconds(field: str, clock: re.Match[str]) -> float:
    """Of a date with a time, or else of the time of day."""
    try:
        moment = datetime.fromisoformat(field)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
