"""The truth about a home, and what its people believe the site to hold. Positions are in the world's frame."""

import itertools
import math

import numpy as np
from scipy import ndimage

from bridges.sim.floor_plans import floor_plan
from bridges.sim.world import Material
from bridges.sim.worlds import choose_start, load_world
from protocol import messages as m
from protocol.barriers import barriers
from protocol.geometry import between, compose, transform_points
from protocol.note_edits import identity

AREAS_M2 = 40, 80
PLACES = 6
SPARE_M, CAR_SPARE_M = 0.13, 0.25  # a goal can be reached if there is a way with this much to spare on each side
STAIRS_M, STAIRS_RIM_M = 0.8, 0.15  # the side of the stairwell, and how far its zone reaches beyond it


class Home:
    """`pose` is where the robot was switched off. `notes` has the items known to be saved, in the map frame."""

    def __init__(self, life, settings, rng):
        self.footprint, self.is_car = settings.body.footprint, settings.body.chassis == "ackermann"
        doors = (1.0, 1.3) if self.is_car else (0.7, 0.9)
        is_real = isinstance(life.home, str)
        self.world = load_world(life.home) if is_real else floor_plan(life.home, doors, rng.uniform(*AREAS_M2))
        self.pose = self.map_frame = choose_start(self.world, self.footprint)
        self.notes = {}
        self.was_solid = self.world.cells != Material.FREE
        self.stairs = self._dig_stairs(rng)
        self.stairs_zone = self.zone("stairs", self.stairs, STAIRS_M + 2 * STAIRS_RIM_M)
        floor = self.floor_round(self.pose, [self.stairs_zone])
        self.places = {f"place {number}": self.spot(rng, floor) for number in range(1, PLACES + 1)}

    def in_map(self, point):
        return between(self.map_frame, (*point[:2], 0.0))[:2]

    def in_world(self, point):
        return compose(self.map_frame, (*point[:2], 0.0))[:2]

    def zone(self, name, centre, side, keep_out=True):
        corners = [
            (centre[0] + x * side / 2, centre[1] + y * side / 2) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))
        ]
        return m.Zone(name, tuple(map(self.in_map, corners)), keep_out)

    def remember(self, item):
        self.notes[type(item), identity(item)] = item

    def forget(self, item):
        self.notes.pop((type(item), identity(item)), None)

    def floor_round(self, point, shapes=None):
        """The mask of the cells that the robot can get to from near there, by default past the saved barriers."""
        shapes = self.notes.values() if shapes is None else shapes
        zones, strokes = (tuple(it for it in shapes if isinstance(it, kind)) for kind in (m.Zone, m.Stroke))
        is_free = self.world.cells == Material.FREE
        for barrier in barriers(m.MapNotes(zones, strokes=strokes)):
            outline = barrier.outline_near(0j, math.inf, self.world.resolution / 2)
            is_free[self.cells(transform_points(self.map_frame, outline[:, None].view(float)))] = False
        needed = self.footprint.outer_radius + (CAR_SPARE_M if self.is_car else SPARE_M)
        parts, _ = ndimage.label((ndimage.distance_transform_edt(is_free) - 0.5) * self.world.resolution >= needed)
        gaps, nearest = ndimage.distance_transform_edt(parts == 0, return_indices=True)
        row, column = (int(index[0]) for index in self.cells([point[:2]]))
        is_near = gaps[row, column] * self.world.resolution < needed
        return (parts == parts[*nearest[:, row, column]]) & is_near

    def can_reach(self, start, goal):
        return bool(self.floor_round(start)[self.cells([goal[:2]])][0])

    def cells(self, points):
        """Rows and columns, for indexing."""
        local = transform_points(between(self.world.origin, (0.0, 0.0, 0.0)), np.array(points, float))
        columns, rows = np.floor(local / self.world.resolution).astype(int).T
        height, width = self.world.cells.shape
        return rows.clip(0, height - 1), columns.clip(0, width - 1)

    def spot(self, rng, mask=None):
        """The middle of a cell of the mask, or of the floor that leads to the start."""
        mask = self.floor_round(self.map_frame, [self.stairs_zone]) if mask is None else mask
        cells = np.argwhere(mask if mask.any() else self.world.cells == Material.FREE)
        row, column = (cells[rng.randrange(len(cells))] + 0.5) * self.world.resolution
        return compose(self.world.origin, (float(column), float(row), 0.0))[:2]

    def passage(self, rng):
        """The ends of a line across a door, or across some other gap of that width; None if there seems to be none."""
        floor, steps = self.floor_round(self.map_frame, []), np.arange(0, 1.4, self.world.resolution / 2)
        for _, angle in itertools.product(range(100), (0, math.pi / 2)):
            point, unit = np.array(self.spot(rng, floor)), np.array([math.cos(angle), math.sin(angle)])
            sides = [
                self.world.materials_at(point + side * steps[:, None] * unit) == Material.SOLID for side in (1, -1)
            ]
            ahead, behind = (steps[side.argmax()] if side.any() else math.inf for side in sides)
            if ahead + behind < steps[-1]:
                return tuple((point + ahead * unit).tolist()), tuple((point - behind * unit).tolist())
        return None

    def _dig_stairs(self, rng):
        """Somewhere that leaves most of the floor in reach."""
        floor = self.floor_round(self.pose, [])
        spots = [it for it in (self.spot(rng, floor) for _ in range(30)) if math.dist(it, self.pose[:2]) > 1.5][:6]
        side = STAIRS_M + 2 * STAIRS_RIM_M
        x, y = max(spots, key=lambda it: self.floor_round(self.pose, [self.zone("stairs", it, side)]).sum())
        before = self.world.cells.copy()
        self.world.turned_box((x, y, 0.0), STAIRS_M, STAIRS_M, Material.DROP)
        self.world.cells[before != Material.FREE] = before[before != Material.FREE]
        return x, y
