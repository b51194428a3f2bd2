"""Turning a log's ranges into scans: what "no return" looks like in it, and the beams' bearings."""

import functools
import math
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")

_SAMPLE_SIZE = 256
_NEAREST_MARKER_M, _FURTHEST_MARKER_M = 3.0, 1e6
_NEIGHBOURHOOD_M = 0.25
_FAR_M = 30.0


class Sample(Generic[T]):
    """An evenly spread, bounded selection from a stream of unknown length."""

    def __init__(self) -> None:
        self.items: list[T] = []
        self.seen = 0
        self._stride = 1

    def offer(self, item: T) -> None:
        if self.seen % self._stride == 0:
            self.items.append(item)
            if len(self.items) == 2 * _SAMPLE_SIZE:
                self.items, self._stride = self.items[::2], 2 * self._stride
        self.seen += 1


def find_no_return(scans: Sequence[np.ndarray]) -> float:
    """The lowest range that stands for no return in these scans, or infinity.

    A marker is a value at the top of all ranges that comes far more often than the ranges just short of it.
    """
    scans = [scan[(scan > 0) & (scan < _FURTHEST_MARKER_M)] for scan in scans]
    # Some lasers scatter their marker over a few centimetres, as 51.06 to 51.14. True ranges that long are rare.
    scans = [np.where(scan > _FAR_M, np.floor(scan / _NEIGHBOURHOOD_M) * _NEIGHBOURHOOD_M, scan) for scan in scans]
    values, counts = np.unique(np.concatenate(scans), return_counts=True)
    below = np.concatenate([[0], np.cumsum(counts)])
    nearby = below[:-1] - below[np.searchsorted(values, values - _NEIGHBOURHOOD_M)]
    peaks = np.flatnonzero((counts >= 3) & (counts > 3 * nearby) & (values >= _NEAREST_MARKER_M))
    marker, end = math.inf, len(values)
    for index in peaks[::-1]:
        # One sensor may have two codes side by side, such as 8.18 and 8.19; anything else above is a true range.
        paired = index + 2 == end and values[index + 1] - values[index] <= _NEIGHBOURHOOD_M
        if not paired and below[end] - below[index + 1] > counts[index] / 10:
            break
        # A robot that stands still sees a far post at one range too, but never with a whole run of beams.
        if any(np.count_nonzero(scan == values[index]) >= 3 for scan in scans):
            marker, end = float(values[index]), index
    return marker


def sweeps_backwards(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Whether the last beam of a full circle is measured first, judged from pairs of successive scans.

    Drivers of clockwise lidars reverse the ranges and leave the time step positive. The beam that ends one turn and the
    beam that begins the next are neighbours in time, so they agree even while the robot moves.
    """
    forwards = np.array([(earlier[-1], later[0]) for earlier, later in pairs]).reshape(-1, 2)
    backwards = np.array([(earlier[0], later[-1]) for earlier, later in pairs]).reshape(-1, 2)
    valid = (np.isfinite(forwards) & np.isfinite(backwards) & (forwards > 0) & (backwards > 0)).all(axis=1)
    if valid.sum() < 20:
        return False
    forward_gaps, backward_gaps = (np.minimum(np.abs(np.diff(ends[valid])), 0.05) for ends in (forwards, backwards))
    lead = forward_gaps - backward_gaps
    return bool(lead.mean() > 3 * lead.std() / math.sqrt(lead.size))


def mark_no_returns(ranges: np.ndarray, limit: float) -> np.ndarray:
    """In place. Zero and negative ranges, which drivers also use for no return, become +inf as well."""
    np.putmask(ranges, (ranges >= limit) | (ranges <= 0), np.inf)
    return ranges


@functools.lru_cache(maxsize=64)
def bearings(count: int, first: float, step: float, yaw: float = 0.0, upside_down: bool = False) -> np.ndarray:
    """In the base's axes. The array is shared between scans."""
    own = first + step * np.arange(count)
    return ((yaw + (-own if upside_down else own) + math.pi) % math.tau - math.pi).astype(np.float32)


@functools.lru_cache(maxsize=64)
def unknown_qualities(count: int) -> np.ndarray:
    return np.full(count, 255, np.uint8)


@functools.lru_cache(maxsize=64)
def beam_offsets(count: int, interval: float = 0.0) -> np.ndarray:
    """Seconds from the latest beam. A negative `interval` means that the first in the list came last."""
    times = interval * np.arange(count)
    return (times - times.max()).astype(np.float32)
