"""Frontiers: free cells beside unknown ones, in clusters, each with a place from which to look at it."""

import math
from typing import Literal, NamedTuple

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from procs.nodes.planner.costmap.costmap import Costmap
from procs.nodes.planner.costmap.distance_transform import FLOOR, SOLID, UNKNOWN
from procs.nodes.planner.search.astar import STRAIGHT, UNREACHED, GridSearch
from protocol.geometry import Point

SPAN = 1.2  # m: a longer cluster is cut into pieces, so that a centroid lies near its cells, even on a ring
SIGHT = 2.0  # m: the farthest that a viewpoint lies from its frontier
_MAX_CLUSTERS = 4096
_RAYS = 32  # along which viewpoints are sought
_DRIVE_WEIGHT, _CRAMPED_WEIGHT = 0.3, 3.0  # of a viewpoint's way from the robot and lack of room, against its range
_REMAINING_SHARE = 0.4  # of a frontier's cells: with fewer left, it has been seen
_ROUND_UP = 0.4  # cells: clearance is measured to a wall's edge, about half a cell short of its centre
_LARGEST_POCKET = 6.0  # m²: an unknown region larger than this may lead anywhere


Kind = Literal["frontier", "revisit", "guess", "pane", "barrier", "venture"]


class Frontier(NamedTuple):
    """Something to look at from `view`. Other kinds of goal than frontiers have no cells of their own."""

    aim: Point
    cells: np.ndarray  # rows of x, y
    length: float
    view: Point
    distance: float  # to drive to the viewpoint; infinite if the robot cannot get within sight
    pocket: int = -1  # the same for frontiers of one search that border the same unknown region
    pocket_m2: float = math.inf  # the most drivable floor that this region can hide. Infinite if it is not enclosed
    kind: Kind = "frontier"


@subkernel
def _is_frontier(kinds: np.ndarray, cell: int, width: int) -> bool:
    if kinds[cell] != FLOOR:
        return False
    return min(kinds[cell - 1], kinds[cell + 1], kinds[cell - width], kinds[cell + width]) == UNKNOWN


@kernel("int64(uint8[::1], int64, int64[::1])")
def _count_frontier(kinds: np.ndarray, width: int, cells: np.ndarray) -> int:
    count = 0
    for cell in cells:
        count += _is_frontier(kinds, cell, width)
    return count


@subkernel
def _grow(kinds: np.ndarray, width: int, span: float, taken: np.ndarray, members: np.ndarray, first: int) -> int:
    """Breadth-first from the seed `members[first]`; returns where the cluster ends in `members`."""
    seed, head, end = members[first], first, first + 1
    taken[seed] = True
    while head < end:
        for rows in range(-1, 2):
            for columns in range(-1, 2):
                cell = members[head] + rows * width + columns
                if taken[cell] or not _is_frontier(kinds, cell, width):
                    continue
                if math.hypot(cell // width - seed // width, cell % width - seed % width) <= span:
                    taken[cell], members[end], end = True, cell, end + 1
        head += 1
    return end


@subkernel
def _aim(kinds: np.ndarray, width: int, cells: np.ndarray) -> tuple[int, float]:
    """The centroid or, if that is unsafe, the frontier cell nearest to it; and the cluster's length."""
    row = column = 0.0
    for cell in cells:
        row, column = row + cell // width / len(cells), column + cell % width / len(cells)
    nearest, least, most = 0, math.inf, 0.0
    for cell in cells:
        squared = (cell // width - row) ** 2 + (cell % width - column) ** 2
        most = max(most, squared)
        if squared < least:
            nearest, least = cell, squared
    centroid = int(row + 0.5) * width + int(column + 0.5)
    # Farther from the cells than this, a wall might stand between them and the centroid.
    if kinds[centroid] == FLOOR and least < 4:
        nearest = centroid
    return nearest, 2 * math.sqrt(most) + 1


@subkernel
def _viewpoint(
    kinds: np.ndarray, clearance: np.ndarray, cost: np.ndarray, width: int, aim: int, resolution: float, room_cm: int
) -> int:
    """The reached cell in sight of the aim that is nearest to it, has room, and is on the robot's side. Or -1."""
    view, best = -1, math.inf
    for ray in range(_RAYS):
        cos, sin = math.cos(ray * math.tau / _RAYS), math.sin(ray * math.tau / _RAYS)
        row, column, unseen = aim // width, aim % width, 0
        x, y = column + 0.5, row + 0.5
        for step in range(1, int(SIGHT / resolution) + 2):
            to_row, to_column = int(y + step * sin), int(x + step * cos)
            cell = to_row * width + to_column
            if not (0 < to_row < len(kinds) // width - 1 and 0 < to_column < width - 1) or kinds[cell] == SOLID:
                break
            unseen += kinds[cell] == UNKNOWN
            if unseen > 1 or kinds[row * width + to_column] == SOLID == kinds[to_row * width + column]:
                break
            row, column = to_row, to_column
            if cost[cell] != UNREACHED:
                cramped = max(0, room_cm - clearance[cell]) / 100
                score = (step + _DRIVE_WEIGHT * cost[cell] / STRAIGHT) * resolution + _CRAMPED_WEIGHT * cramped
                if score < best:
                    view, best = cell, score
    return view


@subkernel
def _is_beside_wall(kinds: np.ndarray, width: int, cell: int, reach: int) -> bool:
    """Whether a solid cell lies within `reach` cells, straight or diagonally."""
    for step in (1, width, width + 1, width - 1):
        for count in range(1, (reach if step in (1, width) else int(reach / math.sqrt(2))) + 1):
            if kinds[cell + count * step] == SOLID or kinds[cell - count * step] == SOLID:
                return True
    return False


@subkernel
def _pocket(
    kinds: np.ndarray, width: int, cells: np.ndarray, reach: int, label: int, labels: np.ndarray, queue: np.ndarray
) -> tuple[int, int]:
    """Labels the unknown region behind a cluster, breadth-first, as far as it keeps `reach` cells from the walls.

    Returns how many cells it labelled, or -1 if they would not fit in `queue`; and an earlier label that it met, or 0.
    """
    count, head, met, edge = 0, -len(cells), 0, (reach + 1) * (width + 1)
    while head < count:
        cell = cells[head] if head < 0 else queue[head]
        head += 1
        for step in (-1, 1, -width, width):
            other = cell + step
            if kinds[other] != UNKNOWN or labels[other] == label:
                continue
            if count == len(queue) or not edge < other < len(kinds) - edge:
                return -1, met
            if labels[other]:
                met = int(labels[other])
            elif not _is_beside_wall(kinds, width, other, reach):
                labels[other], queue[count], count = label, other, count + 1
    return count, met


@kernel(
    "Tuple((float64[:, ::1], int32[::1]))(uint8[::1], uint8[::1], int32[::1], int64, UniTuple(int64, 4), float64,"
    " Tuple((float64, int64, int64)))"
)
def _find(
    kinds: np.ndarray,
    clearance: np.ndarray,
    cost: np.ndarray,
    width: int,
    box: tuple[int, int, int, int],
    resolution: float,
    needs: tuple[float, int, int],
) -> tuple[np.ndarray, np.ndarray]:
    """The clusters, and the `members` of all.

    A cluster is the aim, viewpoint, length, first and end of the `members`, and the two results of `_pocket`.
    """
    (min_length, room_cm, least_cm), count, end = needs, 0, 0
    taken, members = np.zeros(len(kinds), np.bool_), np.empty(len(kinds), np.int32)
    clusters = np.empty((_MAX_CLUSTERS, 7))
    reach = max(1, int(least_cm / 100 / resolution + _ROUND_UP))
    labels, queue = np.zeros(len(kinds), np.int16), np.empty(int(_LARGEST_POCKET / resolution**2), np.int32)
    for row in range(box[0], box[1]):
        for seed in range(row * width + box[2], row * width + box[3]):
            if not _is_frontier(kinds, seed, width) or taken[seed] or count == len(clusters):
                continue
            first, members[end] = end, seed
            end = _grow(kinds, width, SPAN / resolution, taken, members, first)
            aim, length = _aim(kinds, width, members[first:end])
            if length * resolution >= min_length:
                clusters[count, 0] = aim
                clusters[count, 1] = _viewpoint(kinds, clearance, cost, width, aim, resolution, room_cm)
                clusters[count, 2], clusters[count, 3], clusters[count, 4] = length * resolution, first, end
                size, met = _pocket(kinds, width, members[first:end], reach, count + 1, labels, queue)
                clusters[count, 5], clusters[count, 6] = size, met
                count += 1
    return clusters[:count], members[:end]


def _join_pockets(areas: list[float], met: list[int]) -> tuple[list[int], list[float]]:
    """For each cluster, the first cluster of its unknown region; and at those indices, the regions' whole areas."""
    pockets = list(range(len(areas)))
    for index, label in enumerate(met):
        if label:
            pockets[index] = pockets[label - 1]
            areas[pockets[index]] += areas[index]
    return pockets, areas


class FrontierFinder:
    """`room_cm` is the clearance that a viewpoint should have, and `least_cm` what the robot needs to pass."""

    def __init__(self, terrain: Costmap, min_length: float, room_cm: int, least_cm: int = 0) -> None:
        self._costmap, self._needs = terrain, (float(min_length), room_cm, least_cm)

    def find(self, flood: GridSearch, centre: Point, reach: float) -> list[Frontier]:
        """The clusters within `reach` of the centre, with viewpoints among the cells of the flood."""
        costmap = self._costmap
        rows, columns = costmap.window(centre, reach)
        grids = costmap.kinds.reshape(-1), costmap.clearance.reshape(-1), flood.cost
        box = rows.start, rows.stop, columns.start, columns.stop
        clusters, members = _find(*grids, costmap.kinds.shape[1], box, costmap.resolution, self._needs)
        aims, views, _, firsts, ends, sizes, met = clusters.astype(np.int64).T
        labelled_m2 = np.where(sizes < 0, np.inf, sizes * costmap.resolution**2)
        pockets, areas = _join_pockets(labelled_m2.tolist(), met.tolist())
        aim_points, view_points = costmap.centres(aims).tolist(), costmap.centres(views).tolist()
        cells = costmap.centres(members)
        distances = np.where(views >= 0, flood.cost[views] * (costmap.resolution / STRAIGHT), np.inf).tolist()
        return [
            Frontier(
                (aim_points[i][0], aim_points[i][1]),
                cells[firsts[i] : ends[i]],
                float(clusters[i, 2]),
                (view_points[i][0], view_points[i][1]),
                distances[i],
                pockets[i],
                areas[pockets[i]],
            )
            for i in range(len(clusters))
        ]

    def remains(self, frontier: Frontier) -> bool:
        """Whether enough of its cells still border on the unknown."""
        costmap = self._costmap
        count = _count_frontier(costmap.kinds.reshape(-1), costmap.kinds.shape[1], costmap.cells_at(frontier.cells))
        return count >= max(1, len(frontier.cells) * _REMAINING_SHARE)
