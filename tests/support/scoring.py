"""Scores a simulated run from its files: the true world and track against the map and the tracks that it made."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bridges.formats.maps import read_ros_map
from protocol.geometry import invert, transform_points

TOLERANCE_M = 0.10  # a wall this near its true place is right
SPARE_M = 0.15  # floor counts if the robot can get there with this much room on each side
TOUCH_M = 0.005
NEIGHBOURS = 24  # solid cells round each true pose that could be the nearest to the outline


def score_run(world_file, folder, footprint):
    """The map frame is taken to be the first true pose. No best fit is made, since that would hide drift."""
    world, made = read_ros_map(world_file), read_ros_map(folder / "map.yaml")
    truth = read_track(folder / "truth.tum")
    clearance = _least_clearance(world, truth, footprint)
    figures = _map_figures(world, made, truth, footprint.half_width)
    figures |= {
        "min_clearance_m": clearance,
        "touched": int(clearance <= TOUCH_M),
        "home_error_m": np.hypot(*(truth[-1, 1:3] - truth[0, 1:3])),
        "distance_m": np.hypot(*np.diff(truth[:, 1:3], axis=0).T).sum(),
        "duration_s": np.ptp(truth[:, 0]),
    }
    for name in ("live", "trajectory"):
        metres, degrees = track_errors(truth, read_track(folder / f"{name}.tum"))
        figures |= {f"{name}_rmse_m": np.sqrt((metres**2).mean()), f"{name}_max_m": metres.max()}
        figures[f"{name}_max_deg"] = degrees.max()
    return {name: round(value if isinstance(value, int) else float(value), 4) for name, value in figures.items()}


def read_track(path):
    """A TUM file as rows of time, x, y and a heading that does not wrap."""
    time, x, y, *_, qz, qw = np.loadtxt(path, ndmin=2).T
    return np.stack([time, x, y, np.unwrap(np.angle((qw + 1j * qz) ** 2))], axis=1)


def track_errors(truth, track):
    """Metres and degrees between each pose of a track in the map frame and the true pose at its time."""
    x, y, theta = (np.interp(track[:, 0], truth[:, 0], column) for column in truth.T[1:])
    start = tuple(truth[0, 1:])
    offsets = transform_points(start, track[:, 1:3]) - np.stack([x, y], axis=1)
    return np.hypot(*offsets.T), np.abs((np.degrees(track[:, 3] + start[2] - theta) + 180) % 360 - 180)


def _map_figures(world, made, truth, radius):
    from_map, to_map = tuple(truth[0, 1:]), invert(tuple(truth[0, 1:]))
    room = _metres_to(world, ~world.free) - world.resolution / 2
    parts = ndimage.label(room >= radius + SPARE_M)[0]
    entered = np.isin(parts, _look_up(world, parts, truth[:, 1:3], 0)) & (parts > 0)
    floor = (_metres_to(world, entered) <= radius) & (room > TOLERANCE_M)
    faces = ndimage.binary_dilation(world.free) & ~world.free
    seen_faces = faces & (_metres_to(world, floor) <= 2 * TOLERANCE_M + world.resolution)

    def in_made(true_cells, layer):
        return _look_up(made, layer, transform_points(to_map, world.centres(true_cells)), False)

    def in_world(made_cells, layer):
        return _look_up(world, layer, transform_points(from_map, made.centres(made_cells)), False)

    return {
        "coverage": _share(in_made(floor, made.free)),
        "wall_precision": _share(in_world(made.occupied, _near(world, faces))),
        "wall_recall": _share(in_made(seen_faces, _near(made, made.occupied))),
        "false_free": _share(~in_world(made.free, _near(world, world.free))),
        "floor_m2": floor.sum() * world.resolution**2,
    }


def _least_clearance(world, truth, footprint):
    """Between the outline and the solid cells, each of which is a square."""
    solids = world.centres(ndimage.binary_dilation(world.free, np.ones((3, 3))) & ~world.free)
    if not _look_up(world, world.free, truth[:, 1:3], False).all():
        return -footprint.inner_radius
    count = min(len(solids), 6 if footprint.is_circle else NEIGHBOURS)
    offsets = solids[KDTree(solids).query(truth[:, 1:3], count)[1]] - truth[:, None, 1:3]
    half = world.resolution / 2
    samples = [offsets - np.clip(offsets, -half, half)]  # each square's nearest point to the robot's centre
    if not footprint.is_circle:
        samples += [offsets + (dx, dy) for dx in (-half, half) for dy in (-half, half)]
    in_base = (np.hstack(samples) @ (1, 1j)) * np.exp(-1j * truth[:, 3:])
    return footprint.distance(in_base.real, in_base.imag).min()


def _metres_to(grid, cells):
    return ndimage.distance_transform_edt(~cells, grid.resolution)


def _near(grid, cells):
    return (_metres_to(grid, cells) <= TOLERANCE_M + 1e-9) & cells.any()


def _look_up(grid, layer, points, outside):
    return ndimage.map_coordinates(layer, np.floor(grid.to_cells(points)).T[::-1], order=0, cval=outside)


def _share(flags):
    return flags.mean() if flags.size else 0.0
