"""The one store of where the robot may not go: the notes, with people's barriers and the robot's own marks."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from procs.nodes.planner.costmap.hidden_obstacles import points_along
from procs.nodes.planner.costmap.view import CostView
from protocol.barriers import barriers
from protocol.geometry import Point, Transform, compose, invert, transform_points
from protocol.marks import MOST_POINTS, POLICY, doubted_from, is_guess, marks_in, with_marks
from protocol.messages import MapNotes, Mark, MarkFrames
from protocol.messages.orders import MarkCause

_SAME_POINT = 0.05  # m: a mark that lies wholly this near a new one is replaced by it
_SAME_THING = 0.15  # m: a touch this near a guess is fresh evidence for it
_LEAST_SHIFT = 0.02  # m by which the map must have moved under a mark
_PANE_DEPTH = 0.11  # m to each side of its line, within which the map has a pane's wall
_TRANSIENT = ""  # the layer of what the lidar saw in the way a moment ago; no mark has this id
_WAYS = {"keep-out zone": "into the keep-out zone {!r}", "drawn wall": "through a drawn wall"}


class MarkStore:
    """`layers` has each mark's points by its id, as rows of x, y. `edition` rises at every change."""

    layers: dict[str, np.ndarray]

    def __init__(self) -> None:
        self.edition, self._number = 0, 0
        self._transient, self._transient_until = np.zeros((0, 2)), math.inf
        self._frames: dict[str, tuple[int, Transform]] = {}
        self.adopt(MapNotes())

    def __iter__(self) -> Iterator[Mark]:
        return iter(self.notes.marks)

    def adopt(self, notes: MapNotes) -> None:
        self.notes = notes
        self._keep(marks_in(notes))

    def doubtful(self, clock: float) -> list[Mark]:
        """The guesses that may be looked at again by now."""
        return [mark for mark in self.guesses if doubted_from(mark) <= clock]

    def points(self, names: Iterable[str]) -> np.ndarray:
        return np.vstack([np.zeros((0, 2)), *(self.layers[name] for name in names)])

    def panes(self, names: Collection[str] | None = None) -> np.ndarray:
        return self.points(mark.id for mark in self if mark.cause == "pane" and (names is None or mark.id in names))

    def pane_cells(self, costmap: CostView, names: Collection[str] | None = None) -> np.ndarray:
        """The mask of the walls that the mapper has drawn for these panes, or for all."""
        return costmap.mask_of(costmap.cells_near(self.panes(names), _PANE_DEPTH))

    def near(self, point: Point, reach: float) -> list[Mark]:
        return [mark for mark in self if np.hypot(*(self.layers[mark.id] - point).T).min() < reach]

    def in_the_way(self, point: Point, reach: float, without: Collection[str] = ()) -> str:
        """Where a body of this radius would lead if it stood there, in words; nothing if it may."""
        for barrier in self.barriers.at(point, reach):
            if barrier.kind in _WAYS:
                return _WAYS[barrier.kind].format(barrier.shape.name)
        is_marked = any(mark.id not in without for mark in self.near(point, reach))
        return "over a hazard that the robot has met" if is_marked else ""

    def add(self, cause: MarkCause, points: np.ndarray, clock: float, is_edge: bool = False) -> None:
        if not len(points):
            return
        self._number += 1
        name = f"{'mirror' if cause == 'pane' else 'edge' if is_edge else cause}-{self._number}"
        new = Mark(name, cause, _rounded(points[:MOST_POINTS]), is_edge, clock)
        marks, layer = [], _layer(new)
        for mark in self:
            gaps = np.hypot(*(self.layers[mark.id][:, None] - layer).T).min(axis=0)
            if (mark.cause, mark.is_edge) == (cause, is_edge) and gaps.max() <= _SAME_POINT:
                new = replace(new, id=mark.id)
            else:
                is_confirmed = is_guess(mark) and not is_edge and gaps.min() < _SAME_THING
                marks.append(replace(mark, since=clock) if is_confirmed else mark)
        marks.append(new)
        # Over the limit, the oldest go first, passing ones before saved ones, and drops last.
        while sum(len(mark.points) for mark in marks) > MOST_POINTS:
            marks.remove(min(marks, key=lambda mark: (not is_guess(mark), POLICY[mark.cause].saved)))
        self._keep(marks)

    def remove(self, names: Collection[str]) -> None:
        if names:
            self._keep([mark for mark in self if mark.id not in names])

    def set_transient(self, points: np.ndarray, until: float) -> None:
        self._transient, self._transient_until = points, until
        self.layers, self.edition = self.layers | {_TRANSIENT: points}, self.edition + 1

    def expire(self, clock: float) -> None:
        if clock >= self._transient_until:
            self.set_transient(np.zeros((0, 2)), math.inf)
        self.remove({mark.id for mark in self.guesses if clock - (mark.since or 0.0) > POLICY[mark.cause].life_s})

    def follow(self, news: MarkFrames) -> None:
        """Moves each mark as its keyframe has moved."""
        marks, before, self._frames = [], self._frames, dict(news.frames)
        for mark in self:
            if (old := before.get(mark.id)) and (new := news.frames.get(mark.id)) and old[0] == new[0]:
                moved = transform_points(compose(new[1], invert(old[1])), np.array(mark.points))
                if np.abs(moved - mark.points).max() >= _LEAST_SHIFT:
                    mark = replace(mark, points=_rounded(moved))
                else:
                    self._frames[mark.id] = old  # small shifts add up
            marks.append(mark)
        if tuple(marks) != self.notes.marks:
            self._keep(marks)

    def _keep(self, marks: Sequence[Mark]) -> None:
        self.notes, self.guesses = with_marks(self.notes, marks), list(filter(is_guess, marks))
        self.barriers = barriers(self.notes)
        self.layers = {mark.id: _layer(mark) for mark in marks} | {_TRANSIENT: self._transient}
        numbers = (int(found[1]) for mark in marks if (found := re.search(r"-([0-9]{1,9})$", mark.id)))
        self.edition, self._number = self.edition + 1, max(self._number, *numbers, 0)


def middle_of(mark: Mark) -> Point:
    x, y = np.mean(mark.points, axis=0).tolist()
    return x, y


def _layer(mark: Mark) -> np.ndarray:
    return points_along((mark.points[0], mark.points[-1])) if mark.cause == "pane" else np.array(mark.points)


def _rounded(points: np.ndarray) -> tuple[Point, ...]:
    return tuple((x, y) for x, y in points.round(3).tolist())
