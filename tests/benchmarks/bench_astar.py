"""The planner's A* on the MovingAI maps: every length against the optimum, and CPU time beside tcod and pyastar2d."""

import time

import numpy as np
import pytest

from procs.nodes.planner.search.astar import GridSearch
from tests.benchmarks.figure import Figure
from tests.support import movingai


def searches(grid, ours):
    """Each takes flat cell indices. Whatever can be built once for a map is built here, outside the timing."""
    tcod_path, pyastar2d = pytest.importorskip("tcod.path"), pytest.importorskip("pyastar2d")
    width, weights = grid.shape[1], np.where(grid, 1, np.inf).astype(np.float32)
    tcod = tcod_path.AStar(grid.astype(np.int8), diagonal=2**0.5)
    return {
        "ours": lambda start, goal: ours.find(grid, movingai.TOLLS, start, goal),
        "tcod": lambda start, goal: tcod.get_path(*divmod(start, width), *divmod(goal, width)),
        "pyastar2d": lambda start, goal: pyastar2d.astar_path(
            weights, divmod(start, width), divmod(goal, width), allow_diagonal=True
        ),
    }


def seconds_each(contenders, scenarios):
    """Interleaved, so that a change of load falls on all alike."""
    totals = dict.fromkeys(contenders, 0.0)
    for start, goal, _ in scenarios:
        for name, search in contenders.items():
            began = time.process_time()
            path = search(start, goal)
            totals[name] += (time.process_time() - began) / len(scenarios)
            assert len(path), f"{name} found no path"
    return totals


def measure(quick):
    search, maps = GridSearch(), {name: movingai.load(name) for name in movingai.MAPS}
    for name, (grid, scenarios) in maps.items():
        checked = scenarios[:: 20 if quick else 1]
        wrong = sum(
            not movingai.is_optimal(grid, search.find(grid, movingai.TOLLS, start, goal), start, goal, optimal)
            for start, goal, optimal in checked
        )
        yield Figure(f"{name}: paths that are not optimal", wrong, at_most=0, note=f"of {len(checked)}")
    for name, (grid, scenarios) in maps.items():
        times = seconds_each(searches(grid, search), scenarios[:: len(scenarios) // (30 if quick else 200)])
        for peer, target in (("tcod", 3), ("pyastar2d", 1)):
            note = f"{times['ours'] * 1e3:.2f} ms against {times[peer] * 1e3:.2f} ms"
            yield Figure(f"{name}: speed over {peer}", times[peer] / times["ours"], "×", at_least=target, note=note)
