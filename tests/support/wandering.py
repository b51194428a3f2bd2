"""Worlds for `wander`, and its figures, which are worked out from the true track alone."""

import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bridges.sim.world import Material, World
from protocol.footprint import Footprint

RADIUS = 0.07
TOUCHING = 0.005
SQUARE = 0.25
TURNING = math.radians(15)  # a second; slip alone stays below it


def as_truth(rows):
    """From rows of nanoseconds and a pose: seconds from the first, x, y and unwrapped heading."""
    rows = np.array(rows)
    return np.column_stack([(rows[:, 0] - rows[0, 0]) / 1e9, rows[:, 1:3], np.unwrap(rows[:, 3])])


def least_clearance(world, truth):
    """The least distance from the robot's outline to the edge of a solid cell."""
    solid = world.cells != Material.FREE
    centres = (np.argwhere(solid & ndimage.binary_dilation(~solid, np.ones((3, 3))))[:, ::-1] + 0.5) * world.resolution
    track = truth[:, 1:3] - world.origin[:2]
    gaps = np.abs(centres[KDTree(centres).query(track, k=6)[1]] - track[:, None]) - world.resolution / 2
    return np.linalg.norm(np.maximum(gaps, 0), axis=2).min() - RADIUS


def at_10_hz(truth):
    times = np.arange(0, truth[-1, 0], 0.1)
    return np.column_stack([times, *(np.interp(times, truth[:, 0], truth[:, k]) for k in (1, 2, 3))])


def oscillations(truth, turning=TURNING):
    """How often three alternating turns come within 2 s, from the end of the first to the start of the third."""
    track = at_10_hz(truth)
    rates = np.diff(track[:, 3]) / 0.1
    turns = []  # side, start, end
    for time, rate in zip(track[1:, 0], rates, strict=True):
        if abs(rate) >= turning:
            if turns and turns[-1][0] == np.sign(rate) and time - turns[-1][2] < 0.15:
                turns[-1][2] = time
            else:
                turns.append([np.sign(rate), time, time])
    count, since = 0, []
    for turn in turns:
        since = [*since[:-1], turn] if since and since[-1][0] == turn[0] else [*since, turn]
        if len(since) >= 3 and turn[1] - since[-3][2] <= 2:
            count, since = count + 1, []
    return count


def mean_speed(truth):
    return np.linalg.norm(np.diff(at_10_hz(truth)[:, 1:3], axis=0), axis=1).sum() / truth[-1, 0]


def visited_share(world, truth, radius=RADIUS):
    """Of the 0.25 m squares in which the robot's centre could stand, the share in which it did."""
    clearance = (ndimage.distance_transform_edt(world.cells == Material.FREE) - 0.5) * world.resolution
    regions, _ = ndimage.label(clearance >= radius)
    column, row = ((truth[0, 1:3] - world.origin[:2]) / world.resolution).astype(int)
    centres = (np.argwhere(regions == regions[row, column])[:, ::-1] + 0.5) * world.resolution + world.origin[:2]
    reachable, visited = ({*map(tuple, np.floor(xy / SQUARE).tolist())} for xy in (centres, truth[:, 1:3]))
    return len(visited & reachable) / len(reachable)


def corner(seed):
    """A corner of 60 to 120 degrees, turned anyhow, with the start facing into it from 3 to 20 cm off its walls."""
    rng = np.random.default_rng([seed, 6])
    half, axis = math.radians(rng.uniform(60, 120)) / 2, rng.uniform(-math.pi, math.pi)
    world = World(np.full((200, 200), Material.SOLID, np.uint8), 0.02, (-2.0, -2.0, 0.0))
    x, y = np.meshgrid(*[(np.arange(200) + 0.5) * 0.02 - 2] * 2)
    world.cells[(np.abs(np.angle((x + 1j * y) * np.exp(-1j * axis))) < half) & (np.hypot(x, y) < 1.9)] = Material.FREE
    while world.start is None or not world.fits(Footprint(RADIUS), world.start, 0.02):
        spot = (RADIUS + rng.uniform(0.03, 0.2)) / math.sin(half) * np.exp(1j * (axis + rng.uniform(-0.15, 0.15)))
        world.start = float(spot.real), float(spot.imag), axis + math.pi + math.radians(rng.uniform(-20, 20))
    return world


def time_to_get_out(world, truth):
    """When it first drives forward with 0.5 m clear ahead of its front, over its whole width; inf if it never does."""
    track = at_10_hz(truth)
    ahead, aside = np.meshgrid(np.arange(0, RADIUS + 0.51, 0.01), np.linspace(-RADIUS, RADIUS, 9))
    for before, (time, x, y, heading) in zip(track, track[1:], strict=False):
        if (x - before[1]) * math.cos(heading) + (y - before[2]) * math.sin(heading) >= 0.005:
            lane = (x + 1j * y + (ahead + 1j * aside) * np.exp(1j * heading) - complex(*world.origin[:2])).ravel()
            rows, columns = ((part / world.resolution).astype(int) for part in (lane.imag, lane.real))
            if not world.cells.take(rows * world.cells.shape[1] + columns, mode="clip").any():
                return time
    return math.inf
