"""The search of a whole map for the poses that explain a view, and the verdict on them."""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from procs.nodes.mapper.localise.kernels import peaks, sweep, thin
from procs.nodes.mapper.localise.likelihood_field import Fit, LikelihoodField
from protocol.geometry import Transform, between, compose, wrap

HINT_RADIUS_M = 1.5
HINT_ANGLE = math.radians(50)
_HEADINGS, _SECTORS = 180, 12
_COARSE_POINTS = 100
_COARSE_RANGE_M = 10.0
_CANDIDATES = 240
_CANDIDATES_A_STEP = 20
_LOOKUPS_A_STEP = 40_000_000
_SAME_PLACE_M, _SAME_HEADING = 0.2, math.radians(6)
_PEAK_SHARE, _PEAK_RADIUS = 0.6, 2  # of the best coarse score, and coarse cells between peaks
_REFINING_SLACK, _REFINING_STIFFNESS = 0.25, 0.3  # metres, and points
_MOST_FITS = 60
_FIRST_SPACING_M, _SPACING_GROWTH = 0.1, 1.15  # for thinning a view

# The verdict, in shares of the beams.
_LEAST_HIT, _LEAST_AGREEMENT, _LEAST_AGREEMENT_AT_HINT = 0.3, 0.55, 0.4
_GOOD_SCORE = 0.78
# Leads are in standard deviations of what chance would give.
_LEAD, _LEAD_PER_SHORTFALL, _LEAD_OVER_NUDGE = 3.0, 22.0, 2.0
_CHANCE_BEAMS = 6  # that are taken to favour a rival even when none does
_NUDGE_M, _NUDGE_TURN, _NUDGE_DIRECTIONS = 0.25, 0.14, 24


class PoseHint(NamedTuple):
    """Where the user says that the robot is."""

    x: float
    y: float
    theta: float | None

    def admits(self, pose: Transform) -> bool:
        facing = self.theta is None or abs(wrap(pose[2] - self.theta)) <= HINT_ANGLE
        return facing and math.dist(self[:2], pose[:2]) <= HINT_RADIUS_M


def search_cost(field: LikelihoodField) -> int:
    """The cell lookups of one search."""
    return _cells_in(_runs(field.standing_room)) * _HEADINGS * _COARSE_POINTS


def search(
    field: LikelihoodField, beams: np.ndarray, extra: Sequence[Transform] = (), hint: PoseHint | None = None
) -> Generator[None, None, list[Fit]]:
    """Yields between bounded steps. Returns the distinct poses that fit, best first."""
    # Score every place and heading on a coarse grid.
    points = _spread(beams, _COARSE_POINTS)
    guesses = yield from _coarse_guesses(field, points, hint)

    # Refine the peaks, and judge each beam by beam.
    few = _spread(beams, 2 * _COARSE_POINTS)
    fits = []
    for number, guess in enumerate([*extra, *guesses], start=1):
        pose = field.aligned(few, guess, _REFINING_SLACK, _REFINING_STIFFNESS)
        if hint is None or hint.admits(pose):
            fits.append(field.fit(beams, pose))
        if number % _CANDIDATES_A_STEP == 0:
            yield

    # Keep the best of each place.
    distinct: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: -fit.score)[:_MOST_FITS]:
        if not any(same_place(fit.pose, better.pose) for better in distinct):
            distinct.append(fit)
    return distinct


def same_place(a: Transform, b: Transform) -> bool:
    return math.dist(a[:2], b[:2]) < _SAME_PLACE_M and abs(wrap(a[2] - b[2])) < _SAME_HEADING


def explains(fit: Fit, hinted: bool = False) -> bool:
    """Whether this could be the place, allowing for furniture that has moved."""
    return fit.hit >= _LEAST_HIT and fit.agreement >= (_LEAST_AGREEMENT_AT_HINT if hinted else _LEAST_AGREEMENT)


def beats(fit: Fit, rival: Fit) -> bool:
    """Whether `fit` is significantly better. A poor fit needs a wider lead, since the true pose may be off the map."""
    return _lead(fit, rival) >= _LEAD + _LEAD_PER_SHORTFALL * max(0.0, _GOOD_SCORE - fit.score)


def is_pinned(field: LikelihoodField, beams: np.ndarray, fit: Fit) -> bool:
    """False where the walls let the pose slide or turn, as in a bare corridor."""
    bearings = np.arange(_NUDGE_DIRECTIONS) * math.tau / _NUDGE_DIRECTIONS
    steps = [(_NUDGE_M * math.cos(bearing), _NUDGE_M * math.sin(bearing), 0.0) for bearing in bearings]
    nudged = (compose(fit.pose, step) for step in (*steps, (0.0, 0.0, _NUDGE_TURN), (0.0, 0.0, -_NUDGE_TURN)))
    return all(_lead(fit, field.fit(beams, pose)) >= _LEAD_OVER_NUDGE for pose in nudged)


def _lead(fit: Fit, rival: Fit) -> float:
    """How far `fit` is ahead, beam by beam. The beams that favour the rival show how large a lead chance can give."""
    gains = fit.worth - rival.worth
    return float(gains.sum() / math.sqrt(_CHANCE_BEAMS - gains[gains < 0].sum()))


def _spread(beams: np.ndarray, count: int) -> np.ndarray:
    near = np.hypot(beams[:, 0], beams[:, 1]) < _COARSE_RANGE_M
    beams, spacing = beams[near] if near.sum() > len(beams) / 2 else beams, _FIRST_SPACING_M
    while len(few := thin(beams, spacing)) > count:
        spacing *= _SPACING_GROWTH
    return few


def _coarse_guesses(
    field: LikelihoodField, points: np.ndarray, hint: PoseHint | None
) -> Generator[None, None, list[Transform]]:
    """Every place at every heading. Peaks are taken for each sector of headings, so a symmetric place gives several."""
    size = field.coarse_resolution
    runs = _runs(field.standing_room if hint is None else field.standing_room & _near(field, hint))
    batches = np.array_split(runs, 1 + _cells_in(runs) * len(points) // _LOOKUPS_A_STEP)
    points, lookups = points / size, 0
    found, floor = np.empty((0, 4)), 0
    for sector in np.arange(_HEADINGS).reshape(_SECTORS, -1) * math.tau / _HEADINGS:
        best, headings = np.zeros(field.likelihood.shape, np.uint16), np.zeros(field.likelihood.shape, np.float32)
        for heading in sector:
            for batch in batches:
                sweep(field.likelihood, batch, points, heading, best, headings)
                lookups += _cells_in(batch) * len(points)
                if lookups >= _LOOKUPS_A_STEP:
                    lookups = 0
                    yield
        floor = max(floor, int(_PEAK_SHARE * best.max()))
        rows, columns = np.nonzero(peaks(best, floor, _PEAK_RADIUS))
        new = np.column_stack(
            [best[rows, columns], (columns + 0.5) * size, (rows + 0.5) * size, headings[rows, columns]]
        )
        found = np.concatenate([found, new])
        found = found[np.argsort(-found[:, 0], kind="stable")[:_CANDIDATES]]
    return [compose(field.origin, (x, y, theta)) for score, x, y, theta in found.tolist() if score >= floor]


def _near(field: LikelihoodField, hint: PoseHint) -> np.ndarray:
    x, y, _ = between(field.origin, (hint.x, hint.y, 0.0))
    rows, columns = ((np.arange(count) + 0.5) * field.coarse_resolution for count in field.likelihood.shape)
    return np.hypot(columns - x, rows[:, None] - y) <= HINT_RADIUS_M


def _runs(mask: np.ndarray) -> np.ndarray:
    """For each row with any of the mask: the row, its first column, and the column after its last."""
    rows = np.flatnonzero(mask.any(axis=1))
    return np.column_stack([rows, mask[rows].argmax(axis=1), mask.shape[1] - mask[rows, ::-1].argmax(axis=1)])


def _cells_in(runs: np.ndarray) -> int:
    return int((runs[:, 2] - runs[:, 1]).sum())
