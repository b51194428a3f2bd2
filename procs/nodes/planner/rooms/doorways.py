"""Finds the doorways in a mask of floor. Points are (row, column), and a gap is a pair of them: its jambs."""

from enum import IntEnum

import numpy as np
import scipy

NARROWEST, WIDEST = 0.45, 3.5  # m: from a cupboard's door to an open front
_WIDEST_DOOR = 2.6  # m: a wider gap counts only beside a wall's end
_NARROW = 1.1  # m: a gap up to this is a door even with no wall's end beside it
_SINGLE_DOOR = 1.3  # m: a wider gap needs more evidence
_FACING = -0.9  # cosine, at a gap's middle, between the directions to its two sides
_DEPTHS = np.array([0.25, 0.45, 0.7])  # m before and behind a gap at which the floor's width is measured
_WIDENING, _WIDE_WIDENING = 1.5, 1.6  # times the gap's width that the floor must have there
_ROUND_JAMB = 0.35  # m: the radius of the walk round a jamb
_WALL_END, _CORNER, _BLUNT_CORNER = 0.8, 0.69, 0.6  # least shares of that walk that are free; a flat wall has half
_LONGEST_VIEW = 15.0  # m
_SAME_DOORWAY = 0.6  # m between the middles of two gaps
_BATCH = 512  # gaps measured at once, to bound the memory


class Kind(IntEnum):
    """What a gap looks like, from the strongest evidence of a doorway to none."""

    DOOR = 0  # narrow, and the floor widens on both sides of it
    OPENING = 1  # from a wall's end to another, to a corner, or to where the floor widens
    ARCH = 2  # wide, between two corners, with wider floor on both sides. So is a gap between two cupboards
    NONE = 3


def find_doorways(floor: np.ndarray, resolution: float) -> list[tuple[np.ndarray, Kind]]:
    """The jambs and the kind of each doorway. The outermost cells of `floor` must be false."""
    gaps = _gaps(floor, resolution)
    kinds = np.concatenate([_kinds(floor, each, resolution) for each in np.array_split(gaps, len(gaps) // _BATCH + 1)])
    gaps = _narrowest_of_each(gaps[kinds != Kind.NONE], resolution)
    kinds = _kinds(floor, gaps, resolution)

    # Between the doors along it, a corridor looks like a doorway too. It is tried last, when those are closed.
    closed, doorways = floor.copy(), []
    for index in np.lexsort((_widths(gaps) * _view_through(floor, gaps, resolution), kinds)).tolist():
        if _still_counts(closed, gaps[index : index + 1], resolution)[0]:
            for shift in ((0, 0), (0, 1), (1, 0)):  # thick enough that no slanting ray slips through
                closed[line_cells(gaps[index] + shift, floor.shape)] = False
            doorways.append((gaps[index], Kind(kinds[index])))
    return doorways


def line_cells(ends: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a line's cells, as far as they lie in the array."""
    span = ends[1] - ends[0]
    axis = int(np.abs(span).argmax())
    first, last = ends[:, axis].clip(-1, shape[axis])
    shares = (np.linspace(first, last, int(abs(last - first)) + 2) - ends[0, axis]) / (span[axis] or 1)
    cells = np.rint(ends[0] + shares[:, None] * span).astype(int)
    rows, columns = cells[((cells >= 0) & (cells < shape)).all(axis=1)].T
    return rows, columns


def _gaps(floor: np.ndarray, resolution: float) -> np.ndarray:
    """Pairs of wall cells that face each other. They are the nearest walls of two cells astride the medial axis."""
    nearest = scipy.ndimage.distance_transform_edt(floor, return_distances=False, return_indices=True)
    found = []
    for step in ((1, 0), (0, 1)):
        here, beside = nearest[:, : -step[0] or None, : -step[1] or None], nearest[:, step[0] :, step[1] :]
        cells = np.argwhere(np.abs(here - beside).max(axis=0) >= NARROWEST / resolution / np.sqrt(2))
        pairs = np.stack([here[:, *cells.T].T, beside[:, *cells.T].T], axis=1)
        arms = pairs - (cells + np.divide(step, 2))[:, None]
        facing = (arms[:, 0] * arms[:, 1]).sum(axis=1) <= _FACING * np.linalg.norm(arms, axis=2).prod(axis=1)
        found.append(pairs[facing])
    gaps = np.unique(np.vstack(found), axis=0)
    widths = _widths(gaps) * resolution
    return gaps[(widths >= NARROWEST) & (widths <= WIDEST)]


def _kinds(floor: np.ndarray, gaps: np.ndarray, resolution: float) -> np.ndarray:
    openness, widens = _openness(floor, gaps, resolution), _widens(floor, gaps, resolution)
    has_wall_end, has_corners = openness.max(axis=0) >= _WALL_END, openness.min(axis=0) >= _CORNER
    is_door = widens & (_widths(gaps) * resolution <= _NARROW)
    is_opening = has_wall_end & (widens | has_corners)
    is_arch = widens & (openness.min(axis=0) >= _BLUNT_CORNER)
    return np.select([is_door, is_opening, is_arch], [Kind.DOOR, Kind.OPENING, Kind.ARCH], Kind.NONE)


def _still_counts(closed: np.ndarray, gaps: np.ndarray, resolution: float) -> np.ndarray:
    """Whether a gap still looks like a doorway, now that those near it are closed."""
    corners = (_openness(closed, gaps, resolution) >= _CORNER).all(axis=0)
    return np.asarray(corners | _widens(closed, gaps, resolution))


def _widens(floor: np.ndarray, gaps: np.ndarray, resolution: float) -> np.ndarray:
    """Whether the floor is much wider than the gap, both just before it and just behind it."""
    widths, (along, through) = _widths(gaps), _axes(gaps)
    needed = widths * np.where(widths * resolution > _SINGLE_DOOR, _WIDE_WIDENING, _WIDENING)
    widens = widths * resolution <= _WIDEST_DOOR
    for side in (-1, 1):
        which = np.flatnonzero(widens)
        depths = side * _DEPTHS[:, None, None] / resolution
        starts, reach = gaps[which].mean(axis=1) + depths * through[which], int(needed[which].max(initial=0)) + 1
        widens[which] = _chords(floor, starts, along[which], reach).max(axis=0) >= needed[which]
    return np.asarray(widens)


def _openness(floor: np.ndarray, gaps: np.ndarray, resolution: float) -> np.ndarray:
    """The share of a circle round each jamb that can be walked from the gap, with shape (2, n)."""
    (along, through), shares = _axes(gaps), []
    turns = np.linspace(0, 2 * np.pi, round(4 * np.pi * _ROUND_JAMB / resolution))
    for jamb, inward in ((0, along), (1, -along)):
        circle = inward[:, None] * np.cos(turns)[:, None] + through[:, None] * np.sin(turns)[:, None]
        free = _sample(floor, gaps[:, jamb, None] + circle * _ROUND_JAMB / resolution)
        shares.append((_leading(free) + _leading(free[:, ::-1])) / len(turns))
    return np.array(shares)


def _view_through(floor: np.ndarray, gaps: np.ndarray, resolution: float) -> np.ndarray:
    """The length of the straight view through each gap, in cells: the median of three lines."""
    starts = gaps[:, 0] + np.array([0.25, 0.5, 0.75])[:, None, None] * (gaps[:, 1] - gaps[:, 0])
    return np.asarray(np.median(_chords(floor, starts, _axes(gaps)[1], round(_LONGEST_VIEW / resolution)), axis=0))


def _narrowest_of_each(gaps: np.ndarray, resolution: float) -> np.ndarray:
    """One gap for each doorway: of the narrowest, the one in the middle of the wall's thickness."""
    middles, widths, kept = gaps.mean(axis=1), _widths(gaps), []
    unclaimed = np.ones(len(gaps), bool)
    for index in np.argsort(widths, kind="stable").tolist():
        if unclaimed[index]:
            same = unclaimed & (np.hypot(*(middles - middles[index]).T) * resolution < _SAME_DOORWAY)
            narrowest = np.flatnonzero(same & (widths < widths[index] + 0.5))
            kept.append(narrowest[np.hypot(*(middles[narrowest] - middles[narrowest].mean(axis=0)).T).argmin()])
            unclaimed &= ~same
    return gaps[np.array(kept, int)]


def _chords(floor: np.ndarray, starts: np.ndarray, directions: np.ndarray, reach: int) -> np.ndarray:
    """How many cells of floor lie in a row through each start, up to `reach` each way."""
    steps = directions[:, None] * np.arange(reach)[:, None]
    return np.asarray(sum(_leading(_sample(floor, starts[..., None, :] + sign * steps)) for sign in (-1, 1)))


def _sample(floor: np.ndarray, points: np.ndarray) -> np.ndarray:
    cells = np.rint(points).astype(np.int32)
    return np.asarray(floor.take(np.ravel_multi_index((cells[..., 0], cells[..., 1]), floor.shape, mode="clip")))


def _leading(flags: np.ndarray) -> np.ndarray:
    """How many are true before the first false one, along the last axis."""
    return np.where(flags.all(axis=-1), flags.shape[-1], flags.argmin(axis=-1))


def _axes(gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors from the first jamb to the second, and through the gap."""
    along = (gaps[:, 1] - gaps[:, 0]) / _widths(gaps)[:, None]
    return along, along[:, ::-1] * (1, -1)


def _widths(gaps: np.ndarray) -> np.ndarray:
    return np.asarray(np.hypot(*(gaps[:, 1] - gaps[:, 0]).T))
