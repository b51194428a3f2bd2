"""Barriers: places where beams pass into a room and the robot cannot, such as a door that someone stands in."""

import math
from collections.abc import Sequence

import numpy as np

from procs.nodes.planner.costmap.distance_transform import FLOOR, SOLID
from procs.nodes.planner.exploration.frontiers import Frontier
from procs.nodes.planner.search.astar import FLAT_TOLL, STRAIGHT, UNREACHED
from procs.nodes.planner.search.global_planner import GlobalPlanner
from protocol.grid import movable

_MIN_DEPTH = 0.6  # m: what lies less far behind a gap is a nook
_MIN_FRONTIER = 1.5  # m in all, behind one barrier
_SAME_BARRIER = 0.6  # m between viewpoints
_LEAST_ROOM_CM = 30  # from every wall: a frontier with less is a gap in a wall's dots
_MOVABLE = 3  # beside the kinds of cell: solid now, but once floor
_TOLLS = np.zeros(4, np.uint8)
_TOLLS[[FLOOR, _MOVABLE]] = FLAT_TOLL, 255


def find_barriers(router: GlobalPlanner, left_over: Sequence[Frontier], start: int) -> list[Frontier]:
    """Each as a frontier made of all those behind it, longest first. Call it on a whole flood, which it uses up.

    A door that has been shut is one too. What no floor of now or before leads to counts as one, with no viewpoint.
    """
    costmap, search = router.costmap, router.search
    if sum(frontier.length for frontier in left_over) < _MIN_FRONTIER:
        return []
    drivable = search.cost[: costmap.kinds.size] < UNREACHED
    needed = max(_LEAST_ROOM_CM, router.least_cm)
    room = costmap.clearance_from(costmap.kinds == SOLID, needed)
    search.flood(np.where(movable(costmap.values), np.uint8(_MOVABLE), costmap.kinds), _TOLLS, start)
    barriers: list[Frontier] = []
    for frontier in left_over:
        aim = costmap.cell_at(frontier.aim)
        if room.flat[aim] < needed:
            continue
        found = frontier._replace(view=costmap.centre(start), distance=math.inf, kind="barrier")
        if search.cost[aim] < UNREACHED:
            path = search.path_to(aim)
            last = int(np.flatnonzero(drivable[path])[-1])
            if (len(path) - last) * costmap.resolution < _MIN_DEPTH:
                continue
            gap = path[min(last + int(_MIN_DEPTH / 2 / costmap.resolution), len(path) - 1)]
            distance = float(search.cost[path[last]]) * costmap.resolution / STRAIGHT
            found = found._replace(aim=costmap.centre(gap), view=costmap.centre(path[last]), distance=distance)
        _join(barriers, found)
    return sorted((barrier for barrier in barriers if barrier.length >= _MIN_FRONTIER), key=lambda it: -it.length)


def _join(barriers: list[Frontier], found: Frontier) -> None:
    for index, other in enumerate(barriers):
        if math.dist(other.view, found.view) < _SAME_BARRIER:
            cells = np.vstack([other.cells, found.cells])
            barriers[index] = other._replace(cells=cells, length=other.length + found.length)
            return
    barriers.append(found)
