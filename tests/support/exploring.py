"""Whole explorations, scored by the outside scorer."""

import statistics
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from protocol.messages import MissionState, MissionStatus
from tests.benchmarks.figure import Figure
from tests.support.simulated import score, simulate, wheel_errors

FULL_MARKS = {
    "finished": {"at_least": 1},
    "coverage": {"at_least": 0.98},
    "wall_precision": {"at_least": 0.97},
    "wall_recall": {"at_least": 0.9},
    "false_free": {"at_most": 0.01},
    "contacts": {"at_most": 0},
    "touched": {"at_most": 0},
    "trajectory_rmse_m": {"at_most": 0.05},
    "home_error_m": {"at_most": 0.15},
}
SAFE_AND_MAPPED = {key: FULL_MARKS[key] for key in ("finished", "contacts", "touched")} | {
    "coverage": {"at_least": 0.95}
}
CAR_MARKS = SAFE_AND_MAPPED | {"home_error_m": {"at_most": 0.3}}


def count_alarms(sim):
    """How often the motor stopped for a fault, or thought that it had met something unseen."""
    counts = sim.bus.nodes["motor"].counts
    return sum(counts[name] for name in ("stale_stops", "blind_scans", "stuck", "jolts", "bumps", "cliffs"))


def explore(world, robot="sim", *overrides, limit=1800, **options):
    """The scorer's figures, with `finished` set if the mission ended by itself as done."""
    with TemporaryDirectory() as folder:
        with simulate(world, robot, *overrides, mission="explore", folder=folder, **options) as sim:
            progress = []
            sim.bus.on_frame.append(
                lambda _, sent: isinstance(sent.body, MissionStatus) and progress.append((sim.bus.now_ns, sent.body))
            )
            status = sim.run_mission(limit)
            alarms = count_alarms(sim)
        figures = score(Path(folder), robot, world if isinstance(world, Path) else None)
    return figures | {
        "finished": int(status.state is MissionState.DONE),
        "tail": tail_share(progress),
        "alarms": alarms,
    }


def tail_share(progress):
    """The share of a run between having 98 % of its final floor and turning home. `progress` is times and statuses."""
    end_ns, last = progress[-1]
    mapped_ns = next(time_ns for time_ns, status in progress if status.mapped_m2 >= 0.98 * last.mapped_m2)
    home_ns = next((time_ns for time_ns, status in progress if status.state is MissionState.RETURNING), end_ns)
    return max(0, home_ns - mapped_ns) / end_ns


def explore_each(worlds, robot="sim", *overrides, **options):
    """Figures by name, each with its own seed for noise and wheel errors. It prints its progress.

    `worlds` holds names and paths, or is a dict of drawn worlds.
    """
    runs = {}
    named = worlds if isinstance(worlds, dict) else {"/".join(Path(world).parts[-2:]): world for world in worlds}
    for seed, (name, world) in enumerate(named.items()):
        run = runs[name] = explore(world, robot, *wheel_errors(seed), *overrides, seed=seed, **options)
        missed = [f"{figure.name} {figure.value}" for figure in worst({name: run}, FULL_MARKS) if not figure.met]
        print(f"    {robot} in {name}: {run['duration_s']:.0f} s", *missed, sep="; ", file=sys.stderr, flush=True)
    return runs


def worst(runs, marks, label=""):
    """One figure for each mark: that of the run which did worst at it."""
    for key, bound in marks.items():
        name = (min if "at_least" in bound else max)(runs, key=lambda name: runs[name][key])
        yield Figure(f"{label}{key}", runs[name][key], note=f"worst of {len(runs)}: {name}", **bound)


def mean(runs, key):
    return statistics.fmean(run[key] for run in runs.values())
