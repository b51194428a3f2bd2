"""Floor plans that are harder than the simulator's own: at a slant, with a narrow corridor and many thin legs."""

import math

import numpy as np
from scipy import ndimage

from bridges.sim.floor_plans import draw_table
from bridges.sim.world import Material, World
from bridges.sim.worlds import random_start
from protocol.footprint import Footprint


def awkward_plan(seed, door=0.7):
    """Rooms on both sides of a corridor 0.1 m wider than the doors. Furniture stands anywhere but at a door."""
    rng = np.random.default_rng([seed, 3])
    length, south, north = rng.uniform(9, 15), rng.uniform(2.8, 4.5), rng.uniform(2.8, 4.5)
    wall, top = rng.choice([0.1, 0.15]), south + door + 0.1
    world = World.room(length, top + north).box(0, south - wall, length, south).box(0, top, length, top + wall)
    for low, high, door_y in ((0, south - wall, south - wall / 2), (top + wall, top + north, top + wall / 2)):
        sides = np.linspace(0, length, rng.integers(2, 5) + 1)
        for left, right in zip(sides, sides[1:], strict=False):
            at = rng.uniform(left + 0.7, right - 0.7), door_y
            world.box(right, low, right + wall, high).turned_box((*at, 0), door, wall + 0.06, Material.FREE)
            for _ in range(round((right - left) * (high - low) / 3)):
                _furnish(world, (rng.uniform(left + 0.5, right - 0.4), rng.uniform(low + 0.5, high - 0.5)), at, rng)
    solid = ndimage.rotate(world.cells.astype(float), rng.uniform(5, 85), order=1, cval=Material.SOLID) > 0.7
    world = World(np.where(solid, Material.SOLID, Material.FREE).astype(np.uint8))
    world.start = random_start(world, Footprint(door / 3), rng)
    return world


def _furnish(world, spot, door, rng):
    if math.dist(spot, door) < 1.5:
        return
    kind = rng.random()
    if kind < 0.4:
        draw_table(world, spot, 0.4, 0.4)
    elif kind < 0.6:
        draw_table(world, spot, rng.uniform(0.6, 0.9), 0.7)
    else:
        world.turned_box((*spot, rng.uniform(0, math.pi)), rng.uniform(0.3, 1.1), rng.uniform(0.3, 0.6))
