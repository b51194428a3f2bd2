"""How thick and how whole a map draws the walls of a world whose thin walls are seen from both sides."""

import numpy as np

from bridges.sim.world import Material, World
from tests.support.courses import Course, record
from tests.support.mapping import mapped

THICKNESS = 0.1
# Each wall's middle line, as a level one's x0, x1 and y, or an upright one's y0, y1 and x.
LEVEL, UPRIGHT = (1.5, 5.0, 2.05), (1.2, 3.0, 6.55)


def two_walls():
    world = World.room(8, 4.2).box(0, 0, 0.4, 0.5).box(7.7, 3.5, 8, 4.2)
    return world.box(1.5, 2.0, 5.0, 2.1, Material.SOLID).box(6.5, 1.2, 6.6, 3.0, Material.SOLID)


def round_both_walls(x, y, heading, seed=0):
    course = Course(x, y, heading, speed=0.6).through((5.7, 0.8), (7.3, 0.6), (7.3, 3.3), (5.7, 3.6), (0.8, 3.2))
    return mapped(course, record(two_walls(), course, seed=seed))


def thickness_and_holes(run, grid=None, step=0.005):
    """The mean span of the occupied cells across the walls, and the share of crossings that meet none."""
    across, spans = np.arange(-0.25, 0.25, step) + step / 2, []
    for (low, high, middle), order in (LEVEL, 1), (UPRIGHT, -1):
        for along in np.arange(low + 0.1, high - 0.1, 0.013):
            points = np.column_stack([np.full_like(across, along), middle + across])[:, ::order]
            occupied = np.flatnonzero(run.cells_at(points, grid) > 0)
            spans.append((np.ptp(occupied) + 1) * step if occupied.size else 0.0)
    return float(np.mean(spans)), float(np.mean(np.array(spans) == 0))
