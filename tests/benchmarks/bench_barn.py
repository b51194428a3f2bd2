"""BARN: one goal 10 m ahead through clutter, with no map and default planner settings. The best score is 0.5."""

import statistics

from tests.benchmarks.figure import Figure
from tests.support.shared import scorer, shared


def measure(quick):
    folder = shared("data/barn")
    lengths = [line.split() for line in (folder / "path_lengths.tsv").read_text().splitlines()[1:]]
    run_world = scorer("run_barn").run_world
    runs = [run_world(folder / f"world_{name}.yaml", float(metres)) for name, metres in lengths[:: 10 if quick else 1]]
    yield Figure("score", statistics.fmean(run["score"] for run in runs), at_least=0.49, note=f"{len(runs)} worlds")
    yield Figure("contacts", sum(run["outcome"] == "collided" for run in runs), at_most=0)
    yield Figure("goals not reached", sum(run["outcome"] != "succeeded" for run in runs), at_most=0)
