"""Lone thin posts. The lidar sees an office chair as one, and misses the wide base below it."""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from procs.nodes.planner.costmap.distance_transform import FLOOR, SOLID
from procs.nodes.planner.costmap.view import CostView
from protocol.geometry import Point

CHAIR_BASE_RADIUS = 0.35  # m: a five-star base with its casters
_POST_WIDTH = 0.17  # m: the most that a column or a leg measures on the map
_ISOLATION, _LEG_ISOLATION = 0.35, 0.25  # m within which nothing else is solid: for a berth, and for an edge
_LEAST_FLOOR_SHARE = 0.6  # of that ring: the sparse returns of a far wall have the unknown behind them
_SLOPE_WITHIN_BERTH = 0.15  # clearance counted for each centimetre: enough to keep a forced path off the post itself


@subkernel
def _is_post(kinds: np.ndarray, row: int, column: int, inner: float, outer: float) -> bool:
    reach, ring, floor = int(outer), 0, 0
    for up in range(-reach, reach + 1):
        for across in range(-reach, reach + 1):
            if inner**2 < up * up + across * across <= outer**2:
                kind = kinds[row + up, column + across]
                if kind == SOLID:
                    return False
                ring, floor = ring + 1, floor + (kind == FLOOR)
    return floor >= _LEAST_FLOOR_SHARE * ring


@kernel("int64[::1](uint8[:, ::1], UniTuple(int64, 4), float64, float64)")
def _find(kinds: np.ndarray, box: tuple[int, int, int, int], resolution: float, isolation: float) -> np.ndarray:
    """Flat indices of the posts' cells within a box of rows and columns."""
    inner, outer = _POST_WIDTH / resolution, isolation / resolution
    edge, (height, width) = int(outer), kinds.shape
    found = []
    for row in range(max(box[0], edge), min(box[1], height - edge)):
        for column in range(max(box[2], edge), min(box[3], width - edge)):
            if kinds[row, column] == SOLID and _is_post(kinds, row, column, inner, outer):
                found.append(row * width + column)
    return np.array(found, np.int64)


@kernel("void(uint8[:, ::1], int64[::1], float64, int64, int64)")
def _lower(clearance: np.ndarray, posts: np.ndarray, cell_cm: float, least_cm: int, ample_cm: int) -> None:
    berth_cm, (height, width) = 100 * CHAIR_BASE_RADIUS, clearance.shape
    reach = int((ample_cm + berth_cm) / cell_cm) + 1
    for post in posts:
        post_row, post_column = post // width, post % width
        for row in range(max(0, post_row - reach), min(height, post_row + reach + 1)):
            for column in range(max(0, post_column - reach), min(width, post_column + reach + 1)):
                spare = max(0.0, cell_cm * math.hypot(row - post_row, column - post_column) - least_cm)
                counted = least_cm + _SLOPE_WITHIN_BERTH * min(spare, berth_cm) + max(0.0, spare - berth_cm)
                clearance[row, column] = min(clearance[row, column], int(counted))


def find_posts(costmap: CostView, centre: Point, reach: float) -> np.ndarray:
    """The posts near a point, as rows of x, y: one row for each."""
    rows, columns = costmap.window(centre, reach)
    box = rows.start, rows.stop, columns.start, columns.stop
    cells = costmap.centres(_find(costmap.kinds, box, costmap.resolution, _LEG_ISOLATION))
    posts = []
    while len(cells):
        same = np.hypot(*(cells - cells[0]).T) <= _LEG_ISOLATION
        posts.append(cells[same].mean(axis=0))
        cells = cells[~same]
    return np.array(posts).reshape(-1, 2)


def with_wide_berths(costmap: CostView, least_cm: int, ample_cm: int) -> np.ndarray:
    """The clearance, counted as if each post had a chair's base. None falls below `least_cm`, so no way is closed."""
    height, width = costmap.kinds.shape
    posts = _find(costmap.kinds, (0, height, 0, width), costmap.resolution, _ISOLATION)
    if not len(posts):
        return costmap.clearance
    clearance = costmap.clearance.copy()
    _lower(clearance, posts, 100 * costmap.resolution, least_cm, ample_cm)
    return clearance
