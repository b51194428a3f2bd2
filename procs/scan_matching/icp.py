"""Point-to-line ICP of surfels against a fused map, by Gauss-Newton, coarse to fine.

The unknowns are x, y, heading and skew: how much further the robot turned during the scan than was allowed for.
"""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from procs.scan_matching.surfel_hash import BUCKET_SIZES, FINE, nearest
from procs.scan_matching.surfels import NORMAL_X, NORMAL_Y, PHASE, WEIGHT, X, Y

NOISE = (0.1, 0.025)  # of one surfel, at each level
OUTLIER = (0.25, 0.05)  # the residual at which a surfel's weight has fallen to a quarter
SETTLED = (0.02, 0.0005)  # metres; a smaller step ends the level
MAX_STEPS = 12
LEVER = 4.0  # a typical range, to compare turns with shifts
POINT_WEIGHT = 0.25  # of a surfel without a normal
PAIRING_SHARE = 0.05  # of a bucket; correspondences are found again after this much motion
PRIOR_GIVE = 0.25  # the prior's variance grows by this share of the squared distance from it
LEAST_FACING, SUPPORT_RESIDUAL = 0.1, 1.5 * OUTLIER[FINE]  # for a surfel to count as resisting a shift


@subkernel
def _pair(
    rows: np.ndarray, links: np.ndarray, level: int, surfels: np.ndarray, state: np.ndarray, partners: np.ndarray
) -> None:
    cos, sin = math.cos(state[2]), math.sin(state[2])
    for i in range(0, len(surfels), 1 if level == FINE else 2):
        x, y = _arm(surfels, i, cos, sin, state[3])
        normal_x = cos * surfels[i, NORMAL_X] - sin * surfels[i, NORMAL_Y]
        normal_y = sin * surfels[i, NORMAL_X] + cos * surfels[i, NORMAL_Y]
        partners[i] = nearest(rows, links, level, state[0] + x, state[1] + y, normal_x, normal_y, BUCKET_SIZES[level])


@subkernel
def _arm(surfels: np.ndarray, i: int, cos: float, sin: float, skew: float) -> tuple[float, float]:
    """From the robot to a surfel, in the map's axes."""
    x, y, turn = (
        cos * surfels[i, X] - sin * surfels[i, Y],
        sin * surfels[i, X] + cos * surfels[i, Y],
        skew * surfels[i, PHASE],
    )
    shrink = 1.0 - 0.5 * turn * turn
    return shrink * x - turn * y, shrink * y + turn * x


@subkernel
def _linearise(
    rows: np.ndarray,
    level: int,
    surfels: np.ndarray,
    state: np.ndarray,
    partners: np.ndarray,
    system: np.ndarray,
    proven: float,
) -> float:
    """Fills the upper half of the normal equations, with the gradient as a fifth column. Returns the fit."""
    cos, sin = math.cos(state[2]), math.sin(state[2])
    xx = xy = xt = xs = yy = yt = ys = tt = ts = ss = xr = yr = tr = sr = fit = 0.0
    per_variance, per_outlier, per_proven = 1.0 / NOISE[level] ** 2, 1.0 / OUTLIER[level] ** 2, 1.0 / proven
    for i in range(0, len(surfels), 1 if level == FINE else 2):
        at = np.uint32(partners[i])
        if at == 0:
            continue
        x, y = _arm(surfels, i, cos, sin, state[3])
        dx, dy = state[0] + x - rows[level, at, X], state[1] + y - rows[level, at, Y]
        nx, ny, axes = float(rows[level, at, NORMAL_X]), float(rows[level, at, NORMAL_Y]), 1
        if nx == 0.0 and ny == 0.0:
            nx = cos * surfels[i, NORMAL_X] - sin * surfels[i, NORMAL_Y]
            ny = sin * surfels[i, NORMAL_X] + cos * surfels[i, NORMAL_Y]
        squared, weight = (nx * dx + ny * dy) ** 2, surfels[i, WEIGHT] * per_variance
        if nx == 0.0 and ny == 0.0:
            nx, axes, squared, weight = 1.0, 2, dx * dx + dy * dy, weight * POINT_WEIGHT
        closeness = 1.0 / (1.0 + squared * per_outlier)
        fit += closeness
        weight *= closeness * closeness * min(1.0, rows[level, at, WEIGHT] * per_proven)
        for _ in range(axes):
            residual, turn = nx * dx + ny * dy, ny * x - nx * y
            skew = turn * surfels[i, PHASE]
            wx, wy, wt, ws = weight * nx, weight * ny, weight * turn, weight * skew
            xx, xy, xt, xs, xr = xx + wx * nx, xy + wx * ny, xt + wx * turn, xs + wx * skew, xr + wx * residual
            yy, yt, ys, yr = yy + wy * ny, yt + wy * turn, ys + wy * skew, yr + wy * residual
            tt, ts, tr = tt + wt * turn, ts + wt * skew, tr + wt * residual
            ss, sr = ss + ws * skew, sr + ws * residual
            nx, ny = 0.0, 1.0
    system[0, 0], system[0, 1], system[0, 2], system[0, 3], system[0, 4] = xx, xy, xt, xs, xr
    system[1, 1], system[1, 2], system[1, 3], system[1, 4] = yy, yt, ys, yr
    system[2, 2], system[2, 3], system[2, 4], system[3, 3], system[3, 4] = tt, ts, tr, ss, sr
    return fit / max(1, len(surfels))


@subkernel
def _step(system: np.ndarray, state: np.ndarray, prior: np.ndarray) -> float:
    """Adds the prior, solves, moves the state and returns how far. The prior gives way when it is plainly wrong.

    That of the skew gives way only with the heading's: alone, skew would bend a corridor ever more.
    """
    for k in range(4):
        error, sigma = state[k] - prior[k], prior[4 + k]
        doubt = math.hypot(state[0] - prior[0], state[1] - prior[1]) if k < 2 else state[2] - prior[2]
        weight = 1.0 / (sigma * sigma + PRIOR_GIVE * doubt * doubt)
        system[k, k] += weight
        system[k, 4] += weight * error
    for k in range(3):
        for row in range(k + 1, 4):
            for column in range(row, 5):
                system[row, column] -= system[k, row] / system[k, k] * system[k, column]
    for k in range(3, -1, -1):
        for column in range(k + 1, 4):
            system[k, 4] -= system[k, column] * system[column, 4]
        system[k, 4] /= system[k, k]
        state[k] -= system[k, 4]
    return math.hypot(system[0, 4], system[1, 4]) + LEVER * (abs(system[2, 4]) + 0.5 * abs(system[3, 4]))


@subkernel
def _support(rows: np.ndarray, surfels: np.ndarray, state: np.ndarray, partners: np.ndarray, bearing: float) -> float:
    """How many surfels resist a shift along this bearing. Noise in the normals of a bare wall counts for nothing."""
    cos, sin, along_x, along_y = math.cos(state[2]), math.sin(state[2]), math.cos(bearing), math.sin(bearing)
    total = 0.0
    for i in range(len(surfels)):
        at = np.uint32(partners[i])
        if at == 0:
            continue
        x, y = _arm(surfels, i, cos, sin, state[3])
        dx, dy = state[0] + x - rows[FINE, at, X], state[1] + y - rows[FINE, at, Y]
        nx, ny = rows[FINE, at, NORMAL_X], rows[FINE, at, NORMAL_Y]
        own = surfels[i, NORMAL_X] * (cos * along_x + sin * along_y) + surfels[i, NORMAL_Y] * (
            cos * along_y - sin * along_x
        )
        both = own * (nx * along_x + ny * along_y)
        if both > LEAST_FACING and abs(nx * dx + ny * dy) < SUPPORT_RESIDUAL:
            total += both * min(surfels[i, WEIGHT], 1.0)
        elif own == 0.0 and nx == 0.0 and ny == 0.0 and dx * dx + dy * dy < OUTLIER[FINE] ** 2:
            total += POINT_WEIGHT
    return total


@kernel(
    "UniTuple(f8, 13)(f4[:, :, ::1], i4[:, ::1], f4[:, ::1], UniTuple(f8, 3), UniTuple(f8, 3), UniTuple(f8, 3), i8, f8)"
)
def align(
    rows: np.ndarray,
    links: np.ndarray,
    surfels: np.ndarray,
    start: tuple[float, float, float],
    expected: tuple[float, float, float],
    sigmas: tuple[float, float, float],
    first_level: int,
    proven: float,
) -> tuple[float, ...]:
    """`sigmas` are those of the expected position, heading and skew. Returns the fields of `Match`.

    Rows of less weight than `proven` pull less in proportion.
    """
    state, prior, system = np.zeros(4), np.zeros(8), np.zeros((4, 5))
    partners = np.zeros((1, len(surfels)), np.int32)[0]
    state[0], state[1], state[2] = start
    prior[0], prior[1] = expected[0], expected[1]
    prior[2] = start[2] + (expected[2] - start[2] + math.pi) % math.tau - math.pi
    prior[4], prior[5], prior[6] = sigmas[0], sigmas[0], sigmas[1]
    for level in range(first_level, FINE + 1):
        prior[7] = sigmas[2] if level == FINE else 1e-6
        unpaired = math.inf
        for _ in range(MAX_STEPS):
            if unpaired > PAIRING_SHARE * BUCKET_SIZES[level]:
                _pair(rows, links, level, surfels, state, partners)
                unpaired = 0.0
            fit = _linearise(rows, level, surfels, state, partners, system, proven)
            xx, xy, xt, yy, yt, tt = system[0, 0], system[0, 1], system[0, 2], system[1, 1], system[1, 2], system[2, 2]
            moved = _step(system, state, prior)
            unpaired += moved
            if moved < SETTLED[level]:
                break
    weakest = 0.5 * math.atan2(-2.0 * xy, yy - xx)
    support = _support(rows, surfels, state, partners, weakest)
    return state[0], state[1], state[2], state[3], fit, weakest, support, xx, xy, xt, yy, yt, tt
