"""Nathan Sturtevant's grid benchmarks, as the planner's search takes them."""

import math

import numpy as np

from procs.nodes.planner.search.astar import FLAT_TOLL
from tests.support.shared import shared

MAPS = ("16room_000", "maze512-32-0", "den520d")
TOLLS = np.array([0, FLAT_TOLL], np.uint8)


def load(name):
    """The grid with a closed rim added, and rows of start cell, goal cell and optimal length."""
    rows = shared(f"data/movingai/{name}.map").read_text().splitlines()[4:]
    grid = np.pad(np.isin([list(row) for row in rows], list(".GS")), 1).astype(np.uint8)
    width, scenarios = grid.shape[1], []
    for line in shared(f"data/movingai/{name}.map.scen").read_text().strip().splitlines()[1:]:
        x0, y0, x1, y1 = (int(word) + 1 for word in line.split()[4:8])
        scenarios.append((y0 * width + x0, y1 * width + x1, float(line.split()[8])))
    return grid, scenarios


def length_of(grid, path):
    """Measured on the cells themselves; infinite if a step jumps, enters a closed cell or cuts a corner."""
    rows, columns = np.divmod(path, grid.shape[1])
    up, across = np.diff(rows), np.diff(columns)
    legal = (
        np.abs([up, across]).max(initial=0) <= 1
        and grid[rows, columns].all()
        and grid[rows[1:], columns[:-1]].all()
        and grid[rows[:-1], columns[1:]].all()
    )
    return float(np.hypot(up, across).sum()) if legal else math.inf


def is_optimal(grid, path, start, goal, optimal):
    # The scenario files give six significant digits.
    return (path[0], path[-1]) == (start, goal) and math.isclose(length_of(grid, path), optimal, rel_tol=6e-6)
