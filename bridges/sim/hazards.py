"""What a simulated body's bumpers and cliff sensors would sense."""

import math
from collections.abc import Sequence

import numpy as np

from bridges.sim.walkers import Walker
from bridges.sim.world import Material, World
from protocol.footprint import Footprint
from protocol.geometry import Point, Transform, transform_points, wrap

OUTLINE_SAMPLES = 72
TOUCH_DEPTH = 0.008  # m beyond the outline, so that a corner between two samples is felt
BUMPER_HALF_ARC = math.radians(55)  # two bumpers at ±45° overlap in the middle, as a robot vacuum's do


def touch_bearings(world: World, walkers: Sequence[Walker], footprint: Footprint, pose: Transform) -> list[float]:
    """The bearings from the body's centre at which its outline meets something, in the base frame."""
    bearings = np.linspace(-math.pi, math.pi, OUTLINE_SAMPLES, endpoint=False)
    directions = np.column_stack([np.cos(bearings), np.sin(bearings)])
    outline = directions * (footprint.outer_radius + TOUCH_DEPTH)
    for _ in range(4):
        outline -= directions * (footprint.distance(*outline.T) - TOUCH_DEPTH)[:, None]
    points = transform_points(pose, outline)
    touched = ~np.isin(world.materials_at(points), (Material.FREE, Material.DROP))
    for walker in walkers:
        touched |= np.hypot(*(points - (walker.x, walker.y)).T) < walker.radius
    return [float(bearing) for bearing in bearings[touched]]


def bumpers_pressed(bumpers: Sequence[Point], touches: Sequence[float]) -> tuple[bool, ...]:
    return tuple(any(abs(wrap(touch - math.atan2(y, x))) <= BUMPER_HALF_ARC for touch in touches) for x, y in bumpers)


def over_drop(world: World, pose: Transform, places: Sequence[Point]) -> tuple[bool, ...]:
    """Which of these places on the body have no floor beneath them."""
    materials = world.materials_at(transform_points(pose, np.array(places, np.float64).reshape(-1, 2)))
    return tuple(material == Material.DROP for material in materials.tolist())
