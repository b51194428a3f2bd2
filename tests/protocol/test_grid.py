"""The log-odds grid and its ray tracing."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from procs.nodes.mapper.occupancy.grid import Grid
from procs.nodes.mapper.occupancy.log_odds import FLOOR, HIGHEST, HIT, INFERRED
from protocol.config.sections.mapper import Mapper
from protocol.grid import GridMirror
from protocol.messages import LidarScan

MIDDLE = (0.025, 0.025, 0.0)


def scan(angles, ranges):
    count = len(angles)
    angles, ranges = np.array(angles, np.float32), np.array(ranges, np.float32)
    return LidarScan(0, angles, ranges, np.zeros(count, np.uint8), np.zeros(count, np.float32), 12.0)


def ring(radius):
    return scan(np.linspace(-math.pi, math.pi, 360, endpoint=False), [radius] * 360)


def cells_of(grid, mask):
    return np.argwhere(mask)[:, ::-1] + (grid.column, grid.row)


@given(st.floats(-math.pi, math.pi), st.floats(0.2, 11))
def test_a_ray_frees_an_unbroken_line_and_occupies_its_end(angle, distance):
    grid = Grid(Mapper(), Counter())
    grid.paint(scan([angle], [distance]), MIDDLE)
    [end], free = cells_of(grid, grid.cells > 0), cells_of(grid, grid.cells < 0)
    assert np.abs(end * 0.05 - (distance * math.cos(angle), distance * math.sin(angle))).max() <= 0.0251
    assert sorted(np.abs(free).max(axis=1)) == list(range(np.abs(end).max()))
    assert np.abs(free @ (end[1], -end[0])).max() <= 0.5 * np.abs(end).max()


@pytest.mark.parametrize("distance", [np.inf, -np.inf, np.nan, 0.0, -1.0, 12.5])
def test_only_a_valid_return_occupies_a_cell(distance):
    grid = Grid(Mapper(), Counter())
    grid.paint(ring(distance), MIDDLE)
    assert grid.cells.max() <= 0


def test_values_are_clamped_so_that_a_wall_can_fade():
    grid = Grid(Mapper(), Counter())
    for _ in range(100):
        grid.paint(ring(1.0), MIDDLE)
    assert (grid.cells.dtype, grid.cells.min(), grid.cells.max()) == (np.int8, FLOOR, HIGHEST)
    for _ in range(21):
        grid.paint(ring(2.0), MIDDLE)
    assert np.hypot(*cells_of(grid, grid.cells > 0).T).min() > 38


def test_it_grows_in_every_direction_and_readers_follow():
    grid, mirror, places = Grid(Mapper(), Counter()), GridMirror(), [(0, 0), (40, 0), (-40, 5), (3, 60), (0, -60)]
    for x, y in places:
        grid.paint(scan([0.0], [1.0]), (x + 0.025, y + 0.025, 0.0))
        assert mirror.apply(grid.update())
    ends = sorted([20 * x + 20, 20 * y] for x, y in places)
    assert sorted(cells_of(grid, grid.cells == HIT).tolist()) == ends
    assert sorted(cells_of(mirror, mirror.cells == HIT).tolist()) == ends


@pytest.mark.parametrize("pose", [(math.nan, 0, 0), (0, math.inf, 0), (0, 0, math.nan), (0, 0, math.inf), (501, 0, 0)])
def test_a_senseless_or_far_pose_is_refused(pose):
    grid = Grid(Mapper(), counts := Counter())
    assert grid.paint(ring(1.0), pose) == 0 and counts == {"scans_off_the_map": 1} and not grid.cells.any()


@pytest.mark.parametrize("angle", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_scan_with_a_senseless_angle_cannot_be_made(angle):
    with pytest.raises(ValueError):
        scan([0.0, angle], [1.0, 1.0])


def test_past_the_largest_size_scans_are_refused_and_the_map_stays():
    grid = Grid(Mapper(), counts := Counter())
    grid.paint(ring(1.0), (-450, -450, 0))
    before = grid.cells.copy()
    assert grid.paint(ring(1.0), (450, 450, 0)) == 0 and counts["scans_off_the_map"] == 1
    assert np.array_equal(grid.cells, before)


def test_over_its_budget_an_update_leaves_out_whole_rays_and_is_counted():
    whole, spared = Grid(Mapper(), Counter()), Grid(Mapper(update_cells=5000), counts := Counter())
    whole.paint(ring(5.0), MIDDLE)
    assert spared.paint(ring(5.0), MIDDLE) <= 5000 and counts == {"cell_overruns": 1}
    assert 30 < (spared.cells > 0).sum() < 60
    assert (np.sign(spared.cells) == np.sign(whole.cells))[(spared.cells != 0) & (whole.cells != INFERRED)].all()
