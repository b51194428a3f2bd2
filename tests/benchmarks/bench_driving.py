"""Exact moves and turns against the simulator's truth, and the gate against a reckless driver among thin legs.

In lockstep. Moves are of 2 to 60 cm and turns of up to 183°. The driver presses random keys for a minute, in a 3 m
room with 3 cm legs, boxes and up to two people.
"""

import math

import numpy as np

from bridges.sim.world import Material, World
from protocol.geometry import between
from protocol.messages import Move, Obstruction, Turn
from tests.benchmarks.figure import Figure
from tests.support.driving import driving, path, repeat
from tests.support.teleop import drive_recklessly

ROBOTS = ("sim", "turbopi", "car")
TOO_FAST = "emulation.speed_per_duty=0.012 emulation.strafe_per_duty=0.01 emulation.turn_per_duty=0.07"
RECKLESS = {robot: robot for robot in ROBOTS} | {
    "turbopi with an A1": "turbopi lidar.model=a1",
    "turbopi at twice its nominal speed": f"turbopi {TOO_FAST}",
}


def room():
    return World.room(5, 4).box(4.2, 3.0, 4.6, 3.5)


def exact_errors(robot, seed):
    """Centimetres for each move, and degrees for each turn."""
    rng, moves, turns = np.random.default_rng(seed), [], []
    with driving(room(), robot, start=(2.5, 2.0, 0.0), seed=seed) as sim:
        for sign in (1, -1) * 3:
            distance, pose = sign * rng.uniform(0.02, 0.6), sim.robot.pose
            sim.order(Move(distance))
            moves.append(100 * math.dist(between(pose, sim.robot.pose)[:2], (distance, 0)))
            if robot != "car":
                angle, heading = rng.choice([0.2, 3.2]) * rng.uniform(-1, 1), sim.robot.heading
                sim.order(Turn(float(angle)))
                turns.append(abs(math.degrees(sim.robot.heading - heading - angle)))
    return moves, turns


def seconds_to_notice(robot, seed):
    ahead = path((0, 0), (2.5, 0))
    with driving(room().box(2.0, 1.2, 2.2, 1.8, Material.LOW), robot, seed=seed) as sim:
        repeat(sim, ahead, 10, lambda: sim.robot.contacts)
        touched_ns = sim.bus.now_ns
        return (
            (sim.bus.now_ns - touched_ns) / 1e9 if repeat(sim, ahead, 10, lambda: sim.seen[Obstruction]) else math.inf
        )


def measure(quick):
    seeds = range(1 if quick else 8)
    for robot in ROBOTS:
        moves, turns = (np.concatenate(each) for each in zip(*(exact_errors(robot, s) for s in seeds), strict=True))
        yield Figure(f"{robot}: worst of {moves.size} moves", moves.max(), "cm", at_most=2)
        if turns.size:
            yield Figure(f"{robot}: worst of {turns.size} turns", turns.max(), "°", at_most=2)
        slowest = max(seconds_to_notice(robot, seed) for seed in seeds)
        yield Figure(f"{robot}: stuck on a low obstacle, longest time to notice", slowest, "s")
    for name, words in RECKLESS.items():
        runs = np.array([drive_recklessly(*words.split(), seconds=60, seed=seed, walkers=seed % 3) for seed in seeds])
        note = f"{runs[:, 2].sum():.0f} m in {len(runs)} min, never nearer than {100 * runs[:, 1].min():.1f} cm"
        yield Figure(f"{name}: contacts under a reckless driver", runs[:, 0].sum(), at_most=0, note=note)
