"""What a dump's columns hold and in which units, from their names or else their values.

Each function raises `InputError` with the option to give, where the file allows two readings.
"""

import math
import re
import unicodedata

import numpy as np

from protocol.errors import InputError

RANGE_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
ANGLE_UNITS = {"deg": math.pi / 180, "rad": 1.0, "centideg": math.pi / 18000}
ROLES = ("angle", "distance", "quality", "time", "skip")
_NAMES = {  # the first that fits counts
    "time": r"time.*|.*stamp|t|ts|millis|micros|sec(ond)?s?|date.*|zeit|elapsed",
    "quality": r"qual.*|q|intens.*|confidence|strength|signal|rssi",
    "angle": r"ang(le|les|ulo|olo)?|theta|bearing|azimuth|deg(rees?)?|rad(ians?)?|winkel|phi",
    "distance": r"dist.*|ranges?|r|d|rho|radius|abstand|entfernung|mm|cm",
}
_UNIT_WORDS = {
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "deg": r"deg(rees?)?|°",
    "rad": r"rad(ians?)?",
}
# The median range in a building is between 0.25 and 6 m, and no cheap lidar reaches 40 m.
_MOST_METRES, _LEAST_MILLIMETRES, _MOST_CENTIMETRES, _FURTHEST_CENTIMETRES = 20, 250, 600, 4000
_TIME_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_SHORTEST_PERIOD_S, _LONGEST_PERIOD_S = 0.005, 5.0
_CIRCLES = (math.tau, 360, 36_000)
_STEADY_SHARE = 0.8  # of an angle's steps, which are small and go one way


def words_of(name: str) -> list[str]:
    name = "".join(part for part in unicodedata.normalize("NFKD", name) if not unicodedata.combining(part))
    return re.findall(r"[a-z]+|°", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def role_of(name: str) -> str | None:
    words = words_of(name)
    return next((role for role, names in _NAMES.items() if any(re.fullmatch(names, word) for word in words)), None)


def unit_of(name: str, units: dict[str, float]) -> str | None:
    words = words_of(name)
    named = (unit for unit, names in _UNIT_WORDS.items() if any(re.fullmatch(names, word) for word in words))
    return next((unit for unit in named if unit in units), None)


def sample_columns(names: list[str], values: np.ndarray, given: tuple[str, ...] | None) -> dict[str, int]:
    """The column of the angle and the distance, and of the quality and the time if there are any."""
    if given is not None:
        if len(given) > values.shape[1] or given.count("angle") != 1 or given.count("distance") != 1:
            raise InputError(f"--columns needs one angle and one distance, among the {values.shape[1]} columns")
        return {role: column for column, role in enumerate(given) if role != "skip"}
    numeric = [column for column in range(values.shape[1]) if np.isfinite(values[:, column]).mean() > 0.2]
    columns: dict[str, int] = {}
    for column in numeric:
        if role := role_of(names[column]):
            columns.setdefault(role, column)
    rest = {column: values[np.isfinite(values[:, column]), column] for column in numeric}
    rest = {column: each for column, each in rest.items() if column not in columns.values()}
    if "angle" not in columns:
        ramps = [column for column, each in rest.items() if is_angle(each)]
        circles = [column for column in ramps if np.isclose(np.ptp(rest[column]), _CIRCLES, rtol=0.05).any()]
        columns["angle"] = _only("angle", circles or ramps, values)
        del rest[columns["angle"]]
    rising = [column for column, each in rest.items() if _never_falls(each)]
    if clocks := [column for column in rising if (np.diff(rest[column]) != 1).any() and not any(names)]:
        columns.setdefault("time", max(clocks, key=lambda column: len(np.unique(rest[column]))))
    if "distance" not in columns:
        varied = [column for column, each in rest.items() if column not in rising and len(np.unique(each)) > 2]
        # A quality is a byte.
        unlike_quality = [column for column in varied if rest[column].max() > 255 or (rest[column] % 1).any()]
        columns["distance"] = _only("distance", unlike_quality or varied, values)
    return columns


def _only(role: str, candidates: list[int], values: np.ndarray) -> int:
    if len(candidates) == 1:
        return candidates[0]
    found = f"columns {' and '.join(str(column + 1) for column in candidates)} could each be" if candidates else ""
    example = ",".join(["skip"] * (values.shape[1] - 2) + ["angle", "distance"])
    raise InputError(f"{found or 'no column looks like'} the {role}; name the columns in order, as --columns {example}")


def is_angle(values: np.ndarray) -> bool:
    """Whether they go round in small steps, as a saw tooth or one ramp."""
    steps, span = np.diff(values), np.ptp(values) if len(values) else 0
    if len(steps) < 5 or not 1 < span < 37_000 or (is_counter(values) and span > 360):
        return False
    steps = steps * np.sign(np.median(steps))
    if np.mean((steps > 0) & (steps < span / 10)) < _STEADY_SHARE:
        return False
    return bool(steps.min() < -span / 2 or (np.abs(values).max() <= 361 and len(values) < 4000))


def is_counter(values: np.ndarray) -> bool:
    return bool(np.isin(np.diff(values), (0, 1)).all())


def _never_falls(values: np.ndarray) -> bool:
    return bool(np.mean(np.diff(values) < 0) < 0.001)


def angle_unit(name: str, angles: np.ndarray) -> str:
    if unit := unit_of(name, ANGLE_UNITS):
        return unit
    largest = float(np.quantile(np.abs(angles[np.isfinite(angles)]), 0.99))
    if 400 < largest < 10_000 or largest > 37_000:
        raise InputError(f"angles of up to {largest:g} are neither degrees nor radians; give --angle-unit or --columns")
    return "rad" if largest < 7 else "deg" if largest <= 400 else "centideg"


def range_unit(name: str, ranges: np.ndarray) -> str:
    if unit := unit_of(name, RANGE_UNITS):
        return unit
    ranges = ranges[np.isfinite(ranges) & (ranges > 0)]
    median, far = np.quantile(ranges, (0.5, 0.99)) if ranges.size else (0, 0)
    if median < _MOST_METRES:
        if len(np.unique(ranges[(ranges > 100) & (ranges < 1000)])) > 10:
            raise InputError(
                f"distances such as {median:.3f} stand beside others of some hundreds;"
                " save the file without thousands separators, or give --range-unit"
            )
        return "m"
    quarters = (ranges % 0.5).any() and not (ranges % 0.25).any()  # an RPLIDAR counts in quarters of a millimetre
    if median > _MOST_CENTIMETRES or far > _FURTHEST_CENTIMETRES or quarters:
        return "mm"
    if median < _LEAST_MILLIMETRES:
        return "cm"
    raise InputError(
        f"a typical distance of {median:g} could be in mm or in cm; give --range-unit mm or --range-unit cm"
    )


def time_unit(stamps: np.ndarray) -> float | None:
    """Seconds for each count, from the stamps of successive turns. None if they cannot be a lidar's times."""
    steps = np.diff(stamps[np.isfinite(stamps)])
    if not steps.size or np.mean(steps > 0) < 0.7 or is_counter(stamps):
        return None
    period = float(np.median(steps))
    return next((unit for unit in _TIME_UNITS if _SHORTEST_PERIOD_S <= period * unit < _LONGEST_PERIOD_S), None)
