"""A* and Dijkstra on a grid, with a bucket queue and a workspace that is allocated once."""

from enum import StrEnum

import numpy as np

from bridges.compiler.jit import kernel, subkernel

# Step lengths. Their ratio is the square root of two to seven digits, so integer costs order paths as real ones do.
STRAIGHT, DIAGONAL = 2378, 3363
FLAT_TOLL = 16  # a cell's toll is its traversal cost: it multiplies the step into it by toll / 16; zero closes the cell
UNREACHED = 2**31 - 1

_BUCKETS, _BUCKET_SHIFT = 2**14, 8
_EXPANDED = 8  # a flag in `came_by`, above the three bits of the move
_COLUMN_STEPS = np.array([1, -1, 0, 0, 1, -1, 1, -1])
_ROW_STEPS = np.array([0, 0, 1, -1, 1, 1, -1, -1])
FINISHED, EXHAUSTED, OUT_OF_EXPANSIONS, OUT_OF_QUEUE = range(4)


class SearchFailure(StrEnum):
    """Why there is no path, in words for the user."""

    NO_PATH = "no path: the way is closed or too narrow"
    START_BLOCKED = "no path: the robot is outside the mapped floor"
    GOAL_BLOCKED = "no path: the goal is in an obstacle or in unmapped space"
    GOAL_INSIDE = "no path: the goal is inside something, or the robot does not fit there"
    GOAL_WALLED_IN = "no path: the goal is in unmapped space, and every way to it is closed"
    HAZARD = "no path: the only way leads over a drop or a bump that the robot remembers"
    GOAL_IN_ZONE = "no path: the goal is in a keep-out zone"
    EXPANSION_LIMIT = "no path: the search reached its limit of expansions"
    QUEUE_LIMIT = "no path: the search reached its limit of queue size"


FAILURES = {
    EXHAUSTED: SearchFailure.NO_PATH,
    OUT_OF_EXPANSIONS: SearchFailure.EXPANSION_LIMIT,
    OUT_OF_QUEUE: SearchFailure.QUEUE_LIMIT,
}


@subkernel
def _estimate(columns: int, rows: int, longer: int, shorter: int) -> int:
    columns, rows = abs(columns), abs(rows)
    return longer * max(columns, rows) + shorter * min(columns, rows)


@kernel(
    "UniTuple(int64, 3)(uint8[::1], uint8[::1], int64, int64, int64, int64, float64, int64, int64,"
    " int64, Tuple((int32[::1], uint8[::1], int32[::1], int32[::1], int32[:, ::1])))"
)
def _search(
    cells: np.ndarray,
    tolls: np.ndarray,
    width: int,
    start: int,
    goal: int,
    neighbours: int,
    weight: float,
    max_cost: int,
    max_expansions: int,
    reached_count: int,
    workspace: tuple[np.ndarray, ...],
) -> tuple[int, int, int]:
    """Returns the outcome, the expansions and how many cells were reached. A negative goal floods.

    A bucket is not sorted, so a cell whose cost falls is expanded again, and the goal's bucket is emptied before the
    search ends. That keeps the result exact. Rows of `queue` are cell, cost and next entry.
    """
    cost, came_by, reached, heads, queue = workspace
    for index in range(reached_count):
        cost[reached[index]] = UNREACHED
    for index in range(_BUCKETS):
        heads[index] = -1
    goal_row, goal_column = goal // width, goal % width
    longer = int(weight * STRAIGHT)
    shorter = int(weight * (DIAGONAL - STRAIGHT)) if neighbours == 8 else longer
    bucket = _estimate(start % width - goal_column, start // width - goal_row, longer, shorter) >> _BUCKET_SHIFT
    cost[start], came_by[start], reached[0] = 0, 0, start
    queue[0, 0], queue[0, 1], queue[0, 2], heads[bucket % _BUCKETS] = start, 0, -1, 0
    reached_count, waiting, used, spare, expansions, best = 1, 1, 1, -1, 0, UNREACHED
    outcome = EXHAUSTED
    while waiting:
        slot = np.uint64(bucket & (_BUCKETS - 1))
        entry = heads[slot]
        if entry < 0:
            bucket += 1
            if bucket << _BUCKET_SHIFT > min(best, max_cost):
                outcome = FINISHED
                break
            continue
        taken = np.uint64(entry)
        cell, so_far, heads[slot] = queue[taken, 0], queue[taken, 1], queue[taken, 2]
        queue[taken, 2], spare, waiting = spare, entry, waiting - 1
        if so_far != cost[np.uint64(cell)]:
            continue
        if cell == goal:
            best = so_far
            continue
        row = int(np.int64(np.uint32(cell) // np.uint32(width)))
        rows, columns = row - goal_row, cell - row * width - goal_column
        if so_far + _estimate(columns, rows, longer, shorter) >= best:
            continue
        expansions += 1
        if expansions > max_expansions:
            return OUT_OF_EXPANSIONS, max_expansions, reached_count
        came_by[np.uint64(cell)] |= _EXPANDED
        for move in range(neighbours):
            across, up = _COLUMN_STEPS[move], _ROW_STEPS[move] * width
            target = np.uint64(cell + across + up)
            toll = tolls[cells[target]]
            total = so_far + ((STRAIGHT if move < 4 else DIAGONAL) * np.int64(toll) >> 4)
            if total >= cost[target] or toll == 0:
                continue
            if move >= 4 and (tolls[cells[np.uint64(cell + across)]] == 0 or tolls[cells[np.uint64(cell + up)]] == 0):
                continue
            if cost[target] == UNREACHED:
                reached[np.uint64(reached_count)] = target
                reached_count += 1
            elif weight > 1 and came_by[target] & _EXPANDED:
                continue
            cost[target], came_by[target] = total, move
            if spare >= 0:
                entry, spare = spare, queue[np.uint64(spare), 2]
            elif used < len(queue):
                entry, used = used, used + 1
            else:
                return OUT_OF_QUEUE, expansions, reached_count
            rank = (total + _estimate(columns + across, rows + _ROW_STEPS[move], longer, shorter)) >> _BUCKET_SHIFT
            bucket, slot, taken = min(bucket, rank), np.uint64(rank & (_BUCKETS - 1)), np.uint64(entry)
            queue[taken, 0], queue[taken, 1], queue[taken, 2] = target, total, heads[slot]
            heads[slot], waiting = entry, waiting + 1
    return (FINISHED if best < UNREACHED else outcome), expansions, reached_count


@kernel("int64(uint8[::1], int64, int64, int64, int32[::1])")
def _trace(came_by: np.ndarray, width: int, start: int, cell: int, path: np.ndarray) -> int:
    """Fills the end of `path`, and returns the index of its first cell."""
    first = len(path) - 1
    path[first] = cell
    while cell != start:
        move = came_by[cell] & (_EXPANDED - 1)
        cell -= _COLUMN_STEPS[move] + _ROW_STEPS[move] * width
        first -= 1
        path[first] = cell
    return first


class GridSearch:
    """Searches a uint8 grid whose rim is closed; `tolls[value]` is the toll of a cell. Cells are flat indices.

    Diagonal moves cut no corners. Results are views of the workspace, and last until the next search.
    """

    def __init__(
        self, neighbours: int = 8, weight: float = 1.0, max_expansions: int = 2**62, max_queue: int = 200_000
    ) -> None:
        self._neighbours, self._weight, self._max_expansions = neighbours, weight, max_expansions
        self._heads, self._queue = np.empty(_BUCKETS, np.int32), np.empty((max_queue, 3), np.int32)
        self.expansions = self._start = self._width = 0
        self._allocate(0)

    def find(self, grid: np.ndarray, tolls: np.ndarray, start: int, goal: int) -> np.ndarray | SearchFailure:
        """The cheapest path, both ends included."""
        outcome = self._run(grid, tolls, start, goal, self._weight, UNREACHED)
        return self.path_to(goal) if outcome == FINISHED else FAILURES[outcome]

    def flood(self, grid: np.ndarray, tolls: np.ndarray, start: int, reach: float = np.inf) -> SearchFailure | None:
        """Fills `cost` up to `reach` cells from the start. Gives `NO_PATH` when nothing lies beyond what it reached."""
        return FAILURES.get(self._run(grid, tolls, start, -1, 0.0, int(min(reach * STRAIGHT, UNREACHED))))

    def path_to(self, cell: int) -> np.ndarray:
        """From the start of the last search to a cell that it reached."""
        return self._path[_trace(self._came_by, self._width, self._start, cell, self._path) :]

    @property
    def reached(self) -> np.ndarray:
        return self._reached[: self._reached_count]

    def _allocate(self, size: int) -> None:
        self.cost = np.full(size, UNREACHED, np.int32)
        self._came_by = np.empty(size, np.uint8)
        self._reached, self._path = np.empty(size, np.int32), np.empty(size, np.int32)
        self._reached_count = 0

    def _run(self, grid: np.ndarray, tolls: np.ndarray, start: int, goal: int, weight: float, max_cost: int) -> int:
        if grid.size > len(self.cost):
            self._allocate(grid.size)
        self._start, self._width = start, grid.shape[1]
        limits = max_cost, self._max_expansions, self._reached_count
        workspace = self.cost, self._came_by, self._reached, self._heads, self._queue
        outcome, self.expansions, self._reached_count = _search(
            grid.reshape(-1), tolls, self._width, start, goal, self._neighbours, weight, *limits, workspace
        )
        return outcome
