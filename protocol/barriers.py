"""Where the robot may never go by its own choice: keep-out zones, drawn walls and drops.

`motor`, the mapper and the planner all ask here. Points are complex numbers, x + iy, in the map frame.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from protocol.geometry import Point
from protocol.marks import is_found_pane, is_guess, marks_in
from protocol.messages import MapNotes, Zone

_SHORTEST_EDGE = 1e-9  # m; it gives a lone point a direction


class Shape(NamedTuple):
    """A zone is a polygon, a wall is all within `radius` of a line, and a drop is separate points."""

    kind: Literal["keep-out zone", "drawn wall", "drop"]
    name: str
    points: tuple[Point, ...]
    radius: float = 0.0


class Barrier:
    def __init__(self, shape: Shape | Zone) -> None:
        shape = Shape("keep-out zone", shape.name, shape.corners) if isinstance(shape, Zone) else shape
        self.shape, self.kind, self.radius = shape, shape.kind, shape.radius
        self._starts = self._ends = corners = np.array([complex(*point) for point in shape.points])
        if shape.kind == "keep-out zone":
            self._ends = np.roll(corners, -1)
        elif shape.kind == "drawn wall" and len(corners) > 1:
            self._starts, self._ends = corners[:-1], corners[1:]
        spans = self._ends - self._starts
        self._lengths = np.abs(spans)
        self._directions = np.where(self._lengths > _SHORTEST_EDGE, spans, 1) / np.where(
            self._lengths > _SHORTEST_EDGE, self._lengths, 1
        )

    def distance(self, point: complex) -> float:
        """From the outline, negative inside."""
        offsets = (point - self._starts) / self._directions
        distance = float(np.abs(offsets - np.clip(offsets.real, 0, self._lengths)).min()) - self.radius
        if self.kind != "keep-out zone":
            return distance
        rises, falls = self._starts.imag <= point.imag, self._ends.imag <= point.imag
        crossings = np.count_nonzero((rises != falls) & (rises == (offsets.imag > 0)))
        return -distance if crossings % 2 else distance

    def outline_near(self, point: complex, reach: float, step: float) -> np.ndarray:
        """Points of the outline within `reach`, about `step` apart. Some of a wall's lie inside it."""
        offsets = (point - self._starts) / self._directions
        gaps = np.abs(offsets - np.clip(offsets.real, 0, self._lengths))
        near = np.flatnonzero(gaps < reach + self.radius)
        ring = self.radius * np.exp(1j * np.linspace(0, math.tau, math.ceil(math.tau * self.radius / step) + 1))
        parts = [(np.unique([self._starts[near], self._ends[near]])[:, None] + ring).ravel()]
        for edge in near[self._lengths[near] > step].tolist():
            first, last = np.clip(offsets[edge].real + np.array([-reach, reach]), 0, self._lengths[edge]) / step
            along = np.arange(math.ceil(first), math.floor(last) + 1) * step
            sides = (1j * self.radius, -1j * self.radius) if self.radius else (0j,)
            parts += [self._starts[edge] + self._directions[edge] * (along + side) for side in sides]
        outline = np.concatenate(parts)
        return np.asarray(outline[np.abs(outline - point) < reach])


class Barriers:
    def __init__(self, shapes: Iterable[Shape] = ()) -> None:
        self.shapes = tuple(shapes)

    def __len__(self) -> int:
        return len(self.shapes)

    def __iter__(self) -> Iterator[Barrier]:
        return iter(self._barriers)

    def around(self, point: Point, reach: float) -> list[Barrier]:
        """A quick choice, which holds at least those within `reach`."""
        if not self.shapes:
            return []
        gaps = np.maximum(self._boxes[:, 0] - point, point - self._boxes[:, 1]).max(axis=1)
        return [self._barriers[index] for index in np.flatnonzero(gaps <= reach).tolist()]

    def at(self, point: Point, reach: float = 0.0) -> list[Barrier]:
        """Those that hold the point, or come within `reach` of it."""
        return [barrier for barrier in self.around(point, reach) if barrier.distance(complex(*point)) <= reach]

    @cached_property
    def _barriers(self) -> list[Barrier]:
        return [Barrier(shape) for shape in self.shapes]

    @cached_property
    def _boxes(self) -> np.ndarray:
        return np.array([(np.min(it.points, 0) - it.radius, np.max(it.points, 0) + it.radius) for it in self.shapes])


def barriers(notes: MapNotes) -> Barriers:
    """A mirror that a person drew is a wall. The robot's own guesses are not here: it may go to look at them."""
    walls = [stroke for stroke in notes.strokes if stroke.tool != "erase" and not is_found_pane(stroke)]
    return Barriers(
        [
            *(Shape("keep-out zone", zone.name, zone.corners) for zone in notes.zones if zone.keep_out),
            *(Shape("drawn wall", wall.id, wall.points, wall.width / 2) for wall in walls),
            *(Shape("drop", mark.id, mark.points) for mark in marks_in(notes) if not is_guess(mark)),
        ]
    )


def touches(zone: Zone, point: Point, reach: float = 0.0) -> bool:
    """Whether the point is inside the zone, or within `reach` of its outline."""
    return Barrier(zone).distance(complex(*point)) <= reach
