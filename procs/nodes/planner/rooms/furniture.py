"""Gives a room the floor under its furniture: what stands free, and what stands against its walls."""

import numpy as np
import scipy

_LEG = 0.6  # m: anything free-standing and shorter is furniture
_LONGEST, _THINNEST = 1.6, 0.3  # m: what is longer or thinner may be a wall between two doors
_DEEPEST = 1.3  # m: a deeper notch in a room's outline is not furniture
_SHORTEST_WALL = 0.8  # m
_DOOR_RECESS = 0.35  # m that a room's floor may reach beyond the line of a wall
_ANGLES = np.radians(np.arange(0, 360, 2))
_NORMALS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_SAME_WALL = 11  # of those angles


def without_free_standing(floor: np.ndarray, resolution: float) -> np.ndarray:
    """The floor with its small islands filled in. Its outermost cells must be false."""
    islands, count = scipy.ndimage.label(~floor, np.ones((3, 3), bool))
    boxes = np.array([(r.stop - r.start, c.stop - c.start) for r, c in scipy.ndimage.find_objects(islands)])
    side = max(1, round(_THINNEST / resolution))
    is_stout = np.bincount(islands[scipy.ndimage.minimum_filter(~floor, side)], minlength=count + 1)[1:] > 0
    is_furniture = boxes.max(axis=1) * resolution <= np.where(is_stout, _LONGEST, _LEG)
    is_furniture[0] = False  # the outside
    return np.asarray(np.append(True, is_furniture)[islands])


def fill_to_the_walls(rooms: np.ndarray, resolution: float) -> None:
    """Labels the shallow notches between each room's floor and the lines of its outer walls."""
    for label, box in enumerate(scipy.ndimage.find_objects(rooms), 1):
        if box is None:
            continue
        window = rooms[box]
        room = window == label
        others = np.argwhere(~room)
        inside = np.ones(len(others), bool)
        for normal, offset in _outer_walls(room, resolution):
            inside &= others @ normal <= offset
        hollow = np.zeros(room.shape, bool)
        hollow[*others[inside].T] = True
        notches, count = scipy.ndimage.label(hollow)
        near = scipy.ndimage.distance_transform_cdt(~room, "chessboard") <= _DEEPEST / resolution
        is_furniture = np.bincount(notches[(window > 0) | ~near], minlength=count + 1) == 0
        window[hollow & is_furniture[notches]] = label


def _outer_walls(room: np.ndarray, resolution: float) -> list[tuple[np.ndarray, float]]:
    """The outward normal and offset of each straight stretch of the outline that has the whole room on one side."""
    outline = np.argwhere(room & ~scipy.ndimage.binary_erosion(room))
    along = _NORMALS @ outline.T
    farthest, bins = along.max(axis=1), int(_DOOR_RECESS / resolution) + 2
    depths = np.minimum((farthest[:, None] - along + 0.5).astype(int), bins)
    counts = np.array([np.bincount(row, minlength=bins + 1)[:bins] for row in depths])
    support = counts.max(axis=1)
    is_wall = (support >= _SHORTEST_WALL / resolution) & (
        support == scipy.ndimage.maximum_filter1d(support, _SAME_WALL, mode="wrap")
    )
    offsets = farthest - counts.argmax(axis=1) + 0.5
    return list(zip(_NORMALS[is_wall], offsets[is_wall].tolist(), strict=True))
