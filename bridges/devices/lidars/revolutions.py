"""Cuts a stream of samples into whole turns."""

from collections import Counter

import numpy as np

# Samples are float32 arrays of three rows: degrees clockwise, metres (0 is no return), and quality from 0 to 255.
NO_SAMPLES = np.empty((3, 0), np.float32)
MAX_GAP_DEG = 30.0  # between two samples; a turn with a wider hole is dropped
MIN_SAMPLES, MAX_SAMPLES = 100, 4000  # in one turn


def leaps(degrees: np.ndarray) -> list[tuple[int, float]]:
    """Each sample whose angle is far from the one before, with that step. It is a wrap, or else a hole."""
    steps = degrees[1:] - degrees[:-1]
    return [(index + 1, steps.item(index)) for index in (np.abs(steps) >= MAX_GAP_DEG).nonzero()[0].tolist()]


def is_hole(step: float) -> bool:
    return abs(step) <= 360 - MAX_GAP_DEG


class RevolutionSplitter:
    """Splits where the angle wraps. The start-of-turn flag is not used: some units have none, and others drop it."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._held = NO_SAMPLES
        self._from_zero = False  # whether the held samples start at a wrap
        self._step_deg = 0.0

    @property
    def samples_to_go(self) -> float:
        """About how many more will finish this turn; zero if that is unknown."""
        if not (self._held.size and self._step_deg and self._from_zero):
            return 0.0
        degrees = self._held.item(0, -1)
        return 0.0 if self._held.shape[1] > MIN_SAMPLES and degrees < MAX_GAP_DEG else (360 - degrees) / self._step_deg

    def forget(self) -> None:
        self._held, self._from_zero = NO_SAMPLES, False

    def feed(self, samples: np.ndarray) -> list[tuple[np.ndarray, int]]:
        """Each finished turn, with the number of samples that came after it."""
        held = np.concatenate((self._held, samples), axis=1)
        turns, start, whole = [], 0, True
        for index, step in leaps(held[0]):
            whole = whole and not is_hole(step)
            # An A1's angles jitter, and may cross zero more than once.
            if step > -180 or (self._from_zero and index - start < MIN_SAMPLES):
                continue
            swept = held.item(0, index - 1) - held.item(0, start)
            if self._from_zero and whole and swept > 360 - MAX_GAP_DEG and index - start <= MAX_SAMPLES:
                turns.append((held[:, start:index], held.shape[1] - index))
                self._step_deg = 360 / (index - start)
            elif self._from_zero:
                self._counts["broken_turns"] += 1
            start, whole, self._from_zero = index, True, True
        self._held = held[:, start:]
        if self._held.shape[1] > MAX_SAMPLES:
            self._counts["broken_turns"] += 1
            self.forget()
        return turns
