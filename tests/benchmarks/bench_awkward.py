"""Each chassis in slanted plans of a second generator: 0.7 m doors (car: 1 m), a narrow corridor, thin legs."""

from tests.benchmarks.figure import Figure
from tests.support.awkward import awkward_plan
from tests.support.exploring import CAR_MARKS, FULL_MARKS, explore_each, mean, worst


def measure(quick):
    for robot, door, marks in (("sim", 0.7, FULL_MARKS), ("turbopi", 0.7, FULL_MARKS), ("car", 1.0, CAR_MARKS)):
        worlds = {f"awkward-{seed}": awkward_plan(seed, door) for seed in range(1, 2 if quick else 7)}
        runs = explore_each(worlds, robot)
        yield from worst(runs, marks, f"{robot}: ")
        yield Figure(f"{robot}: mean robot time", mean(runs, "duration_s"), "s")
