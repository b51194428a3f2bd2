"""Names rooms. Every name, given or automatic, is tied to a point of the map, so it outlasts changes of the outline."""

from collections.abc import Sequence

import numpy as np
import scipy

from bridges.formats.maps import OccupancyMap
from bridges.formats.site.room_anchors import Anchor
from procs.nodes.planner.rooms.segmentation import MAX_ROOMS, label_near, segment
from protocol.geometry import transform_points
from protocol.messages import Room, RoomEdits
from protocol.messages.orders import name_key

_NAME_REACH = 0.5  # m: a name whose point has left the floor goes to the nearest room within this
_AMPLE_ROOM = 0.5  # m to the nearest obstacle: more does not make a better centre


def divide(
    grid: OccupancyMap, floor: np.ndarray, edits: RoomEdits, anchors: Sequence[Anchor]
) -> tuple[np.ndarray, tuple[Room, ...], tuple[Anchor, ...]]:
    """The labels of the cells, the rooms, and the anchors for the next time."""

    def cells_of(points: object) -> np.ndarray:
        return grid.to_cells(np.array(points, float).reshape(-1, 2))[:, ::-1] - 0.5

    def part_at(x: float, y: float) -> int:
        return label_near(parts, cells_of((x, y))[0], _NAME_REACH / grid.resolution)

    splits, merges = (cells_of(pairs).reshape(-1, 2, 2).tolist() for pairs in (edits.splits, edits.merges))
    parts = segment(floor, grid.resolution, splits, merges)
    centres = _centres(grid, parts)

    # A room keeps the lowest number in it, and a room that has left the map keeps its own in case it comes back.
    anchor_of: dict[int, Anchor] = {}
    absent: list[Anchor] = []
    for _, anchor in sorted({anchor.number: anchor for anchor in anchors}.items()):
        if part := part_at(anchor.x, anchor.y):
            anchor_of.setdefault(part, anchor)
        elif len(absent) + len(centres) < MAX_ROOMS:
            absent.append(anchor)
    unused = iter(sorted(set(range(1, MAX_ROOMS + 1)) - {anchor.number for anchor in (*anchor_of.values(), *absent)}))
    anchor_of |= {part: Anchor(next(unused), *centre) for part, centre in centres.items() if part not in anchor_of}

    given = {part_at(place.x, place.y): place.name for place in edits.names}
    in_order = sorted(centres, key=lambda part: anchor_of[part].number)
    names = _distinct({part: given.get(part, automatic_name(anchor_of[part].number)) for part in in_order})
    areas = np.bincount(parts.reshape(-1)) * grid.resolution**2
    rooms = [
        Room(anchor_of[part].number, names[part], *centres[part], round(float(areas[part]), 2)) for part in in_order
    ]
    numbers = np.array([0, *(anchor_of[part].number for part in centres)], np.uint8)
    return numbers[parts], tuple(rooms), (*(anchor_of[part] for part in in_order), *absent)


def automatic_name(number: int) -> str:
    return f"Room {number}"


def most_central(room: np.ndarray, clearance: np.ndarray) -> np.ndarray:
    """The row and column of the cell nearest the room's centroid, of those with the most clearance."""
    best = np.argwhere(room & (clearance >= clearance[room].max()))
    return np.asarray(best[np.hypot(*(best - np.argwhere(room).mean(axis=0)).T).argmin()])


def _centres(grid: OccupancyMap, parts: np.ndarray) -> dict[int, tuple[float, float]]:
    centres = {}
    for part, box in enumerate(scipy.ndimage.find_objects(parts), 1):
        room = parts[box] == part
        depth = scipy.ndimage.distance_transform_cdt(np.pad(room & grid.free[box], 1))[1:-1, 1:-1]
        row, column = most_central(room, np.minimum(depth, round(_AMPLE_ROOM / grid.resolution)))
        cell = np.array([[box[1].start + column, box[0].start + row]])
        x, y = transform_points(grid.origin, (cell + 0.5) * grid.resolution)[0].tolist()
        centres[part] = round(x, 3), round(y, 3)
    return centres


def _distinct(names: dict[int, str]) -> dict[int, str]:
    """A second "bedroom" becomes "bedroom 2"."""
    taken: set[str] = set()
    for part, name in names.items():
        copy = 1
        while name_key(names[part]) in taken:
            copy += 1
            names[part] = f"{name[:60]} {copy}"
        taken.add(name_key(names[part]))
    return names
