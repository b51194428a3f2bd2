"""The pose graph's inner loops.

Edge k says that pose `ends[k, 1]`, seen from pose `ends[k, 0]`, is `values[k, :3]`. The upper half of its information
matrix follows (xx, xy, xt, yy, yt, tt), then that of its covariance, both in the first pose's axes.
"""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel

INFORMATION, COVARIANCE = 3, 9
ROBUST = 12.0  # the squared error, in sigmas, at which an edge's weight has halved
UNREACHED = 100.0
ENTRIES = 21  # of the normal matrix's upper half, for each edge


@subkernel
def _symmetric(values: np.ndarray, edge: int, row: int, column: int) -> float:
    low, high = min(row, column), max(row, column)
    return values[edge, INFORMATION + high + (low * (5 - low)) // 2]


@kernel("f8(f8[:, ::1], i4[:, ::1], f8[:, ::1], i8, i4[:, ::1], f8[::1], f8[::1])")
def normal_equations(
    poses: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
    trusted_from: int,
    places: np.ndarray,
    entries: np.ndarray,
    gradient: np.ndarray,
) -> float:
    """Fills the matrix as `entries` at the rows `places[0]` and columns `places[1]`, and returns the robust cost.

    Edges from `trusted_from` on keep their full weight whatever their error.
    """
    jacobian, weighted, error, cost = np.zeros((3, 6)), np.zeros((3, 6)), np.zeros(3), 0.0
    for edge in range(len(ends)):
        a, b = ends[edge, 0], ends[edge, 1]
        cos, sin = math.cos(poses[a, 2]), math.sin(poses[a, 2])
        dx, dy = poses[b, 0] - poses[a, 0], poses[b, 1] - poses[a, 1]
        x, y = cos * dx + sin * dy, cos * dy - sin * dx
        error[0], error[1] = x - values[edge, 0], y - values[edge, 1]
        error[2] = (poses[b, 2] - poses[a, 2] - values[edge, 2] + math.pi) % math.tau - math.pi
        jacobian[0, 0], jacobian[0, 1], jacobian[0, 2], jacobian[0, 3], jacobian[0, 4] = -cos, -sin, y, cos, sin
        jacobian[1, 0], jacobian[1, 1], jacobian[1, 2], jacobian[1, 3], jacobian[1, 4] = sin, -cos, -x, -sin, cos
        jacobian[2, 2], jacobian[2, 5] = -1.0, 1.0
        squared = 0.0
        for row in range(3):
            for column in range(6):
                weighted[row, column] = 0.0
            for k in range(3):
                information = _symmetric(values, edge, row, k)
                squared += error[row] * information * error[k]
                for column in range(6):
                    weighted[row, column] += information * jacobian[k, column]
        cost += ROBUST * math.log1p(squared / ROBUST)
        weight, at = 1.0 if edge >= trusted_from else 1.0 / (1.0 + squared / ROBUST), edge * ENTRIES
        for row in range(6):
            unknown = 3 * ends[edge, row // 3] + row % 3
            for k in range(3):
                gradient[unknown] += weight * weighted[k, row] * error[k]
            for column in range(row, 6):
                other, total = 3 * ends[edge, column // 3] + column % 3, 0.0
                for k in range(3):
                    total += jacobian[k, row] * weighted[k, column]
                places[0, at], places[1, at], entries[at] = min(unknown, other), max(unknown, other), weight * total
                at += 1
    return cost


@kernel("f8[:, ::1](f8[:, ::1], i4[:, ::1], f8[:, ::1], i4[::1], i4[::1], i8, f8, f8, i8[::1], f8)")
def uncertainties(
    poses: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
    first_link: np.ndarray,
    next_link: np.ndarray,
    source: int,
    x: float,
    y: float,
    targets: np.ndarray,
    limit: float,
) -> np.ndarray:
    """How uncertain a robot at (x, y), tied to `source`, is of its pose relative to each target.

    Rows of xx, xy, yy, tt in the map's axes, summed along the surest chain of edges (Dijkstra). Link 2k leaves edge
    k's first pose and link 2k + 1 its second; -1 ends a list. Past a summed variance of `limit`, all are UNREACHED.
    """
    sums, state = np.zeros((len(poses), 5)), np.zeros(len(poses), np.int32)  # 0 unseen, 1 open, 2 settled
    wanted, frontier, size = np.zeros(len(poses), np.int32), np.zeros(len(poses), np.int32), 1
    for target in targets:
        wanted[target] = 1
    frontier[0], missing = source, len(targets)
    while size and missing:
        best = 0
        for slot in range(1, size):
            if sums[frontier[slot], 4] < sums[frontier[best], 4]:
                best = slot
        node, size = frontier[best], size - 1
        frontier[best], state[node], link = frontier[size], 2, first_link[node]
        missing -= wanted[node]
        if sums[node, 4] > limit:
            break
        while link >= 0:
            edge, other = link // 2, ends[link // 2, 1 - link % 2]
            link = next_link[link]
            if state[other] == 2:
                continue
            cos, sin = math.cos(poses[ends[edge, 0], 2]), math.sin(poses[ends[edge, 0], 2])
            a, b, c, tt = (
                values[edge, COVARIANCE],
                values[edge, COVARIANCE + 1],
                values[edge, COVARIANCE + 3],
                values[edge, COVARIANCE + 5],
            )
            arm_x, arm_y = poses[ends[edge, 1], 1] - y, x - poses[ends[edge, 1], 0]
            xx = cos * cos * a - 2 * cos * sin * b + sin * sin * c + tt * arm_x * arm_x
            yy = sin * sin * a + 2 * cos * sin * b + cos * cos * c + tt * arm_y * arm_y
            cost = sums[node, 4] + xx + yy + 16.0 * tt
            if state[other] == 0 or cost < sums[other, 4]:
                xy = cos * sin * (a - c) + (cos * cos - sin * sin) * b + tt * arm_x * arm_y
                sums[other, 0], sums[other, 1] = sums[node, 0] + xx, sums[node, 1] + xy
                sums[other, 2], sums[other, 3], sums[other, 4] = sums[node, 2] + yy, sums[node, 3] + tt, cost
                if state[other] == 0:
                    frontier[size], state[other], size = other, 1, size + 1
    found = np.zeros((len(targets), 4))
    for i in range(len(targets)):
        for k in range(4):
            found[i, k] = sums[targets[i], k] if state[targets[i]] == 2 else UNREACHED
    return found
