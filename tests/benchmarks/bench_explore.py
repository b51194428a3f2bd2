"""The default robot in 50 generated homes and aws_small_house, and its strategy beside `nearest`."""

from tests.benchmarks.figure import Figure
from tests.support.exploring import FULL_MARKS, explore_each, mean, worst
from tests.support.shared import shared


def measure(quick):
    plans = [f"plan-{seed}" for seed in range(1, 4 if quick else 51)]
    worlds = [*plans, shared("data/maps/aws_small_house/map.yaml")]
    tour = explore_each(worlds)
    yield from worst(tour, FULL_MARKS)
    yield Figure("least clearance", min(run["min_clearance_m"] for run in tour.values()), "m")
    nearest = explore_each(worlds, "sim", "planner.strategy=nearest")
    yield from worst(nearest, {key: FULL_MARKS[key] for key in ("finished", "coverage", "contacts")}, "nearest: ")
    for name, runs in (("default", tour), ("nearest", nearest)):
        yield Figure(f"{name}: mean robot time", mean(runs, "duration_s"), "s")
        yield Figure(f"{name}: mean coverage", mean(runs, "coverage"))
    saved = 100 * (1 - mean(tour, "duration_s") / mean(nearest, "duration_s"))
    quicker = sum(tour[name]["duration_s"] < nearest[name]["duration_s"] for name in tour)
    yield Figure("robot time saved over nearest", saved, "%", at_least=15, note=f"quicker in {quicker} of {len(tour)}")
