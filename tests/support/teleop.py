"""A reckless driver in a room full of thin legs, against which only the gate protects the robot."""

import numpy as np

from bridges.sim.walkers import Walker
from protocol.messages import Order, Teleop
from tests.support.driving import FineWorld, driving


def cluttered_room(rng):
    world = FineWorld.room(3, 3)
    for _ in range(14):
        x, y = rng.uniform(0, 3, 2)
        if np.hypot(x - 1.5, y - 1.5) > 0.65:
            if rng.random() < 0.7:
                world.disc((x, y), 0.015)
            else:
                world.turned_box((x, y, rng.uniform(0, 3)), 0.4, 0.25)
    return world


def drive_recklessly(robot, *overrides, seconds, seed=0, walkers=0):
    """The contacts, the least clearance in steps of 5 mm up to 3 cm, and the metres driven."""
    rng = np.random.default_rng(seed)
    with driving(cluttered_room(rng), robot, *overrides, start=(1.5, 1.5, 0.0), seed=seed) as sim:
        sim.robot.walkers += [Walker(1.5, 1.5 + side * 0.45, radius=0.1) for side in (1, -1)[:walkers]]
        least, metres, keys = 0.03, 0.0, Teleop()
        for step in range(round(seconds * 10)):
            if step % 5 == 0 and rng.random() < 0.3:
                keys = Teleop(*rng.choice([-1.0, -0.4, 0.0, 0.0, 0.4, 1.0, 1.0], 3).tolist())
            sim.bus.send(Order(f"key-{step}", keys))
            sim.run(0.1)
            metres += 0.1 * np.hypot(*sim.robot.velocity[:2])
            while least > 0.001 and not sim.world.fits(sim.robot.footprint, sim.robot.pose, least):
                least -= 0.005
        return sim.robot.contacts, round(least, 3), metres
