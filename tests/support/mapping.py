"""The real `pose` and `mapper` nodes on the bus, fed with scripted logs, and measures of what they make."""

import math
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace
from scipy.spatial import KDTree

from bridges.formats.maps import OccupancyMap, read_ros_map, read_tum
from bridges.sim.world import Material, World
from procs.runtime.lockstep.log_feed import play
from procs.runtime.lockstep.runner import Lockstep
from procs.table import build_node
from protocol.clock import to_ns
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.geometry import IDENTITY, between, compose, invert, transform_points
from protocol.grid import GridMirror
from protocol.messages import GridUpdate, MapCorrection, Pose2D, WheelState
from protocol.node import MapSnapshot


def furnished():
    """6 × 5 m, and like itself in no other pose."""
    return World.room(6, 5).box(0, 0, 0.8, 0.6).box(5.4, 2, 6, 3.5).disc((3, 2.5), 0.3).box(1.5, 4.5, 2.5, 5)


class Session:
    """`truth`, `poses` and `live` have an entry for each scan; `final` and `saved` are there once it has ended."""

    def __init__(self, spec, start):
        self.spec, self.folder, self.start = spec, Path(spec.folder), start
        self.truth, self.poses, self.live, self.mirror = [], [], [], GridMirror()
        self.bus = Lockstep({name: build_node(name, spec) for name in ("pose", "mapper")}, self.folder)
        self.bus.on_frame.append(self._watch)
        self.snapshots = 0  # that the mapper has offered to a site
        self.bus.on_effect.append(self._count_snapshots)

    def feed(self, records):
        def readings():
            for pose, batch in records:
                self.truth.append(pose)
                yield from batch

        for _ in play(self.bus, readings()):
            self.poses.append(self.bus.latest[Pose2D])
            self.live.append(compose(self.bus.latest[MapCorrection].map_from_odom, self.poses[-1].transform))
        return self

    def kill(self, name):
        self.bus.kill(name)

    def revive(self, name):
        self.bus.restart(name, build_node(name, self.spec))

    def warnings(self):
        return self.bus.nodes["mapper"].warnings()

    def counts(self, name):
        return self.bus.nodes[name].counts

    def facts(self, name):
        return self.bus.nodes[name].facts()

    @property
    def grid(self):
        """As a reader of the bus has it."""
        size = self.mirror.resolution
        return OccupancyMap(self.mirror.cells, size, (self.mirror.column * size, self.mirror.row * size, 0.0))

    def cells_at(self, points, grid=None):
        """The values at these points of the world."""
        grid = grid or self.saved
        columns, rows = np.floor(grid.to_cells(transform_points(invert(self.start), np.array(points)))).astype(int).T
        inside = (rows >= 0) & (rows < grid.cells.shape[0]) & (columns >= 0) & (columns < grid.cells.shape[1])
        return np.where(inside, grid.cells[rows * inside, columns * inside], 0)

    def walls(self, grid=None):
        grid = grid or self.saved
        return transform_points(self.start, grid.centres(grid.occupied))

    def stray_share(self, world, grid=None):
        """The share of the occupied cells that are more than 10 cm from any of the world's surfaces."""
        return float((KDTree(surface_of(world)).query(self.walls(grid))[0] > 0.1).mean())

    def mapped_share(self, points, grid=None):
        """The share of these points of the world that have an occupied cell within 10 cm."""
        return float((KDTree(self.walls(grid)).query(points)[0] <= 0.1).mean())

    def worst_error(self, poses=None):
        """Metres and degrees."""
        poses = self.final if poses is None else poses
        errors = np.array([between(true, tuple(pose)) for true, pose in zip(self.truth, poses, strict=True)])
        return float(np.hypot(errors[:, 0], errors[:, 1]).max()), math.degrees(np.abs(errors[:, 2]).max())

    def _count_snapshots(self, _, output):
        self.snapshots += isinstance(output, MapSnapshot)

    def _watch(self, _, envelope):
        if isinstance(envelope.body, GridUpdate):
            assert self.mirror.apply(envelope.body)


@contextmanager
def session(course=None, *overrides, folder=None, saved_map=None, site=None):
    with TemporaryDirectory() as scratch:
        folder = Path(folder or scratch)
        folder.mkdir(exist_ok=True)
        spec = RunSpec(
            "up", load_settings("sim", overrides), str(folder), saved_map=saved_map and str(saved_map), site=site
        )
        run = Session(spec, course.rows[0][1:] if course else IDENTITY)
        with run.bus:
            yield run
        run.final, run.saved = read_tum(folder / "trajectory.tum")[1], read_ros_map(folder / "map.yaml")


def mapped(course, records, *overrides, **options):
    with session(course, *overrides, **options) as run:
        return run.feed(records)


def surface_of(world):
    """The centres of the solid cells that border on floor."""
    free = np.pad(world.cells == Material.FREE, 1)
    beside = free[:-2, 1:-1] | free[2:, 1:-1] | free[1:-1, :-2] | free[1:-1, 2:]
    return OccupancyMap(world.cells, world.resolution, world.origin).centres(beside & ~free[1:-1, 1:-1])


def lattice(x0, y0, x1, y1, step=0.05):
    return np.mgrid[x0 : x1 + 1e-6 : step, y0 : y1 + 1e-6 : step].reshape(2, -1).T


def from_start(first, course, records):
    """The records of another course, with their true poses in the frame of the first one's start."""
    moved = between(first.rows[0][1:], course.rows[0][1:])
    return ((compose(moved, pose), readings) for pose, readings in records)


def after(earlier, records):
    """The records as if they followed the earlier ones, with the wheels' count going on."""
    *wheels, scan = earlier[-1][1]
    origin = (wheels[-1].x, wheels[-1].y, wheels[-1].theta) if wheels else IDENTITY
    for pose, readings in records:
        later = [replace(each, time_ns=each.time_ns + scan.time_ns - to_ns(0.4)) for each in readings]
        counted = [WheelState(each.time_ns, *compose(origin, (each.x, each.y, each.theta))) for each in later[:-1]]
        yield pose, [*counted, later[-1]]
