"""Seeded floor plans: rooms, doors and furniture."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from bridges.sim.world import Material, World
from protocol.geometry import Point

WALL = 0.1
SMALLEST_SIDE = 2.4
SPARE_DOOR_CHANCE = 0.25


class RoomOutline(NamedTuple):
    """Between the centre lines of its walls."""

    x0: float
    y0: float
    x1: float
    y1: float

    @property
    def centre(self) -> Point:
        return (self.x0 + self.x1) / 2, (self.y0 + self.y1) / 2

    @property
    def size(self) -> Point:
        return self.x1 - self.x0, self.y1 - self.y0


class Door(NamedTuple):
    rooms: tuple[int, int]
    centre: Point
    through: Point  # the unit vector from the first room into the second
    width: float


def floor_plan(
    seed: int, door_widths: tuple[float, float] = (0.7, 0.9), area: float | None = None, moved: float = 0.0
) -> World:
    """A furnished home of 50-200 m², or of `area`. With `moved`, that share of its furniture stands elsewhere."""
    rng = np.random.default_rng([seed, 1])
    area, aspect = area or rng.uniform(50, 200), rng.uniform(1, 1.8)
    outline = RoomOutline(0, 0, _snap(math.sqrt(area * aspect)), _snap(math.sqrt(area / aspect)))
    rooms = _divide(outline, rng, corridor=area > 90 and rng.random() < 0.6)
    return _build(outline, rooms, _place_doors(rooms, door_widths, rng), door_widths[1], rng, moved)


def furnished_room(seed: int, moved: float = 0.0) -> World:
    """One room of about 12 m²."""
    rng = np.random.default_rng([seed, 2])
    width = _snap(rng.uniform(3.5, 4.5))
    room = RoomOutline(0, 0, width + WALL, _snap(12 / width) + WALL)
    return _build(room, [room], [], 0.7, rng, moved)


def _snap(length: float) -> float:
    return round(length / World.resolution) * World.resolution


def _divide(room: RoomOutline, rng: np.random.Generator, corridor: bool = False) -> list[RoomOutline]:
    width, height = room.size
    if corridor:
        low = _snap(room.y0 + height * rng.uniform(0.38, 0.48))
        high = low + _snap(rng.uniform(1.3, 1.8))
        sides = _divide(room._replace(y1=low), rng) + _divide(room._replace(y0=high), rng)
        return [room._replace(y0=low, y1=high), *sides]
    longest = max(width, height)
    if longest < 2 * SMALLEST_SIDE or width * height < rng.uniform(14, 34):
        return [room]
    cut = _snap(rng.uniform(max(SMALLEST_SIDE, 0.3 * longest), min(longest - SMALLEST_SIDE, 0.7 * longest)))
    if width >= height:
        return _divide(room._replace(x1=room.x0 + cut), rng) + _divide(room._replace(x0=room.x0 + cut), rng)
    return _divide(room._replace(y1=room.y0 + cut), rng) + _divide(room._replace(y0=room.y0 + cut), rng)


def _place_doors(rooms: list[RoomOutline], widths: tuple[float, float], rng: np.random.Generator) -> list[Door]:
    """A random spanning tree, so that every room can be reached, and a few more doors that make loops."""
    possible = []
    for (first, a), (second, b) in itertools.permutations(enumerate(rooms), 2):
        for axis in (0, 1):
            low, high = max(a[1 - axis], b[1 - axis]) + 0.25, min(a[3 - axis], b[3 - axis]) - 0.25
            width = _snap(rng.uniform(*widths))
            if abs(a[2 + axis] - b[axis]) < 1e-6 and high - low >= width:
                along = _snap(rng.uniform(low, high - width)) + width / 2
                centre = (along, b[axis]) if axis else (b[axis], along)
                possible.append(Door((first, second), centre, (1 - axis, axis), width))
    # The first room is the corridor, where there is one.
    possible.sort(key=lambda door: rng.random() - (0 in door.rooms))
    group, doors = list(range(len(rooms))), []
    for door in possible:
        kept, joined = (group[room] for room in door.rooms)
        if kept != joined or rng.random() < SPARE_DOOR_CHANCE:
            doors.append(door)
            group = [kept if member == joined else member for member in group]
    return doors


def _build(
    outline: RoomOutline,
    rooms: list[RoomOutline],
    doors: list[Door],
    lane: float,
    rng: np.random.Generator,
    moved: float,
) -> World:
    world = World.room(*outline.size).box(*outline)
    for room in rooms:
        world.box(room.x0 + WALL / 2, room.y0 + WALL / 2, room.x1 - WALL / 2, room.y1 - WALL / 2, Material.FREE)
    for door in doors:
        heading = math.atan2(door.through[1], door.through[0])
        world.turned_box((*door.centre, heading), 2 * WALL, door.width, Material.FREE)
    world.start = *rooms[rng.integers(len(rooms))].centre, 0.0
    lanes = World(np.zeros_like(world.cells), origin=world.origin).disc(world.start[:2], lane * 0.7)
    for door in doors:
        for side, index in zip((-1, 1), door.rooms, strict=True):
            porch = np.add(door.centre, np.multiply(door.through, side * lane * 0.8))
            for spot in (*np.linspace(door.centre, porch, 4), *np.linspace(porch, rooms[index].centre, 20)):
                lanes.disc(tuple(spot), lane * 0.55)
    _furnish(world, rooms, lanes.cells != 0, rng, moved)
    return world


def _furnish(world: World, rooms: list[RoomOutline], lanes: np.ndarray, rng: np.random.Generator, moved: float) -> None:
    """Furniture keeps off the lanes between doors, and may leave gaps of any width elsewhere."""
    taken = lanes | (world.cells != Material.FREE)
    pieces = []
    for room in rooms:
        for _ in range(round(math.prod(room.size) / 3.5) if min(room.size) >= SMALLEST_SIDE else 0):
            piece_seed = int(rng.integers(2**31))
            if (cells := _fit_piece(world, room, piece_seed, taken, rng)) is not None:
                pieces.append((room, piece_seed, cells))
    for index in rng.permutation(len(pieces))[: math.ceil(moved * len(pieces))]:
        room, piece_seed, cells = pieces[index]
        pieces[index] = room, piece_seed, _fit_piece(world, room, piece_seed, taken, rng) or (cells[0][:0],) * 2
    for _, _, cells in pieces:
        world.cells[cells] = Material.SOLID


def _fit_piece(
    world: World, room: RoomOutline, piece_seed: int, taken: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...] | None:
    for _ in range(12):
        sheet = World(np.zeros_like(world.cells), origin=world.origin)
        _draw_piece(sheet, room, np.random.default_rng(piece_seed), rng)
        cells = np.nonzero(sheet.cells)
        if cells[0].size and not taken[cells].any():
            taken[cells[0].min() : cells[0].max() + 1, cells[1].min() : cells[1].max() + 1] = True
            return cells
    return None


def _draw_piece(sheet: World, room: RoomOutline, shape: np.random.Generator, place: np.random.Generator) -> None:
    kind = shape.choice(["cabinet", "table", "pot", "crate"], p=[0.5, 0.2, 0.15, 0.15])
    x, y = place.uniform(room.x0 + 0.5, room.x1 - 0.5), place.uniform(room.y0 + 0.5, room.y1 - 0.5)
    if kind == "cabinet":
        length, depth = _snap(shape.uniform(0.6, 2.0)), _snap(shape.uniform(0.35, 0.9))
        inset = (WALL + depth) / 2
        spots = (x, room.y0 + inset, 0.0), (x, room.y1 - inset, 0.0)
        turned = (room.x0 + inset, y, math.pi / 2), (room.x1 - inset, y, math.pi / 2)
        sheet.turned_box((*spots, *turned)[place.integers(4)], length, depth)
    elif kind == "table":
        draw_table(sheet, (x, y), shape.uniform(0.8, 1.5), shape.uniform(0.6, 0.9))
    elif kind == "pot":
        sheet.disc((x, y), shape.uniform(0.12, 0.28))
    else:
        sheet.turned_box((x, y, place.uniform(0, math.pi)), shape.uniform(0.4, 0.9), shape.uniform(0.35, 0.6))


def draw_table(world: World, centre: Point, length: float, width: float) -> None:
    """A lidar sees only the legs, which are 5 cm thick."""
    for dx, dy in itertools.product((-length / 2, length / 2), (-width / 2, width / 2)):
        world.turned_box((centre[0] + dx, centre[1] + dy, 0.0), 0.05, 0.05)
