"""Whether scans that arrive on time still describe the surroundings: a blind or frozen lidar's do not."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from procs.nodes.motor.perception.obstacle_buffer import in_view
from protocol.geometry import Transform, into, out_of
from protocol.messages import LidarScan

BLIND = "the lidar is blind: it turns, but has lost sight of everything near; is it covered or dirty?"
FROZEN = "the lidar is frozen: it repeats one scan while the robot moves"

REFERENCE_SCANS = 3  # a fault that begins in mid-turn is judged against a whole scan from before it
NEAR_SHARE = 0.75  # of the lidar's range; farther returns fade in and out by themselves
LEAST_NEAR_RETURNS = 5  # fewer can be lost by chance
BLIND_SHARE = 0.2  # of its returns, that a lidar in a closed room must keep
RECOVERY_FACTOR = 1.5  # hysteresis
LEAST_FROZEN_RETURNS = 20  # so many noisy ranges never repeat exactly; a narrow ranger needs three frames for them
LEAST_NOISE = 0.001  # m from beam to beam; a scan with less is a synthetic one, which may well repeat
CLOSE = 2.0  # m, within which a lidar that still sees far may go blind, as behind a smear
CLOSE_VIEW = 0.2  # of the beams that must have had such returns
LEAST_CLOSE_RETURNS = 40  # a narrow ranger loses fewer just by turning
CLOSE_KEPT, CLOSE_UNANSWERED = 0.05, 0.8  # at most and at least, of those
ENCLOSED_VIEW, WALLS_VIEW = 0.8, 0.4  # of the beams: with returns, in a closed room; with far ones, near walls
VIEW_MARGIN = 0.12  # rad: returns this near a masked sector may have passed into it, by skew or an error of pose
LEAST_SWEEP_BEAMS = 100  # a ranger with fewer has no view to spare for that margin
FROZEN_MOTION = 0.005  # m or rad between two scans that would have changed them


class ReferenceScan(NamedTuple):
    scan: LidarScan
    on_trail: Transform
    returns: int
    close_returns: int


class ScanHealth:
    """Open floor loses its returns a few at a time, as they pass out of range. A blind lidar loses them all at once.

    While it is blind, `returns_needed` is how many a scan must exceed to end that; otherwise it is None.
    """

    def __init__(self) -> None:
        self.returns_needed: float | None = None
        self._frozen, self._repeated_returns = False, 0
        self._references: deque[ReferenceScan] = deque(maxlen=REFERENCE_SCANS)

    @property
    def is_blind(self) -> bool:
        return self.returns_needed is not None

    @property
    def fault(self) -> str:
        return BLIND if self.is_blind else FROZEN if self._frozen else ""

    def restore(self, returns_needed: float | None) -> None:
        self.returns_needed = returns_needed

    def accept(self, scan: LidarScan, on_trail: Transform, after_rest: bool = False) -> bool:
        """Judges the next scan, taken at that commanded pose. True if it can be believed."""
        if after_rest:
            self._references = deque(filter(None, map(_lasting_part, self._references)), REFERENCE_SCANS)
        returns = int(np.count_nonzero(scan.ranges < math.inf))
        latest = ReferenceScan(scan, on_trail, returns, int(np.count_nonzero(scan.ranges < CLOSE)))
        if self.returns_needed is None:
            self.returns_needed = self._blind_threshold(scan, on_trail, returns)
            if self.returns_needed is None:
                self.returns_needed = self._near_blind_threshold(latest)
        elif returns > self.returns_needed:
            self.returns_needed = None
            self._references.clear()
        if self.returns_needed is not None:
            return False
        if self._repeats_last(scan, returns):
            self._repeated_returns += returns
            has_moved = math.dist(self._references[-1].on_trail, on_trail) > FROZEN_MOTION
            self._frozen |= has_moved and self._repeated_returns >= LEAST_FROZEN_RETURNS
        else:
            self._frozen, self._repeated_returns = False, 0
            self._references.append(latest)
        return not self._frozen

    def _repeats_last(self, scan: LidarScan, returns: int) -> bool:
        last = self._references[-1] if self._references else None
        if last is None or last.returns != returns or last.scan.ranges.tobytes() != scan.ranges.tobytes():
            return False
        measured = scan.ranges[np.isfinite(scan.ranges)]
        return measured.size >= LEAST_NEAR_RETURNS and bool(np.median(np.abs(np.diff(measured, 2))) > LEAST_NOISE)

    def _near_blind_threshold(self, latest: ReferenceScan) -> float | None:
        """As `_blind_threshold`, for close returns that have gone with nothing farther in their place."""
        for earlier in self._references:
            close = earlier.close_returns
            is_gone = latest.close_returns <= CLOSE_KEPT * close
            is_unanswered = earlier.returns - latest.returns >= CLOSE_UNANSWERED * close
            if is_gone and is_unanswered and close >= max(CLOSE_VIEW * latest.scan.ranges.size, LEAST_CLOSE_RETURNS):
                return earlier.returns - close / 2
        return None

    def _blind_threshold(self, scan: LidarScan, on_trail: Transform, returns: int) -> float | None:
        """The returns that would show sight again, if this scan has too few; else None."""
        suspects = [each for each in self._references if returns <= BLIND_SHARE * each.returns]
        expected = max((_still_near(each, scan, on_trail) for each in suspects), default=0)
        if expected < LEAST_NEAR_RETURNS:
            return None
        # A view that one thing fills, such as a person on open floor, may shrink fast: all of it must go.
        valid_beams = max(int(np.count_nonzero(~np.isnan(scan.ranges))), expected)
        threshold = BLIND_SHARE * expected * expected / valid_beams
        return RECOVERY_FACTOR * threshold if returns <= threshold else None


def _lasting_part(reference: ReferenceScan) -> ReferenceScan | None:
    """Things may be cleared away while the lidar rests, but walls are still there afterwards."""
    beams = np.count_nonzero(~np.isnan(reference.scan.ranges))
    if reference.returns >= ENCLOSED_VIEW * beams:
        return reference
    has_far_walls = reference.returns - reference.close_returns >= WALLS_VIEW * beams
    return reference._replace(close_returns=0) if has_far_walls else None


def _still_near(reference: ReferenceScan, scan: LidarScan, on_trail: Transform) -> int:
    """How many of an earlier scan's returns this one should show too."""
    points = into(on_trail, out_of(reference.on_trail, reference.scan.points() @ (1, 1j)))
    from_lidar = points - complex(scan.mount_x, scan.mount_y)
    expected = in_view(scan, from_lidar) & (np.abs(from_lidar) < NEAR_SHARE * scan.range_max)
    if scan.ranges.size >= LEAST_SWEEP_BEAMS:
        for turn in (VIEW_MARGIN, -VIEW_MARGIN):
            expected &= in_view(scan, from_lidar * np.exp(1j * turn))
    return int(np.count_nonzero(expected))
