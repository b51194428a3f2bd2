"""What navigation has to say in a run's summary, in words."""

import math
from collections.abc import Sequence

from procs.nodes.planner.costmap.marks import middle_of
from procs.nodes.planner.navigation.world_model import WorldModel
from protocol.geometry import Point

_SAME_PLACE = 0.5  # m: events closer than this are named once
_MOST_NAMED = 5  # places in one sentence


def exploration_summary(openings: Sequence[Point]) -> str:
    """How a finished exploration ended."""
    if not openings:
        return "explored everything within reach"
    return f"finished exploring, but {_openings(openings)}"


def navigation_warnings(world: WorldModel, openings: Sequence[Point] = ()) -> list[str]:
    """The openings that exploring left, and the panes that it found. Bumps and drops are the motor's to report."""
    lines = [f"the map may be incomplete: {_openings(openings)}"] if openings else []
    if panes := [middle_of(mark) for mark in world.marks if mark.cause == "pane" and mark.since is not None]:
        lines.append(f"what looked like a gap is a mirror or glass, and is now a wall on the map: at {_places(panes)}")
    return lines


def _openings(openings: Sequence[Point]) -> str:
    count = "1 opening" if len(openings) == 1 else f"{len(openings)} openings"
    return f"{count} that the robot could not pass may hide more floor, at {_places(openings)}"


def _places(points: Sequence[Point]) -> str:
    distinct: list[Point] = []
    for point in points:
        if all(math.dist(point, other) >= _SAME_PLACE for other in distinct):
            distinct.append(point)
    named = ", ".join(f"({x:z.1f}, {y:z.1f})" for x, y in distinct[:_MOST_NAMED])
    return named if len(distinct) <= _MOST_NAMED else f"{named} and {len(distinct) - _MOST_NAMED} more"
