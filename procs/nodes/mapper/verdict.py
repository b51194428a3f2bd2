"""The verdict on a map: how well the run's scans agree with it, and whether it is whole."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bridges.formats.maps import Remark
from procs.nodes.mapper.journal import GridScan, Keyframe
from procs.nodes.mapper.keyframe_map import KeyframeMap
from procs.nodes.mapper.occupancy.grid import Grid
from procs.nodes.mapper.packed_scan import unpacked

MOST_SCANS = 500  # that are compared with the map, evenly spread
STRETCH = 7  # scans in a row that are judged together, since one may show a passer-by
FEWEST_RETURNS = 20  # of a scan that can be judged
# Shares of the returns that contradict the map. Good maps of real buildings have up to 0.06 on average, and up to 0.34
# over a stretch beside glass. A room that is torn by 0.3 m has 0.1 on average.
DOUBTFUL_MEAN, SPOILT_MEAN, TORN = 0.09, 0.2, 0.4
FEWEST_WALL_CELLS, LEAST_FLOOR_M2 = 20, 0.5


class MapVerdict(NamedTuple):
    doubts: list[Remark] = []
    agreement: float | None = None  # the share of the returns that the map bears out
    unusable: str = ""  # why there is no map worth having, if so
    spoilt: bool = False  # the map may be worse than the one that the run began with


def judge_map(keyframes: KeyframeMap, grid: Grid) -> MapVerdict:
    """Scans from earlier runs are left out: the building may have changed since."""
    if unusable := _why_unusable(grid) if len(keyframes) else "no scan could be placed":
        return MapVerdict(unusable=unusable, spoilt=True)
    shares, places = disagreements(keyframes, grid)
    disagreeing = list(_disagreement_doubts(shares, places))
    torn = bool(disagreeing) and (shares.mean() > SPOILT_MEAN or _stretches(shares).max() > TORN)
    spoilt = bool(torn) or keyframes.graph.parts[-1] >= max(keyframes.inherited, 1)
    doubts = [*_unjoined_parts(keyframes), *disagreeing]
    return MapVerdict(doubts, 1 - float(shares.mean()) if len(shares) else None, spoilt=spoilt)


def disagreements(keyframes: KeyframeMap, grid: Grid) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """For this run's scans in order: the share of the returns that contradict the grid, and where each was taken."""
    scans = [item for item in keyframes.drawing.of_this_run() if isinstance(item, Keyframe | GridScan)]
    shares, places = [], []
    for item in scans[:: 1 + len(scans) // MOST_SCANS]:
        pose = keyframes.pose_of(item)
        contradicting, returns = grid.disagreement(unpacked(item.scan), pose)
        if returns >= FEWEST_RETURNS:
            shares.append(contradicting / returns)
            places.append(pose[:2])
    return np.array(shares), places


def _why_unusable(grid: Grid) -> str:
    if np.count_nonzero(grid.cells > 0) < FEWEST_WALL_CELLS:
        return "the scans show next to no walls; check the lidar's returns and their unit"
    if np.count_nonzero(grid.cells < 0) * grid.resolution**2 < LEAST_FLOOR_M2:
        return "the scans show next to no floor; check that the lidar was not covered, and the unit of its ranges"
    return ""


def _unjoined_parts(keyframes: KeyframeMap) -> Iterator[Remark]:
    graph = keyframes.graph
    for part in graph.parts[1:]:
        x, y, _ = graph.pose(part)
        yield Remark(
            f"The robot was lost, and the part of the map that begins at x {x:z.1f}, y {y:z.1f} never met the rest, so"
            " its place is not known. Drive from one part into the other; for a log, try --no-odometry",
            (x, y),
        )


def _stretches(shares: np.ndarray) -> np.ndarray:
    return np.asarray(np.median(np.lib.stride_tricks.sliding_window_view(shares, STRETCH), axis=1))


def _disagreement_doubts(shares: np.ndarray, places: list[tuple[float, float]]) -> Iterator[Remark]:
    if len(shares) < STRETCH:
        return
    stretches = _stretches(shares)
    worst = int(stretches.argmax())
    x, y = places[worst + STRETCH // 2]
    if (usual := float(np.median(shares))) > DOUBTFUL_MEAN and stretches[worst] < 2 * usual:
        yield Remark(
            f"The map is blurred: {usual:.0%} of a typical scan disagrees with it, most near x {x:z.1f}, y {y:z.1f}."
            " Check the lidar's mount; for a log, try --mount, --upside-down or --no-odometry",
            (x, y),
        )
    elif stretches[worst] > TORN or shares.mean() > DOUBTFUL_MEAN:
        yield Remark(
            f"The map may be torn near x {x:z.1f}, y {y:z.1f}: {stretches[worst]:.0%} of the scans there disagree with"
            " it. Map that place again, slowly; for a log, try --no-odometry or --set mapper.loop_closure=false",
            (x, y),
        )
