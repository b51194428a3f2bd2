"""Checks that odometry and scan matching tell the same story, by comparing their motion over short stretches."""

import cmath
import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from protocol.geometry import IDENTITY, Transform, compose

STRETCH, BEND = 0.25, 0.3  # metres and radians; a stretch ends after either
STRAIGHT = 0.15  # radians; the most turn in a stretch that shows the direction of travel
KEPT, FEWEST = 40, 4  # stretches of each kind
MAJORITY = 0.75
MOST_YAW_ERROR = math.radians(25)
MOST_SCALE_ERROR, MOST_MENDED = 1.6, 3.5  # as factors, either way


class Disagreement(NamedTuple):
    """`yaw` would turn the scans' direction of travel, after any mirroring, into the odometry's."""

    mirrored: bool = False
    yaw: float = 0.0
    distance_scale: float = 1.0  # the odometry's distance over the scans'
    turn_scale: float = 1.0

    @property
    def is_mendable(self) -> bool:
        """Whether the odometry is only off in scale, as that of skid steering is, and worth using once rescaled."""
        scales = self.distance_scale, self.turn_scale
        return not (self.mirrored or self.yaw) and all(1 / MOST_MENDED < scale < MOST_MENDED for scale in scales)

    def rescaled(self, step: Transform) -> Transform:
        return step[0] / self.distance_scale, step[1] / self.distance_scale, step[2] / self.turn_scale

    def describe(self) -> str:
        if self.mirrored:
            return "the scans turn left where the odometry turns right, so the map may be a mirror image"
        if self.yaw:
            return f"the scans move {abs(math.degrees(self.yaw)):.0f}° away from the way that the odometry drives"
        if self.distance_scale != 1:
            return f"the odometry counts {self.distance_scale:.2g} times the distance that the scans show"
        return f"the odometry counts {self.turn_scale:.2g} times the turn that the scans show"


class OdometryCheck:
    def __init__(self) -> None:
        self.disagreement: Disagreement | None = None
        self._measured = self._counted = IDENTITY
        self._turns: deque[float] = deque(maxlen=KEPT)  # counted over measured
        self._runs: deque[tuple[complex, complex]] = deque(maxlen=KEPT)  # counted, measured

    def interrupt(self) -> None:
        """For a step that one of the two did not measure."""
        self._measured = self._counted = IDENTITY

    def add(self, measured: Transform, counted: Transform, wheels: bool) -> None:
        """One step as matching measured it and as odometry counted it. Without `wheels`, only the turn was counted."""
        x, y, turn = self._measured = compose(self._measured, measured)
        self._counted = compose(self._counted, counted)
        agrees = True
        if abs(turn) >= BEND:
            self._turns.append(self._counted[2] / turn)
            agrees = not _is_off_scale(self._turns[-1])
        elif math.hypot(x, y) < STRETCH:
            return
        elif wheels and abs(turn) < STRAIGHT:
            self._runs.append((counted_run := complex(*self._counted[:2]), complex(x, y)))
            ratio = counted_run / complex(x, y)
            agrees = not _is_off_scale(abs(ratio)) and abs(cmath.phase(ratio)) < MOST_YAW_ERROR
        self.interrupt()
        if self.disagreement or not agrees:
            self.disagreement = self._judge()

    def _judge(self) -> Disagreement | None:
        mirrored = _mostly([ratio < -1 / MOST_SCALE_ERROR for ratio in self._turns])
        ratios = [counted / (measured.conjugate() if mirrored else measured) for counted, measured in self._runs]
        yaw = cmath.phase(sum(ratio / abs(ratio) for ratio in ratios if ratio))
        yawed = abs(yaw) > MOST_YAW_ERROR and _mostly([abs(cmath.phase(ratio)) > MOST_YAW_ERROR for ratio in ratios])
        found = Disagreement(mirrored, yaw if yawed else 0.0, _scale_of(ratios), _scale_of(self._turns))
        return None if found == Disagreement() else found


def _scale_of(ratios: Iterable[complex]) -> float:
    """Their median size if most are off, and otherwise 1."""
    sizes = sorted(map(abs, ratios))
    return sizes[len(sizes) // 2] if _mostly([_is_off_scale(size) for size in sizes]) else 1.0


def _is_off_scale(ratio: float) -> bool:
    return not 1 / MOST_SCALE_ERROR < ratio < MOST_SCALE_ERROR


def _mostly(votes: list[bool]) -> bool:
    return len(votes) >= FEWEST and sum(votes) >= MAJORITY * len(votes)
