"""A round of a saved map: a door that was shut when it was made shows only to a robot that looks again."""

import math

import numpy as np

from procs.nodes.planner.exploration.frontiers import Frontier, Kind
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.search.astar import STRAIGHT, UNREACHED

_SPACING = 1.5  # m between the spots to look at
_ROOM_CM = 10  # that a spot has beyond what the robot needs to turn: there is no door in a nook
_LOOK_RANGE = 2.5  # m: a spot in sight this near has been looked at, and the walls round it with it
_LOOK_STEP = 0.3  # m of driving between two looks


class Revisits:
    """Spots spread over the floor that the robot can reach, each until it has been in sight from nearby."""

    def __init__(self, world: WorldModel) -> None:
        """Call it on a settled world."""
        self._world, self._looked_from = world, (math.inf, math.inf)
        costmap, planner = world.costmap, world.planner
        planner.flood(world.position, math.inf)
        cells = planner.search.reached
        room = costmap.clearance.reshape(-1)[cells].astype(int)
        roomy = room >= min(planner.turn_cm + _ROOM_CM, room.max(initial=0))
        points = costmap.centres(cells[roomy])
        blocks = np.floor(points / _SPACING)
        off_centre = np.hypot(*(points / _SPACING - blocks - 0.5).T)
        order = np.lexsort((off_centre, -room[roomy]))
        self._spots = points[order[np.unique((blocks @ (1, 1j))[order], return_index=True)[1]]]

    def look(self) -> None:
        """Strikes off the spots that the latest scan shows."""
        world = self._world
        if len(self._spots) and math.dist(world.position, self._looked_from) >= _LOOK_STEP and (view := world.view()):
            self._looked_from = world.position
            distances = np.hypot(*(self._spots - view.origin).T)
            seen = distances < _LOOK_RANGE
            seen[seen] = view.ranges_towards(self._spots[seen]) > distances[seen]
            self._spots = self._spots[~seen]

    def remains(self, spot: Frontier) -> bool:
        return bool((self._spots == spot.aim).all(axis=1).any())

    def within_flood(self) -> list[Frontier]:
        return spots_within_flood(self._world, self._spots, "revisit")


def spots_within_flood(world: WorldModel, spots: np.ndarray, kind: Kind) -> list[Frontier]:
    """A goal at each of these places that the planner's last flood reached."""
    costs = world.planner.search.cost[world.costmap.cells_at(spots)].tolist()
    return [
        Frontier((x, y), np.zeros((0, 2)), 0.0, (x, y), cost * world.costmap.resolution / STRAIGHT, kind=kind)
        for (x, y), cost in zip(spots.tolist(), costs, strict=True)
        if cost < UNREACHED
    ]
