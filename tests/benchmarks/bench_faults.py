"""Random `kill -9` and SIGSTOP hits on every child process during live explorations, then exact replay.

Each child is hit in turn, sometimes two at once, and the next hit comes just after they work again: that is, once the
new process has put out what it is there for. Keyframes are lost if an entry seen before a hit is gone at the end.
"""

import itertools
import random
import signal
import statistics
import tempfile
from pathlib import Path

from bridges.sim.floor_plans import floor_plan
from tests.benchmarks.figure import Figure
from tests.support.command import tandemnav
from tests.support.faults import harass
from tests.support.live import live_run, save_world
from tests.support.simulated import score

OTHER_GAIN = "motor.look_ahead_time=0.5"


def mission(folder, seed, most_hits):
    world = save_world(floor_plan(seed, area=30), folder)
    with live_run(folder / "run", "explore", "--sim", world, "--seed", seed) as run:
        damage = harass(run, random.Random(seed), most_hits, pause_s=0.3)
    figures = score(run.folder, world=world) | {"done": run.summary["outcome"] == "done"}
    figures["same"] = tandemnav("replay", run.folder, "--check").returncode == 0
    other = tandemnav("replay", run.folder, "--check", "--set", OTHER_GAIN)
    figures["noticed"] = other.returncode == 1 and "differs" in other.stderr
    return damage, figures


def measure(quick):
    wanted, damages, runs = 20 if quick else 100, [], []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in itertools.count(1):
            if not (left := wanted - sum(len(damage.hits) for damage in damages)):
                break
            damage, figures = mission(Path(scratch) / str(seed), seed, left)
            assert damage.hits, "the mission ended before the first hit"
            damages.append(damage)
            runs.append(figures)
    hits = [hit for damage in damages for hit in damage.hits]
    kills = sum(number == signal.SIGKILL for _, number in hits)
    note = f"{kills} kills, {len(hits) - kills} freezes, {len({name for name, _ in hits})} processes"
    yield Figure("hits", len(hits), at_least=wanted, note=note)
    yield Figure("missions finished", sum(run["done"] for run in runs), at_least=len(runs))
    yield Figure("contacts", sum(run["contacts"] + run["touched"] for run in runs), at_most=0)
    yield Figure("coverage, lowest", min(run["coverage"] for run in runs), at_least=0.98)
    yield Figure("wall precision, lowest", min(run["wall_precision"] for run in runs))
    yield Figure("journalled keyframes lost", sum(damage.lost_keyframes for damage in damages), at_most=0)
    recoveries = [each for damage in damages for each in damage.recoveries]
    slowest = max(recoveries, key=lambda each: each[1])
    median_s = statistics.median(seconds for _, seconds in recoveries)
    yield Figure("kill to working again, median", median_s, "s", 2, note=f"slowest: {slowest[0]}, {slowest[1]:.1f} s")
    yield Figure("runs that `replay --check` passes", sum(run["same"] for run in runs), at_least=len(runs))
    yield Figure(f"runs that it fails with {OTHER_GAIN}", sum(run["noticed"] for run in runs), at_least=len(runs))
