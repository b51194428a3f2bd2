"""Backing away from what holds the robot, and saying where it is."""

import cmath
import math

import numpy as np

from procs.nodes.motor.manoeuvres import Manoeuvre, hold
from procs.nodes.motor.obstacle_buffer import out_of
from procs.nodes.motor.twist import STILL, Twist
from procs.nodes.motor.velocity_filter import VelocityFilter
from protocol.messages import Obstruction

BACKING_SPEED = 0.15
PAUSE_S = 0.2
OUTLINE_SAMPLES = 36
BEYOND_OUTLINE = 0.03
LEADING_COSINE = 0.6


def back_off(drivetrain: VelocityFilter, away: Twist, distance: float) -> Manoeuvre:
    """Moves `away`, or failing that straight back or forward, as far as the gate lets it."""
    ways = [away.scaled(BACKING_SPEED / away.speed)] if away.speed > 1e-3 else []
    for way in (*ways, Twist(-BACKING_SPEED), Twist(BACKING_SPEED)):
        if (way.forward < 0 and not drivetrain.body.can_reverse) or drivetrain.refuses(way):
            continue
        reckoning = drivetrain.reckoning
        yield from hold(reckoning, STILL, PAUSE_S)
        start = reckoning.on_trail
        for twist in hold(reckoning, way, 3 * distance / BACKING_SPEED):
            yield twist
            if drivetrain.obstacle is not None or math.dist(start[:2], reckoning.on_trail[:2]) >= distance:
                break
        return


def obstruction_at(drivetrain: VelocityFilter, points: np.ndarray) -> Obstruction:
    """`points` are in the base frame."""
    return Obstruction(tuple((point.real, point.imag) for point in out_of(drivetrain.reckoning.pose, points).tolist()))


def leading_edge(drivetrain: VelocityFilter) -> np.ndarray:
    """Points just outside the part of the outline that was pushing, where the unseen thing must be."""
    footprint, motion = drivetrain.footprint, drivetrain.last_motion
    points = np.array([cmath.rect(1, math.tau * k / OUTLINE_SAMPLES) for k in range(OUTLINE_SAMPLES)])
    points *= footprint.outer_radius + BEYOND_OUTLINE
    for _ in range(4):
        points -= points / np.abs(points) * (footprint.distance(points.real, points.imag) - BEYOND_OUTLINE)
    velocities = complex(motion.forward, motion.left) + 1j * motion.turn * (points + drivetrain.body.pivot_offset)
    later = points - 0.01 * velocities / np.abs(velocities).max()
    closing = footprint.distance(points.real, points.imag) - footprint.distance(later.real, later.imag)
    return points[closing > max(LEADING_COSINE * closing.max(), 1e-3)]
