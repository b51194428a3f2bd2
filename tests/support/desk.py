"""The planner alone on the bus, with a drawn map and a robot that the test moves by hand."""

import math
from collections import defaultdict
from contextlib import contextmanager
from tempfile import TemporaryDirectory

import numpy as np

from bridges.sim.robot import SimulatedRobot
from bridges.sim.world import Material
from procs.nodes.planner.node import build
from procs.runtime.lockstep.runner import Lockstep
from protocol import messages as m
from protocol.clock import MILLISECOND, to_ns
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.grid import MOVABLE

UNSEEN, SHUT = Material.BLACK, Material.GLOSSY  # stand for unknown cells, and for what is solid now but was floor
ANGLES = np.linspace(-math.pi, math.pi, 500, endpoint=False, dtype=np.float32)


class Desk:
    """World, map and odom are one frame. The robot is at `pose`, and the motor reports `progress` on each path."""

    def __init__(self, bus, settings, world, pose):
        self.bus, self.settings, self.world, self.pose = bus, settings, world, pose
        self.progress, self.blocked_at, self.tracking = m.PathProgress.FOLLOWING, None, m.Tracking.TRACKING
        self.seen, self.track, self._revision, self._along = defaultdict(list), [], -1, (None, 0)
        bus.on_frame.append(lambda _, sent: self.seen[type(sent.body)].append(sent.body))

    @property
    def path(self):
        return self.bus.latest[m.PathMessage]

    @property
    def line(self):
        """The path, as rows of x, y at most 2 cm apart."""
        corners = [(each.x, each.y) for each in self.path.waypoints]
        assert corners, self.path.reason
        pairs = zip(corners, corners[1:], strict=False)
        return np.vstack([*(np.linspace(a, b, int(math.dist(a, b) * 50) + 1, False) for a, b in pairs), corners[-1]])

    @property
    def answer(self):
        return self.bus.latest[m.OrderStatus]

    @property
    def marks(self):
        return self.bus.latest[m.MapNotes].marks

    def gap_to(self, x, y):
        return np.hypot(*(self.line - (x, y)).T).min()

    def is_marked(self, x, y):
        return any(math.dist(point, (x, y)) < 0.07 for mark in self.marks for point in mark.points)

    def has_ended(self):
        return self.answer.state is not m.OrderState.ACCEPTED

    def show_map(self):
        cells, self._revision = self.world.cells, self._revision + 1
        values = np.select([cells == Material.FREE, cells == UNSEEN, cells == SHUT], [-5, 0, MOVABLE], 5)
        corner = (round(at / 0.05) for at in self.world.origin[:2])
        self.send(m.GridUpdate(self._revision, self._revision == 0, 0.05, *corner, values.astype(np.int8)))

    def show_scan(self, world=None, ranges=None):
        """Of that world, or with these ranges."""
        if world is not None:
            ranges = SimulatedRobot(self.settings, world, self.pose).cast(ANGLES, 0 * ANGLES, (0, 0), 12.0)
        scan = m.LidarScan(0, ANGLES, np.full(500, ranges, np.float32), np.zeros(500, np.uint8), 0 * ANGLES, 12.0)
        self.bus.send(m.SyncedScan(scan, m.Pose2D(0, *self.pose)))

    def send(self, *messages):
        for message in messages:
            self.bus.send(message)
        self.run(0.2)

    def order(self, command):
        self.send(m.Order(f"order-{self.bus.now_ns}", command))

    def run(self, seconds, until=None, speed=0.0):
        """With a `speed` the robot follows each path perfectly. True if the condition came to hold."""
        for _ in range(round(seconds * 10)):
            progress = self._drive(speed / 10) if speed and self.path.waypoints else self.progress
            self.bus.send(m.Pose2D(0, *self.pose, state=self.tracking))
            self.bus.send(m.MotorStatus(self.path.id, progress, blocked_at=self.blocked_at))
            self.bus.run(100 * MILLISECOND)
            self.track.append(self.pose[:2])
            if until and until():
                return True
        return False

    def _drive(self, metres):
        line, (path_id, index) = self.line, self._along
        index = min((index if path_id == self.path.id else 0) + round(metres * 50), len(line) - 1)
        self.pose, self._along = (*line[index].tolist(), self.path.heading or 0.0), (self.path.id, index)
        return m.PathProgress.ARRIVED if index == len(line) - 1 else m.PathProgress.FOLLOWING


@contextmanager
def desk(world, *overrides, start=(1.0, 1.0, 0.0), robot="sim", mission="up", began_s=0):
    settings = load_settings(robot, overrides)
    with TemporaryDirectory() as folder:
        node = build(RunSpec(mission, settings, folder, lockstep=True))
        with Lockstep({"planner": node}, now_ns=to_ns(began_s)) as bus:
            it = Desk(bus, settings, world, start)
            it.send(m.MapCorrection(0, 0, 0))
            it.show_map()
            yield it
