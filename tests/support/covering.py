"""Scores a cover from the simulator's world and true track, with none of the planner's code."""

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from bridges.sim.world import Material
from protocol import messages as m

SPARE = 0.1  # m


def record_track(sim):
    """A list that fills with the true positions, in the world frame."""
    track = []
    sim.bus.on_frame.append(lambda _, sent: type(sent.body) is m.Velocity and track.append(sim.robot.pose[:2]))
    return track


def sweepable_floor(world, start, radius):
    """The centres of the world's cells that the body can get over while it keeps `SPARE` from everything."""
    clearance = (ndimage.distance_transform_edt(world.cells == Material.FREE) - 0.5) * world.resolution
    regions, _ = ndimage.label(clearance >= radius + SPARE, np.ones((3, 3)))
    cells = np.argwhere(regions)
    centres = (cells[:, ::-1] + 0.5) * world.resolution + world.origin[:2]
    ours = regions == regions[*cells[np.hypot(*(centres - start[:2]).T).argmin()]]
    floor = ndimage.distance_transform_edt(~ours) * world.resolution <= radius
    return (np.argwhere(floor)[:, ::-1] + 0.5) * world.resolution + world.origin[:2]


def swept(floor, track, radius):
    """Which of these points the body has passed over."""
    return cKDTree(track).query(floor, distance_upper_bound=radius)[0] < np.inf


def score_cover(world, track, radius):
    """The share of the floor that was swept, and the way as a multiple of that floor's area ÷ the body's width."""
    floor = sweepable_floor(world, track[0], radius)
    way = np.hypot(*np.diff(track, axis=0).T).sum()
    return float(swept(floor, track, radius).mean()), float(way / (len(floor) * world.resolution**2 / (2 * radius)))
