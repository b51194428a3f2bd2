"""Turning a log's ranges into scans: what "no return" looks like in it, and the beams' bearings."""

import functools
import math
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")

_SAMPLE_SIZE = 256
_NEAREST_MARKER_M = 3.0
_NEIGHBOURHOOD_M = 0.25
_SAME_MARKER = 0.025  # one sensor may have several codes just past its range, such as 81.83 and 81.91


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
    ranges = np.concatenate(scans)
    values, counts = np.unique(ranges[np.isfinite(ranges) & (ranges > 0)], return_counts=True)
    below = np.concatenate([[0], np.cumsum(counts)])
    nearby = below[:-1] - below[np.searchsorted(values, values - _NEIGHBOURHOOD_M)]
    peaks = np.flatnonzero((counts >= 3) & (counts > 3 * nearby) & (values >= _NEAREST_MARKER_M))
    marker = math.inf
    for index in peaks[::-1]:
        value = values[index]
        unexplained = int(counts[(values > value * (1 + _SAME_MARKER)) & (values < marker)].sum())
        if unexplained > counts[index] / 10:
            break
        # A robot that stands still sees a far post at one range too, but never with a whole run of beams.
        if max(np.count_nonzero(scan == value) for scan in scans) >= 3:
            marker = float(value)
    return marker


def mark_no_returns(ranges: np.ndarray, limit: float) -> np.ndarray:
    """In place. Zero and negative ranges, which drivers also use for no return, become +inf as well."""
    ranges[(ranges >= limit) | (ranges <= 0)] = np.inf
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
