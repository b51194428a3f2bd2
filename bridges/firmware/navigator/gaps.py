"""Finds gaps among the sectors, and keeps the choice of one from flickering."""

from bridges.firmware.navigator.sectors import OPEN_MM, DistanceMap

_AGREEING_FRAMES = 3
_COMMIT_MS = 2300


def find_gaps(scores: list[int]) -> list[int]:
    """Smooths a circle of scores, alike to both sides. Any below `OPEN_MM` or half of the best becomes 0."""
    count = len(scores)
    smooth = [(scores[k - 1] + 6 * scores[k] + scores[(k + 1) % count]) // 8 for k in range(count)]
    threshold = max(OPEN_MM, max(smooth) // 2)
    return [score if score >= threshold else 0 for score in smooth]


class TurnHysteresis:
    """`side` is that of the latest turn: 1 for left, -1 for right."""

    def __init__(self) -> None:
        self.side = 1
        self._turned_ms = self._committed_ms = -_COMMIT_MS
        self._proposal = self._votes = 0

    def agreed(self, proposal: int) -> bool:
        """Whether three frames in a row have now proposed this."""
        self._votes = self._votes + 1 if proposal == self._proposal else 1
        self._proposal = proposal
        return self._votes >= _AGREEING_FRAMES

    def allows(self, side: int, now: int) -> bool:
        return side != -self.side or now - self._committed_ms >= _COMMIT_MS

    def turn(self, side: int, now: int, sectors: DistanceMap) -> int:
        """The side to turn to. Wanting one side soon after the other commits the robot to the more open of them."""
        if side != self.side and self.allows(side, now):
            alternates = now - self._turned_ms < _COMMIT_MS
            if alternates:
                self._committed_ms = now
            if not alternates or sectors.openness(side) >= sectors.openness(-side):
                self.side = side
        if side == self.side:
            self._turned_ms = now
        return self.side
