"""The map in square tiles, so that a viewer is sent only those that look different since it last asked."""

from itertools import product

import msgspec
import numpy as np

from procs.services.dashboard.rasters import run_lengths
from protocol.grid import DRAWN, FREE, OCCUPIED, GridMirror
from protocol.messages import GridUpdate

TILE = 64
UNKNOWN_KIND, FREE_KIND, OCCUPIED_KIND, DRAWN_KIND = range(4)
KIND_BITS = 2

Key = tuple[int, int]
Box = tuple[int, int, int, int]  # first column and row, and those after the last


class Tile(msgspec.Struct, frozen=True):
    revision: int
    encoded: msgspec.Raw
    known: Box | None
    free_cells: int = 0


class Tiles:
    """Tiles are encoded when somebody asks, so an unwatched map costs only its mirror."""

    def __init__(self) -> None:
        self.mirror = GridMirror()
        self._tiles: dict[Key, Tile] = {}  # in order of revision
        self._stale: set[Key] = set()
        self._revision = 0
        self._known: Box | None = None

    def apply(self, update: GridUpdate) -> None:
        if not self.mirror.apply(update):
            return
        rows, columns = update.cells.shape
        if update.complete:
            self._stale = set(self._tiles)
        self._stale.update(product(_span(update.column, columns), _span(update.row, rows)))

    def refresh(self, limit: int) -> None:
        """Encodes up to this many of the tiles that updates have touched."""
        before = self._revision
        for _ in range(min(limit, len(self._stale))):
            self._encode(self._stale.pop())
        if self._revision != before:
            boxes = np.array([tile.known for tile in self._tiles.values() if tile.known]).reshape(-1, 4)
            self._known = (*boxes[:, :2].min(0).tolist(), *boxes[:, 2:].max(0).tolist()) if len(boxes) else None

    def since(self, revision: int, limit: int) -> tuple[list[msgspec.Raw], int]:
        """Some tiles that are newer than `revision`, and the revision that they bring a viewer up to."""
        if revision == self._revision:
            return [], revision
        newer = [tile for tile in self._tiles.values() if tile.revision > revision][:limit]
        return [tile.encoded for tile in newer], newer[-1].revision

    @property
    def bounds(self) -> list[float] | None:
        """Left, bottom, right and top of what is known, in metres."""
        return [round(edge * self.mirror.resolution, 3) for edge in self._known] if self._known else None

    @property
    def floor_m2(self) -> float:
        return round(sum(tile.free_cells for tile in self._tiles.values()) * self.mirror.resolution**2, 2)

    def _encode(self, key: Key) -> None:
        kinds = self._kinds(key)
        old = self._tiles.get(key)
        if old is None and not kinds.any():
            return
        encoded = msgspec.Raw(msgspec.json.encode([*key, run_lengths(kinds, KIND_BITS)]))
        if old is None or old.encoded != encoded:
            self._revision += 1
            self._tiles.pop(key, None)
            self._tiles[key] = Tile(self._revision, encoded, _known_box(key, kinds), int((kinds == FREE_KIND).sum()))

    def _kinds(self, key: Key) -> np.ndarray:
        column, row = key[0] * TILE - self.mirror.column, key[1] * TILE - self.mirror.row
        cells = self.mirror.cells[max(row, 0) : max(row + TILE, 0), max(column, 0) : max(column + TILE, 0)]
        kinds = np.full((TILE, TILE), UNKNOWN_KIND, np.uint8)
        inside = kinds[max(-row, 0) :, max(-column, 0) :][: cells.shape[0], : cells.shape[1]]
        if cells.size:
            inside[cells <= FREE] = FREE_KIND
            inside[cells >= OCCUPIED] = OCCUPIED_KIND
            inside[cells == DRAWN] = DRAWN_KIND
        return kinds


def _span(first: int, length: int) -> range:
    return range(first // TILE, (first + length - 1) // TILE + 1)


def _known_box(key: Key, kinds: np.ndarray) -> Box | None:
    columns, rows = np.flatnonzero(kinds.any(0)) + key[0] * TILE, np.flatnonzero(kinds.any(1)) + key[1] * TILE
    return (int(columns[0]), int(rows[0]), int(columns[-1]) + 1, int(rows[-1]) + 1) if rows.size else None
