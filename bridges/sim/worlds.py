"""Worlds by name or from a ROS map, and where a robot starts in them."""

import math
import re
from pathlib import Path

import numpy as np

from bridges.formats.maps import OccupancyMap, map_pgm, map_yaml, read_ros_map
from bridges.sim.floor_plans import draw_table, floor_plan, furnished_room
from bridges.sim.world import Material, World
from protocol.errors import InputError
from protocol.footprint import Footprint
from protocol.geometry import Transform, compose

FREE = Material.FREE
WORLD_FILE = "world.yaml"


def flat() -> World:
    """Living room, kitchen, bedroom and bathroom round a hall: 9 × 6.5 m."""
    world = World.room(9.0, 6.5)
    for wall in ((4.5, 0, 4.6, 6.5), (4.6, 2.6, 9, 2.7), (4.6, 3.9, 9, 4.0), (6.8, 4.0, 6.9, 6.5), (0, 4.1, 3.0, 4.2)):
        world.box(*wall)
    for door in ((4.5, 2.85, 4.6, 3.75), (5.2, 2.6, 6.0, 2.7), (5.3, 3.9, 6.1, 4.0), (7.4, 3.9, 8.2, 4.0)):
        world.box(*door, FREE)
    living_room = (0, 0.8, 0.85, 2.9), (1.5, 1.4, 2.0, 2.3), (4.1, 0.6, 4.5, 2.1)
    kitchen = (0, 5.9, 3.2, 6.5), (0, 4.2, 0.6, 5.9), (3.85, 5.85, 4.5, 6.5)
    other_rooms = (7.0, 0, 9, 1.5), (4.6, 0, 5.2, 1.4), (4.6, 5.75, 6.3, 6.5), (8.3, 5.1, 9, 6.5), (8.65, 2.7, 9, 3.9)
    for piece in (*living_room, *kitchen, *other_rooms):
        world.box(*piece)
    world.disc((0.35, 3.7), 0.2).turned_box((2.3, 0.5, 0.4), 0.6, 0.55)
    draw_table(world, (1.9, 4.7), 1.0, 0.6)
    world.start = 3.0, 2.6, 0.0
    return world


def office() -> World:
    """A corridor that loops round a core, with rooms along two sides: 18 × 13 m."""
    world = World.room(18.0, 13.0).box(1.6, 4.8, 16.4, 8.2)
    for wall_y, desk_y in ((3.1, 0.0), (9.8, 12.3)):
        world.box(0, wall_y, 18, wall_y + 0.1)
        walls = (0.0, 4.2, 9.3, 13.1, 18.0) if desk_y else (0.0, 5.5, 9.0, 14.2, 18.0)
        for index, (left, right) in enumerate(zip(walls, walls[1:], strict=False)):
            world.box(right, min(wall_y, desk_y), right + 0.1, 13.0 if desk_y else wall_y)
            world.box(left + 0.6 + 0.5 * index, wall_y, left + 1.5 + 0.5 * index, wall_y + 0.1, FREE)
            world.box(right - 2.2, desk_y, right - 0.3 * index, desk_y + 0.7).disc((left + 0.5, desk_y + 0.35), 0.2)
    for alcove in ((3.0, 4.8, 5.0, 6.2), (11.0, 6.6, 14.0, 8.2), (8.0, 4.8, 8.9, 5.5)):
        world.box(*alcove, FREE)
    world.start = 0.8, 4.0, 0.0
    return world


def hall() -> World:
    """Open floor with three pillars, for a car that cannot reverse: 12 × 9 m."""
    world = World.room(12.0, 9.0).box(0, 0, 1.5, 0.6).box(11.4, 5.0, 12, 7.5)
    world.box(3.6, 5.6, 4.1, 6.1).box(7.8, 2.8, 8.3, 3.3).disc((8.2, 6.2), 0.3)
    world.start = 4.0, 3.0, 0.0
    return world


DRAWN = {"flat": flat, "office": office, "hall": hall}
GENERATED = {"plan": floor_plan, "wide": lambda seed: floor_plan(seed, (1.0, 1.3)), "room": furnished_room}
NAMES = ", ".join([*DRAWN, *(f"{kind}-N" for kind in GENERATED)])


def is_built_in(name: str) -> bool:
    return name.lower() in DRAWN or re.fullmatch(rf"({'|'.join(GENERATED)})-[0-9]{{1,9}}", name.lower()) is not None


def load_world(name: str) -> World:
    """`name` is one of `NAMES`, or a ROS map, in which whatever is not free is solid."""
    if is_built_in(name):
        kind, _, seed = name.lower().partition("-")
        return GENERATED[kind](int(seed)) if seed else DRAWN[kind]()
    if not Path(name).suffix and not Path(name).exists():
        raise InputError(f"unknown world {name!r}: give a ROS map's .yaml file, or one of {NAMES}")
    return _from_ros_map(Path(name))


def choose_start(world: World, footprint: Footprint, wanted: Transform | None = None) -> Transform:
    """The wanted pose if the robot fits there; with none, the world's own start or else its most open spot."""
    if wanted is not None:
        if not world.fits(footprint, wanted):
            where = f"{wanted[0]:g},{wanted[1]:g},{math.degrees(wanted[2]):g}"
            raise InputError(f"--start {where}: the robot would be inside a wall or outside the world")
        return wanted
    if world.start is not None and world.fits(footprint, world.start):
        return world.start
    clearance = _clearance_of_main_floor(world, footprint)
    return _pose_at(world, int(clearance.argmax()), 0.0)


def random_start(world: World, footprint: Footprint, rng: np.random.Generator, room: float = 0.2) -> Transform:
    """Any heading, anywhere on the main floor with this much room round the robot."""
    clearance = _clearance_of_main_floor(world, footprint)
    spots = np.flatnonzero(clearance >= min(footprint.outer_radius + room, clearance.max()))
    return _pose_at(world, int(rng.choice(spots)), rng.uniform(-math.pi, math.pi))


def _clearance_of_main_floor(world: World, footprint: Footprint) -> np.ndarray:
    """The distance to the nearest obstacle in the largest region that the robot can drive in, and zero elsewhere."""
    from scipy import ndimage

    cells_away = ndimage.distance_transform_edt(np.pad(world.cells == FREE, 1))[1:-1, 1:-1]
    clearance = (cells_away - math.sqrt(0.5)) * world.resolution
    regions, count = ndimage.label(clearance > footprint.outer_radius + 0.05)
    if count == 0:
        raise InputError("--sim: this world has no free floor wide enough for the robot")
    return np.where(regions == np.bincount(regions.ravel())[1:].argmax() + 1, clearance, 0.0)


def _pose_at(world: World, flat_index: int, heading: float) -> Transform:
    row, column = divmod(flat_index, world.cells.shape[1])
    x, y, _ = compose(world.origin, ((column + 0.5) * world.resolution, (row + 0.5) * world.resolution, 0.0))
    return x, y, heading


def world_files(world: World) -> dict[str, bytes]:
    """The world as a ROS map, for scoring a run or for `--map`. What is outside the lidar's plane is left out."""
    in_plane = np.isin(world.cells, (Material.SOLID, Material.BLACK, Material.GLOSSY))
    grid = OccupancyMap(np.where(in_plane, 1, -1).astype(np.int8), world.resolution, world.origin)
    return {WORLD_FILE: map_yaml(grid).replace(b"map.pgm", b"world.pgm"), "world.pgm": map_pgm(grid)}


def _from_ros_map(path: Path) -> World:
    grid = read_ros_map(path)
    return World(np.where(grid.free, FREE, Material.SOLID).astype(np.uint8, order="C"), grid.resolution, grid.origin)
