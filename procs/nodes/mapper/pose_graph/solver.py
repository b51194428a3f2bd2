"""Solves the pose graph's normal equations, given as the entries of the matrix's upper half."""

from collections.abc import Sequence
from typing import Any

import numpy as np

DAMPING = 1e-6
HELD = 1e12  # the weight that keeps the first pose of each part, and with it the map frame, in place
# A flat's graph is solved dozens of times over in the time that SciPy takes to load.
MOST_DENSE_UNKNOWNS = 450


class Solver:
    """For one pattern of entries, whose sparse factorisation is planned once."""

    def __init__(self, held: Sequence[int] = (0,)) -> None:
        """The poses `held` do not move."""
        self._held = list(held)
        self._factors: Any = None

    def solve(self, places: np.ndarray, entries: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        size = len(gradient)
        added = np.full(size, DAMPING)
        added.reshape(-1, 3)[self._held] = HELD
        if size <= MOST_DENSE_UNKNOWNS:
            upper = np.bincount(places[0] * size + places[1], entries, size * size).reshape(size, size)
            return np.linalg.solve(upper + upper.T + np.diag(added - upper.diagonal()), gradient)
        import qdldl
        from scipy.sparse import csc_matrix

        matrix = csc_matrix((entries, (places[0], places[1])), (size, size))
        matrix.data[matrix.indptr[1:] - 1] += added
        if self._factors is None:
            self._factors = qdldl.Solver(matrix, upper=True)
        else:
            self._factors.update(matrix, upper=True)
        return np.asarray(self._factors.solve(gradient))
