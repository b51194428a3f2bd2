"""The localiser's inner loops. Lengths are in cells of the grid at hand, whose cell (0, 0) spans 0 to 1."""

import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel

FAR = 255  # the stored distance at or beyond a field's reach
HIT, THROUGH, UNSEEN = range(3)


@kernel("uint8[:, ::1](boolean[:, ::1], float64)")
def distances_to(mask: np.ndarray, reach: float) -> np.ndarray:
    """From each cell to the nearest of the mask, with `reach` scaled to `FAR`."""
    height, width = mask.shape
    radius = int(reach)
    stamp = np.empty((radius + 1, radius + 1), np.uint8)
    for down in range(radius + 1):
        for across in range(radius + 1):
            stamp[down, across] = int(min(1.0, math.sqrt(down * down + across * across) / reach) * FAR + 0.5)
    distances = np.full((height, width), FAR, np.uint8)
    for row in range(height):
        for column in range(width):
            if not mask[row, column]:
                continue
            distances[row, column] = 0
            inner = 0 < row < height - 1 and 0 < column < width - 1
            if inner and mask[row - 1, column] & mask[row + 1, column] & mask[row, column - 1] & mask[row, column + 1]:
                continue
            for r in range(max(0, row - radius), min(height, row + radius + 1)):
                for c in range(max(0, column - radius), min(width, column + radius + 1)):
                    distances[r, c] = min(distances[r, c], stamp[abs(r - row), abs(c - column)])
    return distances


@kernel("void(uint8[:, ::1], int64[:, ::1], float64[:, ::1], float64, uint16[:, ::1], float32[:, ::1])")
def sweep(
    likelihood: np.ndarray, runs: np.ndarray, points: np.ndarray, heading: float, best: np.ndarray, headings: np.ndarray
) -> None:
    """Scores one heading at every cell of `runs` (row, first column, end column), and keeps each cell's best."""
    height, width = likelihood.shape
    cos, sin = math.cos(heading), math.sin(heading)
    shifts = np.empty((len(points), 2), np.int64)
    for index in range(len(points)):
        shifts[index, 0] = math.floor(cos * points[index, 0] - sin * points[index, 1] + 0.5)
        shifts[index, 1] = math.floor(sin * points[index, 0] + cos * points[index, 1] + 0.5)
    totals = np.zeros(width, np.uint16)
    for run in range(len(runs)):
        row, first, end = runs[run, 0], runs[run, 1], runs[run, 2]
        for index in range(len(shifts)):
            across, source_row = shifts[index, 0], row + shifts[index, 1]
            start, stop = max(first, -across), min(end, width - across)
            if 0 <= source_row < height and start < stop:
                # Slices counted from zero need no check for negative indices, so this loop is vectorised.
                source, target = likelihood[source_row, start + across : stop + across], totals[start:stop]
                for column in range(stop - start):
                    target[column] += source[column]
        for column in range(first, end):
            if totals[column] > best[row, column]:
                best[row, column], headings[row, column] = totals[column], heading
            totals[column] = 0


@kernel("boolean[:, ::1](uint16[:, ::1], int64, int64)")
def peaks(scores: np.ndarray, floor: int, radius: int) -> np.ndarray:
    """Cells above `floor` with none higher nearby. A level ridge gives a row of peaks, not one."""
    height, width = scores.shape
    found = np.zeros((height, width), np.bool_)
    for row in range(height):
        for column in range(width):
            highest = scores[row, column] > floor
            r = max(0, row - radius)
            while highest and r < min(height, row + radius + 1):
                for c in range(max(0, column - radius), min(width, column + radius + 1)):
                    if found[r, c] or scores[r, c] > scores[row, column]:
                        highest = False
                r += 1
            found[row, column] = highest
    return found


@subkernel
def _sample(distances: np.ndarray, x: float, y: float) -> tuple[float, float, float]:
    """The stored distance between cell centres, and its slopes."""
    x, y = x - 0.5, y - 0.5
    if not (0 <= x < distances.shape[1] - 1 and 0 <= y < distances.shape[0] - 1):
        return float(FAR), 0.0, 0.0
    column, row = int(x), int(y)
    u, v = x - column, y - row
    a, b = np.float64(distances[row, column]), np.float64(distances[row, column + 1])
    c, d = np.float64(distances[row + 1, column]), np.float64(distances[row + 1, column + 1])
    low, high = a + u * (b - a), c + u * (d - c)
    return low + v * (high - low), b - a + v * (d - c - b + a), high - low


@kernel(
    "UniTuple(float64, 3)(uint8[:, ::1], float64, float64[:, ::1], UniTuple(float64, 3), float64, float64, float64)"
)
def align(
    distances: np.ndarray,
    reach: float,
    points: np.ndarray,
    guess: tuple[float, float, float],
    wide: float,
    narrow: float,
    stiffness: float,
) -> tuple[float, float, float]:
    """Gauss-Newton, ignoring points further from a wall than a width that shrinks from `wide` to `narrow`.

    The guess pulls as hard as `stiffness` points do, which holds whatever the walls leave open.
    """
    x, y, theta = guess
    unit, steps = reach / FAR, 12
    lever = 25 * reach * reach
    for step in range(steps):
        width = max(narrow, wide * 0.8**step)
        cos, sin = math.cos(theta), math.sin(theta)
        xx, yy, tt, xy, xt, yt = stiffness, stiffness, stiffness * lever, 0.0, 0.0, 0.0
        gx, gy, gt = xx * (x - guess[0]), yy * (y - guess[1]), tt * (theta - guess[2])
        for index in range(len(points)):
            px, py = cos * points[index, 0] - sin * points[index, 1], sin * points[index, 0] + cos * points[index, 1]
            distance, dx, dy = _sample(distances, x + px, y + py)
            distance, dx, dy = distance * unit, dx * unit, dy * unit
            weight = 1 / (1 + (distance / width) ** 2) ** 2
            dt = dy * px - dx * py
            xx, yy, tt = xx + weight * dx * dx, yy + weight * dy * dy, tt + weight * dt * dt
            xy, xt, yt = xy + weight * dx * dy, xt + weight * dx * dt, yt + weight * dy * dt
            gx, gy, gt = gx + weight * dx * distance, gy + weight * dy * distance, gt + weight * dt * distance
        a, b, c = yy * tt - yt * yt, xt * yt - xy * tt, xy * yt - xt * yy
        d, e, f = xx * tt - xt * xt, xy * xt - xx * yt, xx * yy - xy * xy
        determinant = xx * a + xy * b + xt * c
        x -= (a * gx + b * gy + c * gt) / determinant
        y -= (b * gx + d * gy + e * gt) / determinant
        theta -= (c * gx + e * gy + f * gt) / determinant
    return x, y, theta


@subkernel
def _passes_wall(
    cells: np.ndarray, distances: np.ndarray, x: float, y: float, dx: float, dy: float, reach: float
) -> bool:
    """Whether a beam enters a wall and gets well clear of it; one that only grazes does not."""
    height, width = cells.shape
    steps = int(1.4 * math.sqrt(dx * dx + dy * dy)) + 1
    dx, dy = dx / steps, dy / steps
    # The robot may stand where a piece of furniture stood when the map was made.
    leaving, entered = int(4 * reach), False
    for step in range(steps + 1):
        column, row = math.floor(x + step * dx), math.floor(y + step * dy)
        if not (0 <= row < height and 0 <= column < width):
            return entered
        if step < leaving:
            if cells[row, column] < 0:
                leaving = 0
        elif entered and distances[row, column] > FAR * 0.4:
            return True
        elif cells[row, column] > 0:
            entered = True
    return False


@kernel("float64[:, ::1](int8[:, ::1], uint8[:, ::1], float64, float64[:, ::1], UniTuple(float64, 3), float64)")
def judge(
    cells: np.ndarray, distances: np.ndarray, reach: float, beams: np.ndarray, pose: tuple[float, ...], width: float
) -> np.ndarray:
    """For each beam (end x, y, start x, y): how nearly it ends on a wall, and if it went through one or off the map."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    verdicts = np.zeros((3, len(beams)))
    for index in range(len(beams)):
        x = pose[0] + cos * beams[index, 0] - sin * beams[index, 1]
        y = pose[1] + sin * beams[index, 0] + cos * beams[index, 1]
        start_x = pose[0] + cos * beams[index, 2] - sin * beams[index, 3]
        start_y = pose[1] + sin * beams[index, 2] + cos * beams[index, 3]
        miss = _sample(distances, x, y)[0] * reach / FAR / width
        verdicts[HIT, index] = hit = math.exp(-0.5 * miss**4)
        if _passes_wall(cells, distances, start_x, start_y, x - start_x, y - start_y, reach):
            verdicts[THROUGH, index] = 1.0
        elif not (0 <= x < cells.shape[1] and 0 <= y < cells.shape[0]) or cells[int(y), int(x)] == 0:
            verdicts[UNSEEN, index] = 1 - hit
    return verdicts


@kernel("float64[:, ::1](float64[:, ::1], float64)")
def thin(rows: np.ndarray, spacing: float) -> np.ndarray:
    """The first row, by its leading x and y, in each square of this size."""
    size = 4 * len(rows) + 1
    table = np.full(size, -1, np.int64)
    kept, count = np.empty_like(rows), 0
    for index in range(len(rows)):
        key = (math.floor(rows[index, 0] / spacing) & 0xFFFFF) * 0x100000 + (
            math.floor(rows[index, 1] / spacing) & 0xFFFFF
        )
        slot = key * 40503 % size
        while table[slot] >= 0 and table[slot] != key:
            slot = (slot + 1) % size
        if table[slot] < 0:
            table[slot] = key
            for column in range(rows.shape[1]):
                kept[count, column] = rows[index, column]
            count += 1
    return kept[:count]
