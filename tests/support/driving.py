"""The motor among the real nodes, with the test standing in for the planner."""

import math
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from bridges.sim.world import World
from protocol.clock import MILLISECOND
from protocol.geometry import arc, compose
from protocol.messages import (
    MotorStatus,
    Obstruction,
    PathMessage,
    PathProgress,
    Velocity,
    Waypoint,
)
from tests.support.simulated import simulate

FAST_HALF = ("uart", "sensors", "motor", "pose")


@dataclass
class FineWorld(World):
    """Cells small enough to draw a chair's leg."""

    resolution: float = 0.01

    @classmethod
    def room(cls, width, height):
        return super().room(width, height, wall=0.05)


@contextmanager
def driving(world, robot="sim", *overrides, start=(1.0, 1.5, 0.0), only=FAST_HALF, **options):
    """A simulation whose devices have started. Paths are in the frame of `start`."""
    watch = (Velocity, MotorStatus, Obstruction)
    with simulate(world, robot, *overrides, start=start, only=only, watch=watch, **options) as sim:
        sim.run(0.1)
        assert sim.run(10, lambda: "waiting" not in sim.latest(MotorStatus).reason)
        sim.run(0.5)
        yield sim


def path(*points, id=1, **options):
    return PathMessage(id, tuple(Waypoint(*point) for point in points), **options)


def car_path(body, *pieces):
    """From the origin, by pieces of (signed length, curvature) of the rear axle's track."""
    axle, waypoints = (-body.pivot_offset, 0.0, 0.0), [Waypoint(0.0, 0.0, pieces[0][0] < 0, 0.0)]
    for length, curvature in pieces:
        steps = math.ceil(abs(length) / 0.1)
        for _ in range(steps):
            axle = compose(axle, arc(length / steps, 0.0, curvature * length / steps))
            x, y, theta = compose(axle, (body.pivot_offset, 0.0, 0.0))
            waypoints.append(Waypoint(x, y, length < 0, theta))
    return PathMessage(1, tuple(waypoints))


def repeat(sim, message, seconds, until=None, period=0.5):
    """Sends the message again and again, as its publisher would. True if the condition came to hold."""
    for _ in range(round(seconds / period)):
        sim.bus.send(message)
        if sim.run(period, until):
            return True
    return False


def has_progress(sim, progress):
    return lambda: sim.latest(MotorStatus).progress is progress


def follow(sim, message, seconds=30):
    """The true track, as rows of x, y, theta, if the robot arrives; it then stands."""
    track = []

    def arrived():
        track.append(sim.true_pose)
        status = sim.latest(MotorStatus)
        return status.path_id == message.id and status.progress is PathProgress.ARRIVED

    assert repeat(sim, message, seconds, arrived), (sim.latest(MotorStatus), sim.true_pose)
    repeat(sim, message, 0.5)
    return np.array(track)


def stands(sim):
    return sim.latest(Velocity) == Velocity()


def seconds_until(sim, condition, limit=5):
    start_ns = sim.bus.now_ns
    assert condition() or sim.run(limit, condition)
    return (sim.bus.now_ns - start_ns) / (1000 * MILLISECOND)
