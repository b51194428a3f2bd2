"""Rooms and coverage as the page gets them: run-length encoded, and only once for each message."""

from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
import numpy as np

from procs.services.dashboard import schemas
from protocol import messages as m
from protocol.client import Json

Source = TypeVar("Source")

TO_DO, DONE = 1, 2  # cells of `Coverage`
LABEL_BITS = 8
_NULL = msgspec.Raw(b"null")


class EncodedParts:
    """A cache of JSON, for the parts of a frame that are large and seldom change."""

    def __init__(self) -> None:
        self._cache: dict[str, tuple[Any, msgspec.Raw]] = {}

    def get(self, name: str, source: Source | None, describe: Callable[[Source], Any]) -> msgspec.Raw:
        if source is None:
            return _NULL
        if name not in self._cache or self._cache[name][0] is not source:
            self._cache[name] = source, msgspec.Raw(msgspec.json.encode(describe(source)))
        return self._cache[name][1]


def run_lengths(values: np.ndarray, value_bits: int) -> list[int]:
    """Each run's length, shifted left by `value_bits`, plus its value. Rows go from the top down."""
    flat = values[::-1].ravel()
    if not flat.size:
        return []
    starts = np.concatenate([[0], np.flatnonzero(flat[1:] != flat[:-1]) + 1])
    return list(((np.diff(starts, append=flat.size) << value_bits) + flat[starts]).tolist())


def describe_rooms(room_map: m.RoomMap) -> Json:
    return {"list": room_map.rooms, "raster": _raster(room_map, room_map.labels)}


def describe_coverage(coverage: m.Coverage) -> Json:
    return {"progress": cover_progress(coverage), "raster": _raster(coverage, coverage.cells)}


def cover_progress(coverage: m.Coverage | None) -> schemas.CoverageReply:
    if coverage is None:
        return schemas.CoverageReply(0.0, 0.0)
    done, to_do = (int(np.count_nonzero(coverage.cells == value)) * coverage.resolution**2 for value in (DONE, TO_DO))
    return schemas.CoverageReply(round(done, 2), round(done + to_do, 2))


def _raster(placed: m.RoomMap | m.Coverage, values: np.ndarray) -> Json:
    height, width = values.shape
    place = {"resolution": placed.resolution, "column": placed.column, "row": placed.row}
    return place | {"width": width, "height": height, "runs": run_lengths(values, LABEL_BITS)}
