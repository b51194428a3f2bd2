"""Which frontier to take next."""

import math
from collections.abc import Sequence

import numpy as np

from bridges.compiler.jit import kernel
from procs.nodes.planner.costmap.distance_transform import SOLID, UNKNOWN
from procs.nodes.planner.exploration.frontiers import Frontier
from procs.nodes.planner.search.astar import FLAT_TOLL, STRAIGHT, UNREACHED, GridSearch
from procs.nodes.planner.search.global_planner import GlobalPlanner
from protocol.geometry import Point, Transform, wrap

_MIN_HIDDEN_M2 = 0.12  # less drivable floor than this behind a frontier is a slot
_SLIVER_M2 = 0.02  # a pocket this small is not worth the closer look
_BEHIND = 0.8  # m past a frontier within which that floor is looked for
_ROUND_VIEWPOINT = 0.2  # m that this search keeps round the viewpoint
_SPARE_CM = 3  # on top of the room that the robot needs, for floor to count as drivable
_MAX_VERDICTS = 2000
_WORTH_M2_PER_M = 0.5  # a pocket that offers more floor than this for each metre of the way is always visited
_SKIPPED_SHARE = 0.005  # of the surveyed floor: the most that all skipped pockets together may hide
_MAX_STOPS = 10  # of a tour: the exact search doubles with each
_SAME_STOP = 1.0  # m: viewpoints closer than this count as one stop
_WIDENING = 1.4  # of that distance, until there are few enough stops
_SETTING_OUT = 0.8  # m of a path that give the direction in which it starts
_OPEN = np.array([0, FLAT_TOLL], np.uint8)


class Nearest:
    """Takes the closest cluster that is long enough."""

    def wants(self, frontier: Frontier) -> bool:
        return True

    def worthwhile(self, frontiers: list[Frontier], surveyed_m2: float) -> list[Frontier]:
        return frontiers

    def choose(self, frontiers: Sequence[Frontier], pose: Transform, home: Point) -> Frontier:
        return min(frontiers, key=lambda frontier: frontier.distance)


@kernel("void(float64[:, ::1], float64[::1], float64[:, ::1])")
def _shortest_tours(between: np.ndarray, to_end: np.ndarray, rest: np.ndarray) -> None:
    """Held-Karp: `rest[set, stop]` is the shortest way from a stop, through the others of the set, to the end."""
    count = len(to_end)
    for stops in range(1, 1 << count):
        for stop in range(count):
            others = stops & ~(1 << stop)
            if others == stops:
                continue
            best = math.inf if others else to_end[stop]
            for following in range(count):
                if others >> following & 1:
                    best = min(best, between[stop, following] + rest[others, following])
            rest[stops, stop] = best


class Tour:
    """Plans the shortest tour that ends at home, through the frontiers that may hide floor, and starts it."""

    def __init__(self, router: GlobalPlanner, metres_per_radian: float) -> None:
        self._planner, self._metres_per_radian = router, metres_per_radian
        self._search = GridSearch(max_queue=50_000)
        self._verdicts: dict[tuple[Point, float, bool], bool] = {}
        self._rest = np.empty((1 << _MAX_STOPS, _MAX_STOPS))

    def wants(self, frontier: Frontier) -> bool:
        """Whether there may be room for the robot behind it."""
        if frontier.pocket_m2 < _SLIVER_M2:
            return False
        key = frontier.aim, frontier.length, math.dist(frontier.aim, frontier.view) < _BEHIND
        if key not in self._verdicts:
            if len(self._verdicts) >= _MAX_VERDICTS:
                self._verdicts.clear()
            self._verdicts[key] = self._hidden_floor(frontier) >= _MIN_HIDDEN_M2
        return self._verdicts[key]

    def worthwhile(self, frontiers: list[Frontier], surveyed_m2: float) -> list[Frontier]:
        """Leaves out the enclosed pockets that offer least floor for the way there, while they add up to little."""
        nearest = {each.pocket: each for each in sorted(frontiers, key=lambda each: -each.distance)}
        poor = [each for each in nearest.values() if each.pocket_m2 < _WORTH_M2_PER_M * each.distance]
        spare_m2, skipped = _SKIPPED_SHARE * surveyed_m2, set()
        for frontier in sorted(poor, key=lambda each: each.pocket_m2 / each.distance):
            if frontier.pocket_m2 <= spare_m2:
                spare_m2 -= frontier.pocket_m2
                skipped.add(frontier.pocket)
        return [frontier for frontier in frontiers if frontier.pocket not in skipped]

    def _hidden_floor(self, frontier: Frontier) -> float:
        """The unknown area just behind the frontier that the robot could drive on, if all of it turned out free."""
        costmap = self._planner.costmap
        window = costmap.window(frontier.aim, max(_BEHIND, math.dist(frontier.aim, frontier.view) + _ROUND_VIEWPOINT))
        kinds, needed = costmap.kinds[window], self._planner.least_cm + _SPARE_CM
        passable = (costmap.clearance_from(kinds == SOLID, needed) >= needed).view(np.uint8)
        passable[0] = passable[-1] = passable[:, 0] = passable[:, -1] = 0
        row, column = divmod(costmap.cell_at(frontier.view), costmap.kinds.shape[1])
        row, column = row - window[0].start, column - window[1].start
        if not (0 < row < len(kinds) - 1 and 0 < column < kinds.shape[1] - 1):
            return math.inf
        self._search.flood(passable, _OPEN, row * kinds.shape[1] + column)
        return np.count_nonzero(kinds.reshape(-1)[self._search.reached] == UNKNOWN) * costmap.resolution**2

    def choose(self, frontiers: Sequence[Frontier], pose: Transform, home: Point) -> Frontier:
        """Call it while the planner still holds the flood from the robot, which it uses up."""
        stops = _spread(frontiers)
        if len(stops) == 1:
            return stops[0]
        turns, reached = [self._turn_cost(stop, pose) for stop in stops], self._planner.search.reached.copy()
        end = self._planner.way_out_of_flood(pose[:2], home)
        distances = self._distances(reached, [*(stop.view for stop in stops), end])
        to_home = np.ascontiguousarray(distances[:, -1])
        _shortest_tours(distances, to_home, self._rest)
        rest = self._rest[(1 << len(stops)) - 1]
        costs = [stop.distance + turns[i] + rest[i] for i, stop in enumerate(stops)]
        return stops[int(np.argmin(costs))]

    def _turn_cost(self, stop: Frontier, pose: Transform) -> float:
        costmap = self._planner.costmap
        path = self._planner.search.path_to(costmap.cell_at(stop.view))
        x, y = costmap.centre(path[: int(_SETTING_OUT / costmap.resolution)][-1])
        return self._metres_per_radian * abs(wrap(math.atan2(y - pose[1], x - pose[0]) - pose[2]))

    def _distances(self, reached: np.ndarray, points: list[Point]) -> np.ndarray:
        """From each point but the last to each, on a grid too fine to leak through an inflated wall and no finer."""
        costmap = self._planner.costmap
        scale = max(1, int(self._planner.least_cm / 100 / costmap.resolution + 0.5))
        rows, columns = np.divmod(reached, costmap.kinds.shape[1])
        low, left = rows.min() // scale - 1, columns.min() // scale - 1
        coarse = np.zeros((rows.max() // scale - low + 2, columns.max() // scale - left + 2), np.uint8)
        coarse[rows // scale - low, columns // scale - left] = 1
        places = np.array(points)
        # The last may lie outside what was reached: then the nearest cell of that stands for it.
        open_cells = np.argwhere(coarse)
        wanted = (places - costmap.origin)[:, ::-1] / costmap.resolution // scale - (low, left)
        wanted[-1] = open_cells[np.abs(open_cells - wanted[-1]).sum(axis=1).argmin()]
        cells = (wanted[:, 0] * coarse.shape[1] + wanted[:, 1]).astype(np.int64)
        distances = np.empty((len(points) - 1, len(points)))
        for index in range(len(distances)):
            self._search.flood(coarse, _OPEN, int(cells[index]))
            distances[index] = np.minimum(self._search.cost[cells], UNREACHED / 8)
        return distances * (scale * costmap.resolution / STRAIGHT)


def _spread(frontiers: Sequence[Frontier]) -> list[Frontier]:
    """The nearest frontier of each group, with groups made wider until there are few enough."""
    ordered, apart = sorted(frontiers, key=lambda frontier: frontier.distance), _SAME_STOP
    while True:
        stops: list[Frontier] = []
        for frontier in ordered:
            for stop in reversed(stops):
                if frontier.distance - stop.distance <= apart and math.dist(frontier.view, stop.view) <= apart:
                    break
            else:
                stops.append(frontier)
        if len(stops) <= _MAX_STOPS:
            return stops
        ordered, apart = stops, apart * _WIDENING
