"""The pose graph, and its robust optimisation."""

from collections.abc import Iterable, Iterator

import numpy as np

from procs.nodes.mapper.journal import Edge
from procs.nodes.mapper.pose_graph.covariance import inverse
from procs.nodes.mapper.pose_graph.kernels import ENTRIES, normal_equations, uncertainties
from procs.nodes.mapper.pose_graph.solver import Solver
from procs.nodes.mapper.trajectory import compose_rows
from protocol.geometry import Transform, compose, invert

SETTLED = 0.002  # metres or radians: a step this small ends an optimisation
TRUSTING_STEPS = 2


def with_room(array: np.ndarray, rows: int) -> np.ndarray:
    return array if rows <= len(array) else np.concatenate([array, np.zeros_like(array)])


def moved_rigidly(poses: np.ndarray, start: Transform, end: Transform) -> np.ndarray:
    """The poses, after the motion that takes `start` to `end`."""
    return compose_rows(np.array([compose(end, invert(start))]), poses)


class PoseGraph:
    """Poses that edges join make a part, named by its first pose. Only a robot that got lost makes a second."""

    def __init__(self) -> None:
        self.size = self.edge_count = 0
        self.revision = 0  # rises whenever poses have moved
        self.parts: list[int] = []
        self._part_of = np.zeros(64, np.int32)
        self._poses, self._first_link = np.zeros((64, 3)), np.zeros(64, np.int32)
        self._ends, self._values = np.zeros((64, 2), np.int32), np.zeros((64, 15))
        self._next_link = np.zeros((64, 2), np.int32)

    @property
    def poses(self) -> np.ndarray:
        return self._poses[: self.size]

    @property
    def part_of(self) -> np.ndarray:
        return self._part_of[: self.size]

    def pose(self, index: int) -> Transform:
        x, y, theta = self._poses[index].tolist()
        return x, y, theta

    def add_pose(self, pose: Transform) -> None:
        self.size += 1
        self._poses, self._first_link = with_room(self._poses, self.size), with_room(self._first_link, self.size)
        self._poses[self.size - 1], self._first_link[self.size - 1] = pose, -1
        self._part_of = with_room(self._part_of, self.size)
        self._part_of[self.size - 1] = self.size - 1
        self.parts.append(self.size - 1)

    def set_poses(self, poses: np.ndarray) -> None:
        self.poses[: len(poses)] = poses
        self.revision += 1

    def add_edge(self, edge: Edge) -> None:
        at, self.edge_count = self.edge_count, self.edge_count + 1
        if at == len(self._ends):
            self._ends, self._values = with_room(self._ends, at + 1), with_room(self._values, at + 1)
            self._next_link = with_room(self._next_link, at + 1)
        self._ends[at] = edge.first, edge.second
        self._values[at] = *edge.step, *inverse(edge.covariance), *edge.covariance
        for side, node in enumerate((edge.first, edge.second)):
            self._next_link[at, side], self._first_link[node] = self._first_link[node], 2 * at + side
        older, younger = sorted((self._part_of.item(edge.first), self._part_of.item(edge.second)))
        if older != younger:
            later = self.part_of[younger:]
            later[later == younger] = older
            self.parts.remove(younger)

    def remove_edges(self, ends: Iterable[tuple[int, int]]) -> None:
        unwanted = set(ends)
        kept = [edge for edge in self.edges() if (edge.first, edge.second) not in unwanted]
        self.edge_count, self.parts = 0, list(range(self.size))
        self._first_link[:], self.part_of[:] = -1, self.parts
        for edge in kept:
            self.add_edge(edge)

    def edges(self) -> list[Edge]:
        rows = zip(self._ends[: self.edge_count].tolist(), self._values[: self.edge_count].tolist(), strict=True)
        return [Edge(first, second, tuple(row[:3]), tuple(row[9:])) for (first, second), row in rows]

    def uncertainties(self, source: int, pose: Transform, targets: np.ndarray, limit: float) -> np.ndarray:
        """For each target, the variances xx, xy, yy and tt of a pose that is tied to `source`."""
        links = self._first_link, self._next_link.reshape(-1)
        return uncertainties(self.poses, self._ends, self._values, *links, source, *pose[:2], targets, limit)

    def optimise(self, steps: int, trusted: int = 0) -> Iterator[None]:
        """Gauss-Newton, pausing after each step. The last `trusted` edges count in full during the first two."""
        count, unknowns = self.edge_count, 3 * self.size
        if not count:
            return
        places, entries = np.empty((2, count * ENTRIES), np.int32), np.empty(count * ENTRIES)
        solver = Solver(self.parts)
        for step in range(steps):
            gradient, trusted_from = np.zeros(unknowns), count - trusted if step < TRUSTING_STEPS else count
            normal_equations(self.poses, self._ends[:count], self._values, trusted_from, places, entries, gradient)
            change = solver.solve(places, entries, gradient).reshape(-1, 3)
            if not np.isfinite(change).all():
                return
            change[self.parts] = 0.0
            self.set_poses(self.poses - change)
            yield
            if np.abs(change).max() < SETTLED:
                return
