"""From the states of a base's bumpers, cliff sensors and wheel-drop switches to `Hazards`."""

from collections.abc import Sequence
from itertools import compress

from protocol.clock import MILLISECOND
from protocol.geometry import Point
from protocol.messages import Hazards

REPEAT_NS = 90 * MILLISECOND


class HazardSwitches:
    def __init__(self, bumpers: Sequence[Point], cliffs: Sequence[Point]) -> None:
        self._bumpers, self._cliffs = bumpers, cliffs
        self._last: Hazards | None = None

    def update(self, pressed: Sequence[bool], no_floor: Sequence[bool], lifted: bool, now_ns: int) -> list[Hazards]:
        """A message at each change, and otherwise about ten a second."""
        last, state = (
            self._last,
            (tuple(compress(self._bumpers, pressed)), tuple(compress(self._cliffs, no_floor)), lifted),
        )
        if last and state == (last.bumps, last.cliffs, last.lifted) and now_ns - last.time_ns < REPEAT_NS:
            return []
        self._last = Hazards(now_ns, *state)
        return [self._last]
