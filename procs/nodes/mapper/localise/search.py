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
    points = _spread(beams, _COARSE_POINTS)
    guesses = yield from _coarse_guesses(field, points, hint)
    few = _spread(beams, 2 * _COARSE_POINTS)
    fits = []
    for number, guess in enumerate([*extra, *guesses], start=1):
        pose = field.aligned(few, guess, slack=0.25, stiffness=0.3)
        if hint is None or hint.admits(pose):
            fits.append(field.fit(beams, pose))
        if number % _CANDIDATES_A_STEP == 0:
            yield
    distinct: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: -fit.score)[:60]:
        if not any(same_place(fit.pose, better.pose) for better in distinct):
            distinct.append(fit)
    return distinct


def same_place(a: Transform, b: Transform) -> bool:
    return math.dist(a[:2], b[:2]) < _SAME_PLACE_M and abs(wrap(a[2] - b[2])) < _SAME_HEADING


def explains(fit: Fit, hinted: bool = False) -> bool:
    """Whether this could be the place, allowing for furniture that has moved."""
    return fit.hit >= 0.3 and fit.agreement >= (0.4 if hinted else 0.55)


def beats(fit: Fit, rival: Fit) -> bool:
    """The worse a pose fits, the likelier that the true one is not in the map at all, so the further it must lead."""
    return _lead(fit, rival) >= 3 + 22 * max(0.0, 0.78 - fit.score)


def is_pinned(field: LikelihoodField, beams: np.ndarray, fit: Fit) -> bool:
    """False where the walls let the pose slide or turn, as in a bare corridor."""
    steps = [(0.25 * math.cos(angle), 0.25 * math.sin(angle), 0.0) for angle in np.arange(24) * math.tau / 24]
    nudged = (compose(fit.pose, step) for step in (*steps, (0.0, 0.0, 0.14), (0.0, 0.0, -0.14)))
    return all(_lead(fit, field.fit(beams, pose)) >= 2 for pose in nudged)


def _lead(fit: Fit, rival: Fit) -> float:
    """Beams that suit both poses say nothing. Those that favour the rival show how large a lead chance can give."""
    gains = fit.worth - rival.worth
    return float(gains.sum() / math.sqrt(6 - gains[gains < 0].sum()))


def _spread(beams: np.ndarray, count: int) -> np.ndarray:
    near = np.hypot(beams[:, 0], beams[:, 1]) < _COARSE_RANGE_M
    beams, spacing = beams[near] if near.sum() > len(beams) / 2 else beams, 0.1
    while len(few := thin(beams, spacing)) > count:
        spacing *= 1.15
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
        floor = max(floor, int(0.6 * best.max()))
        rows, columns = np.nonzero(peaks(best, floor, 2))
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
