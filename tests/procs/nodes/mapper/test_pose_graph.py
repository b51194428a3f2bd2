"""The pose graph's optimisation, with the dense and the sparse solver."""

import math

import numpy as np
import pytest

from procs.nodes.mapper.journal import Edge
from procs.nodes.mapper.pose_graph.covariance import diagonal
from procs.nodes.mapper.pose_graph.graph import PoseGraph
from protocol.geometry import IDENTITY, between, compose

SURE = diagonal(0.01**2, 0.002**2)


def drifted_ring(size):
    """A graph that goes twice round a circle with a steady error in heading, and the true poses."""
    step, graph, truth = (0.4, 0.0, 2 * math.tau / size), PoseGraph(), [IDENTITY]
    measured = (0.4, 0.0, step[2] + 0.1 / size)
    graph.add_pose(IDENTITY)
    for index in range(1, size):
        truth.append(compose(truth[-1], step))
        graph.add_pose(compose(graph.pose(index - 1), measured))
        graph.add_edge(Edge(index - 1, index, measured, SURE))
    return graph, truth


def worst_error(graph, truth):
    return np.hypot(*(graph.poses - truth)[:, :2].T).max()


@pytest.mark.parametrize("size", [100, 600])
def test_closures_undo_the_drift_and_a_false_one_is_outvoted(size):
    graph, truth = drifted_ring(size)
    before, closures = worst_error(graph, truth), range(0, size // 2, 5)
    for first in closures:
        graph.add_edge(Edge(first, first + size // 2, between(truth[first], truth[first + size // 2]), SURE))
    list(graph.optimise(10, trusted=len(closures)))
    assert worst_error(graph, truth) < 0.1 * before and graph.pose(0) == IDENTITY

    graph.add_edge(Edge(3, size // 4, IDENTITY, SURE))
    list(graph.optimise(10))
    assert worst_error(graph, truth) < 0.1 * before
