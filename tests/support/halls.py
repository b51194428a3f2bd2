"""Worlds that are wider than the lidar sees."""

from bridges.sim.world import Material, World


def room_off_a_hall(width=24.0, depth=15.0, door=Material.FREE):
    """A room of 5 × 4 m with the start in it, and a door of 1 m into the middle of the hall's long side."""
    middle = width / 2
    world = World.room(width, depth + 4.1).box(0, 0, width, 4.1).box(middle - 2.5, 0, middle + 2.5, 4, Material.FREE)
    world.start = middle - 1, 1.5, 0.0
    return world.box(middle - 0.5, 4, middle + 0.5, 4.1, door)


def lone_pillar(size=30.0):
    """The start is in the middle of the hall, 1 m from the pillar."""
    return World.room(size, size).disc((size / 2 + 1.2, size / 2), 0.2)
