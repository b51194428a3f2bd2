"""Walls are drawn as thick as they are, whole, and with their openings."""

import math

import numpy as np
import pytest

from bridges.sim.world import Material, World
from tests.support.courses import Course, record
from tests.support.mapping import lattice, mapped, surface_of
from tests.support.walls import THICKNESS, round_both_walls, thickness_and_holes, two_walls


@pytest.mark.parametrize("start", [(1.012, 1.037, 0.0), (1.0, 1.0, 0.6)])
def test_a_wall_is_less_than_a_cell_thicker_than_it_is(start):
    run = round_both_walls(*start)
    for grid in run.saved, run.grid:
        thickness, holes = thickness_and_holes(run, grid)
        assert THICKNESS - 0.01 < thickness < THICKNESS + 0.04 and holes == 0
        assert run.mapped_share(surface_of(two_walls()), grid) >= 0.99


def test_a_wall_seen_only_at_a_grazing_angle_has_no_holes():
    course = Course(1, 0.5, 0.2).wait(2)
    run = mapped(course, record(World.room(12, 1.0).box(0, 0, 0.3, 0.3), course))
    # The beams land up to 30 cm apart there, 8° off the wall.
    for x in np.arange(2.0, 4.5, 0.02):
        assert run.cells_at(lattice(x, 0.93, x, 1.1, 0.01)).max() > 0


def test_a_door_into_a_hall_beyond_range_is_free_up_to_its_posts():
    world = World.room(20, 20).box(0, 7.9, 5.1, 12.1).box(0, 8, 5, 12, Material.FREE)
    world, course = world.box(5, 9.5, 5.1, 10.5, Material.FREE), Course(3, 10).wait(1)
    run = mapped(course, record(world, course))
    assert (run.cells_at(lattice(4.5, 9.7, 4.95, 10.3)) < 0).all()
    assert not run.cells_at(lattice(5.2, 9.7, 6, 10.3)).any()


def test_the_floor_round_lone_pillars_is_free():
    world, course = World.room(30, 30).disc((16, 15), 0.2).disc((13, 17), 0.2), Course(15, 15, math.pi / 3).wait(1)
    run = mapped(course, record(world, course))
    assert (run.cells_at(lattice(13.5, 13.5, 15.5, 15.5)) < 0).mean() > 0.99
