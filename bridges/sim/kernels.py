"""Ray casts and collisions. Lengths are in cells, in the grid's own frame."""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from bridges.sim.world import Material

_SOLID, _BLACK, _GLOSSY = int(Material.SOLID), int(Material.BLACK), int(Material.GLOSSY)
_DROP = int(Material.DROP)
_GLOSSY_COSINE = math.cos(math.radians(10))


@subkernel
def _grid_range(cells: np.ndarray, x: float, y: float, dx: float, dy: float, reach: float, lowest: int) -> float:
    """The distance to the first cell that stops the beam; negative if that cell does not answer."""
    column, row = int(math.floor(x)), int(math.floor(y))
    per_column, per_row = 1 / max(abs(dx), 1e-12), 1 / max(abs(dy), 1e-12)
    to_column = (column + 1 - x if dx > 0 else x - column) * per_column
    to_row = (row + 1 - y if dy > 0 else y - row) * per_row
    column_step, row_step = (1 if dx > 0 else -1), (1 if dy > 0 else -1)
    travelled, incidence = 0.0, 1.0
    while travelled <= reach:
        # Unsigned, so that a negative index counts as too large.
        if np.uint64(row) >= np.uint64(cells.shape[0]) or np.uint64(column) >= np.uint64(cells.shape[1]):
            return travelled
        material = cells[np.uint64(row), np.uint64(column)]
        if lowest <= material <= _GLOSSY:
            silent = material == _BLACK or (material == _GLOSSY and incidence < _GLOSSY_COSINE)
            return -travelled if silent else travelled
        if to_column < to_row:
            travelled, incidence = to_column, abs(dx)
            column += column_step
            to_column += per_column
        else:
            travelled, incidence = to_row, abs(dy)
            row += row_step
            to_row += per_row
    return math.inf


@kernel("void(u1[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1], f8, f8, f8, i8, f8[::1])")
def cast_rays(
    cells: np.ndarray,
    discs: np.ndarray,
    history: np.ndarray,
    bearings: np.ndarray,
    times: np.ndarray,
    mount_x: float,
    mount_y: float,
    reach: float,
    lowest: int,
    ranges: np.ndarray,
) -> None:
    """`history` has rows of time, x, y and unwrapped heading, oldest first; `discs` has rows of x, y and radius."""
    later = len(history) - 1
    for beam in range(len(bearings)):
        while later > 1 and history[later - 1, 0] > times[beam]:
            later -= 1
        while later < len(history) - 1 and history[later, 0] < times[beam]:
            later += 1
        before, after = history[later - 1], history[later]
        share = min(max((times[beam] - before[0]) / (after[0] - before[0]), 0.0), 1.0)
        heading = before[3] + share * (after[3] - before[3])
        x, y = before[1] + share * (after[1] - before[1]), before[2] + share * (after[2] - before[2])
        if mount_x != 0 or mount_y != 0:
            x += math.cos(heading) * mount_x - math.sin(heading) * mount_y
            y += math.sin(heading) * mount_x + math.cos(heading) * mount_y
        dx, dy = math.cos(heading + bearings[beam]), math.sin(heading + bearings[beam])
        nearest = _grid_range(cells, x, y, dx, dy, reach, lowest)
        for disc in range(len(discs)):
            along = (discs[disc, 0] - x) * dx + (discs[disc, 1] - y) * dy
            inside = discs[disc, 2] ** 2 - ((discs[disc, 0] - x) * dy - (discs[disc, 1] - y) * dx) ** 2
            if inside > 0 and 0 < along - math.sqrt(inside) < abs(nearest):
                nearest = along - math.sqrt(inside)
        ranges[beam] = nearest if 0 <= nearest <= reach else math.inf


@subkernel
def _polygon_meets_cell(corners: np.ndarray, x: float, y: float, cos: float, sin: float) -> bool:
    """The polygon is turned, then placed at x, y from the cell's centre."""
    inside = False
    for index in range(len(corners)):
        first, second = corners[index - 1], corners[index]
        ax, ay = x + cos * first[0] - sin * first[1], y + sin * first[0] + cos * first[1]
        bx, by = x + cos * second[0] - sin * second[1], y + sin * second[0] + cos * second[1]
        boxes_overlap = min(ax, bx) < 0.5 and max(ax, bx) > -0.5 and min(ay, by) < 0.5 and max(ay, by) > -0.5
        if boxes_overlap and abs(ax * by - ay * bx) < 0.5 * (abs(bx - ax) + abs(by - ay)):
            return True
        if (ay > 0) != (by > 0) and ax - ay * (bx - ax) / (by - ay) > 0:
            inside = not inside
    return inside


@kernel("i8(u1[:, ::1], f8[:, ::1], f8, f8, f8, f8)")
def touched_material(cells: np.ndarray, corners: np.ndarray, radius: float, x: float, y: float, heading: float) -> int:
    """The highest obstacle under the polygon, which lies within `radius`, or with no corners under that circle."""
    highest, cos, sin = 0, math.cos(heading), math.sin(heading)
    for row in range(int(math.floor(y - radius)), int(math.floor(y + radius)) + 1):
        for column in range(int(math.floor(x - radius)), int(math.floor(x + radius)) + 1):
            in_grid = 0 <= row < cells.shape[0] and 0 <= column < cells.shape[1]
            material = int(cells[row, column]) if in_grid else _SOLID
            dx, dy = x - column - 0.5, y - row - 0.5
            if material <= highest or material == _DROP:
                continue
            if max(abs(dx) - 0.5, 0.0) ** 2 + max(abs(dy) - 0.5, 0.0) ** 2 >= radius**2:
                continue
            if len(corners) == 0 or _polygon_meets_cell(corners, dx, dy, cos, sin):
                highest = material
    return highest
