import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import lil_matrix
from scipy.sparse.csgraph import dijkstra

from procs.nodes.planner.search.astar import FLAT_TOLL, STRAIGHT, GridSearch, SearchFailure
from tests.support import movingai

TOLLS = np.array([0, FLAT_TOLL, 2 * FLAT_TOLL, 255], np.uint8)
OPEN = np.pad(np.ones((60, 60), np.uint8), 1)
CORNER, FAR_CORNER = 63, 60 * 62 + 60


def cheapest(grid, start, neighbours):
    """SciPy's costs for the same graph."""
    width, flat, graph = grid.shape[1], grid.reshape(-1), lil_matrix((grid.size, grid.size))
    moves = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)][:neighbours]
    for cell in np.flatnonzero(flat):
        for up, across in moves:
            target = cell + up * width + across
            if flat[target] and flat[cell + across] and flat[cell + up * width]:
                graph[cell, target] = math.hypot(up, across) * TOLLS[flat[target]] / FLAT_TOLL
    return dijkstra(graph.tocsr(), indices=start)


@pytest.mark.parametrize("name", movingai.MAPS)
def test_movingai_lengths_are_optimal(name):
    grid, scenarios = movingai.load(name)
    search = GridSearch()
    for start, goal, optimal in scenarios[::40]:
        assert movingai.is_optimal(grid, search.find(grid, movingai.TOLLS, start, goal), start, goal, optimal)


@given(st.integers(0, 10**6), st.sampled_from([4, 8]), st.sampled_from([0.0, 1.0, 1.5, 5.0]))
def test_costs_agree_with_scipy_within_the_weight(seed, neighbours, weight):
    rng = np.random.default_rng(seed)
    grid = np.pad(rng.choice(4, (11, 14), p=[0.2, 0.5, 0.2, 0.1]).astype(np.uint8), 1)
    start, goal = (int(cell) for cell in rng.choice(np.flatnonzero(grid), 2))
    best, search = cheapest(grid, start, neighbours)[goal], GridSearch(neighbours, weight)
    path = search.find(grid, TOLLS, start, goal)
    if best == math.inf:
        assert path is SearchFailure.NO_PATH
    else:
        assert (path[0], path[-1]) == (start, goal)
        assert movingai.length_of(grid, path) < math.inf
        assert best * 0.999 <= search.cost[goal] / STRAIGHT <= best * max(1.0, weight) * 1.001


def test_a_heavier_heuristic_expands_less():
    grid, scenarios = movingai.load("16room_000")
    exact, greedy = GridSearch(), GridSearch(weight=2.0)
    for search in (exact, greedy):
        search.find(grid, movingai.TOLLS, *scenarios[-1][:2])
    assert greedy.expansions < exact.expansions / 4


@pytest.mark.parametrize(
    ("limit", "failure"),
    [({"max_expansions": 20}, SearchFailure.EXPANSION_LIMIT), ({"max_queue": 20}, SearchFailure.QUEUE_LIMIT)],
)
def test_a_limit_is_named_and_the_next_search_is_sound(limit, failure):
    search = GridSearch(**limit)
    assert search.find(OPEN, TOLLS, CORNER, FAR_CORNER) is failure
    assert search.find(OPEN, TOLLS, CORNER, CORNER + 2).tolist() == [CORNER, CORNER + 1, CORNER + 2]


def test_a_flood_stops_at_its_reach_and_says_whether_more_lies_beyond():
    search = GridSearch()
    assert search.flood(OPEN, TOLLS, CORNER, reach=10) is None
    assert 80 < len(search.reached) < 130
    assert search.flood(OPEN, TOLLS, CORNER) is SearchFailure.NO_PATH
    assert len(search.reached) == 3600


def test_searches_repeat_exactly_and_allocate_nothing():
    search = GridSearch()
    first = search.find(OPEN, TOLLS, CORNER, FAR_CORNER - 25).tolist()
    tracemalloc.start()
    search.flood(OPEN, TOLLS, FAR_CORNER)
    again = search.find(OPEN, TOLLS, CORNER, FAR_CORNER - 25)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert again.tolist() == first
    assert peak < OPEN.size / 2, "more than the views and integers that Python itself makes"
