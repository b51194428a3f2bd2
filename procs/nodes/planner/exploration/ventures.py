"""Ventures: short, slow drives into space from which no beam comes back, where that is unlikely to be a black wall."""

import math

import numpy as np

from procs.nodes.planner.costmap.distance_transform import SOLID, UNKNOWN
from procs.nodes.planner.costmap.silence import ScanView, SilentSector
from procs.nodes.planner.exploration.frontiers import Frontier
from procs.nodes.planner.exploration.ledger import Ledger
from procs.nodes.planner.navigation.world_model import WorldModel
from protocol.geometry import Point

_PAST_DOORWAY = 0.6  # m beyond the footprint: far enough to see along the wall's other face
_INTO_THE_OPEN = 3.0  # m
_MAX_VENTURES = 30  # in one exploration


class Ventures:
    """Chooses where to venture, and bounds how far exploring strays with nothing in sight."""

    def __init__(self, world: WorldModel, home: Point, ledger: Ledger) -> None:
        self._world, self._home, self._ledger = world, home, ledger

    def beyond(self, frontier: Frontier) -> Point | None:
        """A goal past a frontier that the robot has just looked at in vain, if the scan gives grounds for one."""
        world, view = self._world, self._world.view()
        if view is None or world.settings.planner.mapped_only or self._ledger.count("venture") >= _MAX_VENTURES:
            return None
        sector = view.sector_towards(frontier.aim)
        goal = sector and self._goal_in(sector, view)
        if not goal or world.costmap.kinds.flat[world.costmap.cell_at(goal)] != UNKNOWN or not self.is_in_range(goal):
            return None
        self._ledger.note("venture", goal)
        return goal

    def is_in_range(self, point: Point) -> bool:
        """Whether the start or a mapped wall is within `planner.open_range`."""
        world, reach = self._world, self._world.settings.planner.open_range
        if math.dist(point, self._home) <= reach:
            return True
        for radius in (min(_INTO_THE_OPEN, reach), reach):
            if np.hypot(*(world.costmap.centres_where(SOLID, point, radius) - point).T).min(initial=math.inf) <= reach:
                return True
        return False

    def _goal_in(self, sector: SilentSector, view: ScanView) -> Point | None:
        if sector.chord and view.is_doorway(sector.chord):
            (x0, y0), (x1, y1) = sector.chord
            outward = math.atan2(y1 - y0, x1 - x0) - math.pi / 2
            return _ahead(((x0 + x1) / 2, (y0 + y1) / 2), outward, self._world.footprint.front + _PAST_DOORWAY)
        # No straight wall fits half a turn of silence. Two black ones would, so it takes a reason to expect a hall.
        if sector.chord is None and (self._ledger.count("venture") or view.shows_no_wall()):
            return _ahead(view.origin, sector.start + sector.width / 2, _INTO_THE_OPEN)
        return None


def _ahead(point: Point, bearing: float, distance: float) -> Point:
    return point[0] + distance * math.cos(bearing), point[1] + distance * math.sin(bearing)
