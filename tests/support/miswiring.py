"""Encoders that fail while a robot is told to drive straight on."""

from bridges.sim.world import World
from protocol.messages import BaseHealth
from tests.support.devices import drive
from tests.support.robots import GPIO_ENCODERS
from tests.support.simulated import simulate

START = (1.5, 2.0, 0.0)
WITH_ENCODERS = [
    ("arduino",),
    ("arduino", "base.counts_per_turn=360"),
    GPIO_ENCODERS,
    ("turtlebot3",),
    ("roomba",),
    ("waveshare",),
]
# The encoders' gains, and the wheel and the cause that must be named.
FAULTS = {
    "both reversed": ([-1, -1], "each wheel", "swapped"),
    "left reversed": ([-1, 1], "the left wheel", "swapped"),
    "both dead": ([0, 0], "each wheel", "unplugged"),
    "right dead": ([1, 0], "the right wheel", "unplugged"),
}


def ready(robot):
    return simulate(World.room(5, 4).box(3, 0, 3.5, 0.6), *robot, start=START, only=["uart", "sensors", "pose"])


def miswire(robot, fault, run_up, speed=0.2):
    """Whether the robot ends standing, with the fault rightly named, and how far it went with it."""
    gains, wheel, cause = FAULTS[fault]
    with ready(robot) as sim:
        sim.run(4)
        drive(sim, run_up, forward=speed)
        sim.rig.emulators["base"].encoders.gains[:], before = gains, sim.robot.wheel_travel[0]
        for _ in range(12):
            drive(sim, 0.5, forward=speed)
            if said := sim.latest(BaseHealth).fault:
                break
        drive(sim, 0.5, forward=speed)
        stands = max(map(abs, sim.robot.velocity)) < 0.005
        return wheel in said and cause in said and stands, sim.robot.wheel_travel[0] - before
