"""Saved maps for simulated robots, and how far off a robot's idea of its place in one is."""

import math

from protocol.geometry import IDENTITY, between, compose
from protocol.messages import MapCorrection, Pose2D

# The first and last poses of the shared TurtleBot 4 bag in its building's map, from an exhaustive search.
REAL_BAG_ENDS = (6.44, -8.92, math.radians(98)), (8.12, -14.68, math.radians(302))


def is_localised(sim):
    return bool(sim.latest(Pose2D) and sim.latest(MapCorrection) and sim.latest(MapCorrection).localised)


def pose_error(sim, world_from_map=IDENTITY):
    """The last pose is up to a scan old, so it is brought up to date by its velocity."""
    pose = sim.latest(Pose2D)
    age = (sim.bus.now_ns - pose.time_ns) / 1e9
    odom = compose(pose.transform, (pose.forward * age, pose.left * age, pose.turn * age))
    return between(sim.robot.pose, compose(world_from_map, compose(sim.latest(MapCorrection).map_from_odom, odom)))


def is_near(error, metres=0.15, degrees=4):
    return math.hypot(error[0], error[1]) <= metres and abs(error[2]) <= math.radians(degrees)
