"""The passes that sweep a piece of floor: round its edges, and in straight lanes. A pass is a dense line."""

import math

import numpy as np
import scipy

from procs.nodes.planner.costmap.distance_transform import SOLID
from procs.nodes.planner.costmap.view import CostView
from procs.nodes.planner.jobs.coverage.contours import contours
from procs.nodes.planner.jobs.follow_path import SPACING
from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.rooms.tracker import bounds
from protocol.geometry import length_of

_SMOOTHING = 0.6  # cells: the ragged walls of a map must not make an edge pass weave
_BRIDGED = 0.6  # m: a pass goes on over this much finished floor, since stopping costs as much
_LEAST_GAIN = 0.02  # m² of floor to do, for a pass to be worth driving
_TURN_COST = 0.5  # m of driving that going from one lane to the next is worth
_LANE_OFFSETS = 5  # placings of the lanes that are compared, in each direction
_WALL_REACH = 1.0  # m round the floor, within which walls set the lanes' direction
_ANGLES = np.radians(np.arange(0, 90, 0.5))


class CoverageSurvey:
    """Where the robot can drive and sweep at this moment. Masks are placed as the costmap's cells are."""

    def __init__(self, world: WorldModel, view: CostView | None = None) -> None:
        self._costmap, planner = world.costmap, world.planner
        self._half_width, self._edge_cm = world.footprint.half_width, planner.turn_cm
        self._spacing = 2 * self._half_width * (1 - world.settings.jobs.lane_overlap)
        world.settle()
        view, reached = view or world.costmap, np.zeros(self._costmap.kinds.shape, bool)
        if view.room_at(world.position):
            planner.flood(world.position, math.inf, squeeze=True, view=view)
            reached.reshape(-1)[planner.search.reached] = True
        roomy = view.clearance >= self._edge_cm
        self.drivable = reached & roomy
        self.within_reach, self.open_floor = self._swept_from(self.drivable), self._swept_from(roomy)

    def edges(self, area: np.ndarray, to_do: np.ndarray) -> list[np.ndarray]:
        """Along the walls and round the furniture of an area, wherever that sweeps some of `to_do`."""
        costmap = self._costmap
        rows, columns = self._window(to_do, 2 * self._half_width)
        clearance = scipy.ndimage.gaussian_filter(costmap.clearance[rows, columns].astype(np.float32), _SMOOTHING)
        allowed, passes = scipy.ndimage.maximum_filter(self.drivable, 3) & area, []
        for cells in contours(np.pad(clearance, 1), self._edge_cm):
            points = (cells[:, ::-1] + (columns.start - 0.5, rows.start - 0.5)) * costmap.resolution + costmap.origin
            tangents = np.gradient(points, axis=0)
            sideways = tangents[:, ::-1] * (1, -1) / np.hypot(*tangents.T).clip(1e-9)[:, None]
            on_edge = self._at(allowed, points) & (
                costmap.room_along(points) < self._edge_cm + 100 * costmap.resolution
            )
            passes += self._useful_runs(points, sideways, on_edge, to_do, self._half_width, is_loop=True)
        return passes

    def lanes(self, area: np.ndarray, to_do: np.ndarray) -> list[np.ndarray]:
        """Parallel lanes over `to_do`, along the area's walls or across them: whichever is less driving."""
        cells, direction = self._costmap.centres(np.flatnonzero(to_do)), self._wall_direction(area)
        choices = [
            self._lanes_at(cells, to_do, direction + turn, offset / _LANE_OFFSETS)
            for turn in (0, math.pi / 2)
            for offset in range(_LANE_OFFSETS)
        ]
        return min(choices, key=lambda lanes: sum(length_of(lane) + _TURN_COST for lane in lanes))

    def touch_ups(self, area: np.ndarray, to_do: np.ndarray) -> list[np.ndarray]:
        """Lanes along each patch that is left."""
        patches, _ = scipy.ndimage.label(area & to_do, np.ones((3, 3), bool))
        sizes, passes = np.bincount(patches.reshape(-1)) * self._costmap.resolution**2, []
        for label in np.flatnonzero(sizes >= _LEAST_GAIN)[1:].tolist():
            patch = patches == label
            cells = self._costmap.centres(np.flatnonzero(patch))
            spread = ((cells - cells.mean(axis=0)) @ (1, 1j)) ** 2
            passes += self._lanes_at(cells, patch, float(np.angle(spread.sum())) / 2, None)
        return passes

    def _wall_direction(self, area: np.ndarray) -> float:
        """The angle at which the walls round an area fall into the fewest rows and columns."""
        window = self._window(area, _WALL_REACH)
        walls = np.argwhere(self._costmap.kinds[window] == SOLID) @ (1j, 1)
        if not len(walls):
            return 0.0

        def sharpness(angle: float) -> int:
            turned = walls * np.exp(-1j * angle)
            return sum(
                int((np.bincount((it - it.min() + 0.5).astype(int)) ** 2).sum()) for it in (turned.real, turned.imag)
            )

        return max(_ANGLES.tolist(), key=sharpness)

    def _lanes_at(self, cells: np.ndarray, to_do: np.ndarray, angle: float, offset: float | None) -> list[np.ndarray]:
        """`offset` is a share of the spacing. With none, the lanes are centred on the cells."""
        forward, sideways = np.array([math.cos(angle), math.sin(angle)]), np.array([-math.sin(angle), math.cos(angle)])
        along, across = cells @ forward, cells @ sideways
        if offset is None:
            offset = (1 - np.ptp(across) / self._spacing % 1) / 2
        stations = np.arange(along.min(), along.max() + SPACING, SPACING)[:, None] * forward
        lanes = []
        for position in np.arange(
            across.min() + (0.5 - offset) * self._spacing, across.max() + self._spacing / 2, self._spacing
        ):
            points = stations + position * sideways
            lanes += self._useful_runs(points, sideways, self._at(self.drivable, points), to_do, self._spacing / 2)
        return lanes

    def _useful_runs(
        self,
        points: np.ndarray,
        sideways: np.ndarray,
        allowed: np.ndarray,
        to_do: np.ndarray,
        reach: float,
        is_loop: bool = False,
    ) -> list[np.ndarray]:
        """The stretches of a line that are `allowed`, and have floor to do within `reach` at their sides."""
        resolution = self._costmap.resolution
        offsets = np.linspace(-1, 1, math.ceil(2 * reach / resolution)) * (reach - resolution / 4)
        gains = sum(self._at(to_do, points + offset * sideways) for offset in offsets.tolist()) * allowed
        order = np.arange(len(points))
        if is_loop and not allowed.all():
            order = np.roll(order[:-1], -int(allowed.argmin()))
        useful, barred = np.flatnonzero(gains[order]), np.cumsum(~allowed[order])
        breaks = (np.diff(useful) * SPACING > _BRIDGED) | (np.diff(barred[useful]) > 0)
        return [
            points[order[run[0] : run[-1] + 1]]
            for run in np.split(useful, np.flatnonzero(breaks) + 1)
            if gains[order[run]].sum() * resolution**2 >= _LEAST_GAIN
        ]

    def _swept_from(self, centres: np.ndarray) -> np.ndarray:
        reach = self._half_width / self._costmap.resolution
        disc = np.hypot(*np.mgrid[-int(reach) : int(reach) + 1, -int(reach) : int(reach) + 1]) <= reach
        return np.asarray(scipy.ndimage.binary_dilation(centres, disc))

    def _window(self, mask: np.ndarray, margin: float) -> tuple[slice, slice]:
        cells = math.ceil(margin / self._costmap.resolution) + 1
        rows, columns = (slice(max(0, span.start - cells), span.stop + cells) for span in bounds(mask))
        return rows, columns

    def _at(self, mask: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.asarray(mask.reshape(-1)[self._costmap.cells_at(points)])
