"""Room segmentation: clear the furniture away, close the doorways, and take the pieces of floor that remain."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from bridges.formats.site.room_anchors import MAX_ROOMS
from procs.nodes.planner.rooms.doorways import Kind, find_doorways, line_cells
from procs.nodes.planner.rooms.furniture import fill_to_the_walls, without_free_standing

SMALLEST_ROOM_M2 = 1.8
_ROOM_PER_DOORWAY = {Kind.DOOR: 0, Kind.OPENING: 1, Kind.ARCH: 6}  # least area, in squares of the doorway's width
_SMALLEST_PART_M2 = 0.25  # that a person can split off
_MERGE_REACH = 0.5  # m: a point of a merge that has left the floor goes to the nearest room within this
_RESOLUTION, _MOST_CELLS = 0.05, 4_000_000
_SLIVER = 0.2  # m: narrower floor is a beam through a crack, or a slot behind furniture

CellPair = Sequence[Sequence[float]]  # two of (row, column)


def segment(
    floor: np.ndarray, resolution: float, splits: Sequence[CellPair] = (), merges: Sequence[CellPair] = ()
) -> np.ndarray:
    """A uint8 label for each cell, from 1 for the largest room, and 0 for none. Rooms include their furniture."""
    labels = np.zeros(floor.shape, np.uint8)
    if not floor.any():
        return labels
    (window,) = scipy.ndimage.find_objects(floor.astype(np.uint8))
    corner, (height, width) = np.array([window[0].start, window[1].start]), floor[window].shape

    # A fine or huge map is divided at a coarser scale, at which a cell is floor if all its parts are.
    scale = max(1, round(_RESOLUTION / resolution), math.ceil(math.sqrt(height * width / _MOST_CELLS)))
    blocks = np.pad(floor[window], ((scale, scale + -height % scale), (scale, scale + -width % scale)))
    coarse = blocks.reshape(len(blocks) // scale, scale, -1, scale).all(axis=(1, 3))
    splits_here, merges_here = (
        [(np.array(pair) - corner + 0.5) / scale + 0.5 for pair in pairs] for pairs in (splits, merges)
    )
    rooms = _rooms(np.asarray(coarse), resolution * scale, splits_here, merges_here)
    labels[window] = rooms[np.ix_(np.arange(height) // scale + 1, np.arange(width) // scale + 1)]
    return labels


def _rooms(floor: np.ndarray, resolution: float, splits: list[np.ndarray], merges: list[np.ndarray]) -> np.ndarray:
    open_floor = _without_slivers(without_free_standing(floor, resolution), resolution)
    rooms = _pieces(open_floor, find_doorways(open_floor, resolution), SMALLEST_ROOM_M2 / resolution**2)
    fill_to_the_walls(rooms, resolution)
    for line in splits:
        _split(rooms, line, _SMALLEST_PART_M2 / resolution**2)
    for pair in merges:
        kept, joined = (label_near(rooms, cell, _MERGE_REACH / resolution) for cell in pair)
        if kept and joined:
            rooms[rooms == joined] = kept
    return _by_size(rooms)


def label_near(labels: np.ndarray, cell: Sequence[float], reach: float) -> int:
    """The room at a cell or else the nearest within `reach` cells, since furniture may stand on it. 0 if none."""
    low = np.maximum(0, np.floor(np.subtract(cell, reach))).astype(int)
    high = np.maximum(0, np.ceil(np.add(cell, reach + 1))).astype(int)
    window = labels[low[0] : high[0], low[1] : high[1]]
    cells = np.argwhere(window)
    distances = np.hypot(*(cells + low - cell).T)
    return int(window[*cells[distances.argmin()]]) if distances.min(initial=np.inf) <= reach else 0


def _without_slivers(floor: np.ndarray, resolution: float) -> np.ndarray:
    side = 2 * round(_SLIVER / resolution / 2) + 1
    return np.asarray(scipy.ndimage.maximum_filter(scipy.ndimage.minimum_filter(floor, side), side))


def _pieces(floor: np.ndarray, doorways: list[tuple[np.ndarray, Kind]], least_cells: float) -> np.ndarray:
    """Labels the floor between the doorways. A piece too small for a room joins the one behind its widest doorway."""
    lines = [line_cells(jambs, floor.shape) for jambs, _ in doorways]
    closed = floor.copy()
    for line in lines:
        closed[line] = False
    pieces, count = scipy.ndimage.label(closed)
    sizes, owner = np.bincount(pieces.reshape(-1), minlength=count + 1), np.arange(count + 1)
    sides = [_pieces_beside(pieces, line) for line in lines]
    for index in sorted(range(len(lines)), key=lambda index: -len(lines[index][0])):
        touching = sorted(set(owner[sides[index]].tolist()), key=lambda piece: -sizes[piece])
        jambs, kind = doorways[index]
        for piece in touching[1:]:
            if sizes[piece] < max(least_cells, _ROOM_PER_DOORWAY[kind] * math.dist(*jambs) ** 2):
                owner[owner == piece] = touching[0]
                sizes[touching[0]] += sizes[piece]
    owner[sizes[owner] < min(least_cells, sizes[1:].max(initial=0))] = 0
    rooms = owner[pieces].astype(np.int32)
    for line, beside in zip(lines, sides, strict=True):
        if len(beside):
            rooms[line] = floor[line] * max(owner[beside].tolist(), key=lambda room: sizes[room] * (room > 0))
    return np.asarray(rooms)


def _pieces_beside(pieces: np.ndarray, line: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    rows, columns = line[0][1:-1], line[1][1:-1]
    beside = np.unique(pieces[[rows - 1, rows + 1, rows, rows], [columns, columns, columns - 1, columns + 1]])
    return np.asarray(beside[beside > 0])


def _split(rooms: np.ndarray, ends: np.ndarray, least_cells: float) -> None:
    """Cuts the room that most of a line lies in. The line is drawn on to that room's walls."""
    crossed = np.bincount(rooms[line_cells(ends, rooms.shape)], minlength=2)
    if not crossed[1:].any() or not (length := np.hypot(*(ends[1] - ends[0]))):
        return
    room, forward = rooms == crossed[1:].argmax() + 1, (ends[1] - ends[0]) / length
    drawn = np.array(line_cells(ends, rooms.shape)).T
    drawn = drawn[room[*drawn.T]]
    cut = room.copy()
    cut[*drawn.T] = False
    for start, direction in ((drawn[0], -forward), (drawn[-1], forward)):
        onward = np.array(line_cells(np.array([start, start + direction * sum(rooms.shape)]), rooms.shape))
        cut[*onward[:, np.logical_and.accumulate(room[*onward])]] = False
    parts, _ = scipy.ndimage.label(cut)
    sizes = np.bincount(parts.reshape(-1), minlength=2)[1:]
    for part in np.argsort(-sizes, kind="stable")[1:].tolist():
        if sizes[part] >= least_cells:
            rooms[parts == part + 1] = rooms.max() + 1


def _by_size(rooms: np.ndarray) -> np.ndarray:
    sizes = np.bincount(rooms.reshape(-1))
    sizes[0] = 0
    largest = np.argsort(-sizes, kind="stable")[: min(MAX_ROOMS, np.count_nonzero(sizes))]
    labels = np.zeros(len(sizes), np.uint8)
    labels[largest] = np.arange(1, len(largest) + 1)
    return np.asarray(labels[rooms])
