"""An uncalibrated TurboPi in ten generated homes, and the car in ten with doors of a metre or more."""

from tests.benchmarks.figure import Figure
from tests.support.exploring import CAR_MARKS, FULL_MARKS, explore_each, mean, worst


def measure(quick):
    seeds = range(1, 3 if quick else 11)
    for robot, kind, marks in (("turbopi", "plan", FULL_MARKS), ("car", "wide", CAR_MARKS)):
        runs = explore_each([f"{kind}-{seed}" for seed in seeds], robot)
        yield from worst(runs, marks, f"{robot}: ")
        yield Figure(f"{robot}: false alarms", sum(run["alarms"] for run in runs.values()), at_most=0)
        yield Figure(f"{robot}: mean robot time", mean(runs, "duration_s"), "s")
