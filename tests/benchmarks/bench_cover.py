"""The default robot explores a generated home, and then covers it: 20 of 50 m², and two larger. It takes 25 minutes."""

import sys

from bridges.sim.floor_plans import floor_plan
from protocol import messages as m
from tests.benchmarks.figure import Figure
from tests.support.covering import record_track, score_cover
from tests.support.exploring import mean, worst
from tests.support.simulated import simulate

MARKS = {"finished": {"at_least": 1}, "swept": {"at_least": 0.97}, "way": {"at_most": 1.6}, "contacts": {"at_most": 0}}


def measure(quick):
    homes = [(1, 50)] if quick else [*((seed, 50) for seed in range(1, 21)), (21, 100), (22, 150)]
    runs = {f"seed {seed}, {area} m²": cover(seed, area) for seed, area in homes}
    yield from worst(runs, MARKS)
    yield Figure("mean share swept", mean(runs, "swept"))
    yield Figure("mean way, in area ÷ width", mean(runs, "way"))
    yield Figure("mean robot time", mean(runs, "minutes"), "min")


def cover(seed, area):
    with simulate(floor_plan(seed, area=area), seed=seed) as sim:
        sim.order(m.Explore(wait=True), wait=1800)
        track, began_ns = record_track(sim), sim.bus.now_ns
        answer = sim.order(m.Cover(), wait=10_000)
    swept, way = score_cover(sim.world, track, radius=0.12)
    run = {"finished": int(answer.state is m.OrderState.DONE), "swept": swept, "way": way}
    run |= {"contacts": sim.robot.contacts, "minutes": (sim.bus.now_ns - began_ns) / 60e9}
    print(
        f"    seed {seed}, {area} m²:",
        *(f"{key} {value:.4g}" for key, value in run.items()),
        file=sys.stderr,
        flush=True,
    )
    return run
