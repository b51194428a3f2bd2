"""Each of these bases explores a home in lockstep; the ESP car explores the hall.

Those with no encoders do so before and after `calibrate`. The Roomba also explores a home with an open stairwell.
"""

from bridges.sim.world import Material, World
from procs.commissioning.robot_file import value_of
from protocol.config.loader import load_settings
from protocol.messages import MissionState
from tests.benchmarks.figure import Figure
from tests.support.calibrating import calibrate
from tests.support.exploring import SAFE_AND_MAPPED, explore, worst
from tests.support.robots import GPIO_ENCODERS, MORE_PROFILES, WAVE_ROVER
from tests.support.simulated import simulate, wheel_errors

ROBOTS = [*zip(MORE_PROFILES), GPIO_ENCODERS, WAVE_ROVER, ("arduino", "base.counts_per_turn=360"), ("esp-car",)]
BY_DUTY = [("gpio",), ("jetbot",), ("donkeycar",), WAVE_ROVER]
MEASURED = (
    *(f"base.{key}" for key in ("speed_per_duty", "turn_per_duty", "friction_duty", "min_duty", "duty_trim")),
    "body.min_speed",
    "body.min_turn_rate",
)


def with_stairwell():
    """Two rooms and a landing. The stairs go down from the landing's corner, open on two sides."""
    world = World.room(7, 4.5).box(2.5, 0, 2.6, 1.0).box(2.5, 1.9, 2.6, 4.5).box(5, 0, 5.1, 3.2).box(5, 4.1, 5.1, 4.5)
    world.start = 1.2, 1.5, 0.3
    return world.box(3.5, 0, 5, 2.4, Material.DROP)


def calibrated(robot):
    found, filed = calibrate(*robot)[0], load_settings(robot[0], robot[1:])
    return [f"{key}={value_of(found, key)}" for key in MEASURED if value_of(found, key) != value_of(filed, key)]


def measure(quick):
    seeds = range(1 if quick else 3)
    named = {" ".join(robot): robot for robot in ROBOTS}
    named |= {} if quick else {" ".join(robot) + ", calibrated": (*robot, *calibrated(robot)) for robot in BY_DUTY}
    for name, robot in named.items():
        world = "hall" if robot[0] == "esp-car" else "flat"
        runs = {f"seed {seed}": explore(world, *robot, *wheel_errors(seed), seed=seed, limit=600) for seed in seeds}
        yield from worst(runs, SAFE_AND_MAPPED, f"{name}: ")
    falls = finished = cliffs = 0
    for seed in range(2 if quick else 6):
        with simulate(with_stairwell(), "roomba", *wheel_errors(seed), mission="explore", seed=seed) as sim:
            finished += sim.run_mission(600).state is MissionState.DONE
        falls, cliffs = falls + sim.robot.falls, cliffs + sim.bus.nodes["motor"].counts["cliffs"]
    yield Figure("roomba, open stairwell: falls", falls, at_most=0, note=f"in {seed + 1} runs")
    yield Figure("roomba, open stairwell: times it met the edge", cliffs, at_least=seed + 1)
    yield Figure("roomba, open stairwell: runs finished", finished, at_least=seed + 1)
