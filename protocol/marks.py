"""The robot's marks: the one table of how long each cause is believed, and their place in the notes."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from protocol.geometry import Point
from protocol.messages import MapNotes, Mark, Stroke

MOST_POINTS, MOST_STROKES = 2000, 200  # as in `MapNotes`
_DAY = 86_400.0  # s
_EDGE_DOUBT = 5.0  # s: an edge is only a guess, so it may be tried as soon as the robot has backed off
_SAME_HAZARD = 0.3  # m between saved points that are taken for one thing
_PANE_ID = re.compile(r"mirror-[0-9]+")


class Policy(NamedTuple):
    """Times are seconds of one run. After `doubt_after_s`, a mark that closes a wanted way is looked at again."""

    saved: bool
    doubt_after_s: float
    life_s: float
    why: str


POLICY = {
    "cliff": Policy(True, math.inf, math.inf, "a cliff sensor saw a drop"),
    "saved": Policy(True, math.inf, math.inf, "a drop or a bump, saved without its cause"),
    "bump": Policy(True, 20.0, 7 * _DAY, "a bumper touched something that the lidar does not show"),
    "jolt": Policy(False, 20.0, _DAY, "the robot was jolted by something that the lidar does not show"),
    "stuck": Policy(False, 20.0, _DAY, "the robot was held up by something that the lidar does not show"),
    "pane": Policy(True, 20.0, math.inf, "a gap glinted as a mirror or glass does"),
}


def is_guess(mark: Mark) -> bool:
    return POLICY[mark.cause].doubt_after_s < math.inf


def doubted_from(mark: Mark) -> float:
    """The planner's time from which it may be looked at again."""
    if not is_guess(mark):
        return math.inf
    wait = _EDGE_DOUBT if mark.is_edge else POLICY[mark.cause].doubt_after_s
    return -math.inf if mark.since is None else mark.since + wait


def why(mark: Mark) -> str:
    """For the user."""
    return POLICY[mark.cause].why + ("; it probably goes on along here" if mark.is_edge else "")


def is_found_pane(stroke: Stroke) -> bool:
    """Whether the robot drew it. Ids of this form are its own, in every release."""
    return stroke.tool == "mirror" and len(stroke.points) == 2 and bool(_PANE_ID.fullmatch(stroke.id))


def hazards_of(marks: Iterable[Mark]) -> tuple[Point, ...]:
    return tuple(point for mark in marks if POLICY[mark.cause].saved and mark.cause != "pane" for point in mark.points)


def marks_in(notes: MapNotes) -> tuple[Mark, ...]:
    """All of them. Panes are those that have a stroke, and hazards that belong to no mark are taken for drops."""
    marks = [mark for mark in notes.marks if mark.cause != "pane"]
    since = {mark.id: mark.since for mark in notes.marks}
    marks += [Mark(it.id, "pane", it.points, since=since.get(it.id)) for it in notes.strokes if is_found_pane(it)]
    known = set(hazards_of(marks))
    ids = (name for number in itertools.count(1) if (name := f"saved-{number}") not in since)
    return *marks, *(Mark(next(ids), "saved", it) for it in _clusters([it for it in notes.hazards if it not in known]))


def with_marks(notes: MapNotes, marks: Sequence[Mark]) -> MapNotes:
    """The notes with just these marks, and with the hazards and mirror strokes that follow from them."""
    panes = {mark.id: mark.points for mark in marks if mark.cause == "pane"}
    kept = [stroke for stroke in notes.strokes if stroke.id in panes or not is_found_pane(stroke)]
    strokes = [replace(it, points=panes.pop(it.id, it.points)) if is_found_pane(it) else it for it in kept]
    strokes += [Stroke(name, "mirror", points) for name, points in panes.items()]
    return replace(notes, marks=tuple(marks), hazards=hazards_of(marks), strokes=tuple(strokes[:MOST_STROKES]))


def _clusters(points: Sequence[Point]) -> Iterator[tuple[Point, ...]]:
    places, left = np.array([complex(*point) for point in points]), np.ones(len(points), bool)
    while left.any():
        members = [int(left.argmax())]
        left[members] = False
        for member in members:
            near = np.flatnonzero(left & (np.abs(places - places[member]) <= _SAME_HAZARD))
            left[near] = False
            members += near.tolist()
        yield tuple(points[member] for member in sorted(members))
