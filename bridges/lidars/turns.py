"""Cuts a stream of samples into whole turns."""

from collections import Counter

import numpy as np

# Samples are float32 arrays of three rows: degrees clockwise, metres (0 is no return), and quality from 0 to 255.
NO_SAMPLES = np.empty((3, 0), np.float32)
MAX_GAP_DEG = 30.0
MIN_SAMPLES, MAX_SAMPLES = 100, 4000


def steps_between(degrees: np.ndarray) -> np.ndarray:
    """The signed step from each angle to the next."""
    steps = degrees[1:] - degrees[:-1]
    return steps - 360 * np.rint(steps / 360)


class TurnSplitter:
    """Splits where the angle wraps. The start-of-turn flag is not used: some units have none, and others drop it."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._held = NO_SAMPLES
        self._from_zero = False  # whether the held samples start at a wrap
        self._step_deg = 0.0

    @property
    def samples_to_go(self) -> float:
        """About how many more will finish this turn; zero if that is unknown."""
        if not self._held.size or (self._held.shape[1] > MIN_SAMPLES and self._held[0, -1] < MAX_GAP_DEG):
            return 0.0
        return (360 - float(self._held[0, -1])) / self._step_deg if self._step_deg and self._from_zero else 0.0

    def forget(self) -> None:
        self._held, self._from_zero = NO_SAMPLES, False

    def feed(self, samples: np.ndarray) -> list[tuple[np.ndarray, int]]:
        """Each finished turn, with the number of samples that came after it."""
        held = np.concatenate((self._held, samples), axis=1)
        turns, start = [], 0
        for wrap in (np.flatnonzero(held[0, 1:] - held[0, :-1] < -180) + 1).tolist():
            # An A1's angles jitter, and may cross zero more than once.
            if self._from_zero and wrap - start < MIN_SAMPLES:
                continue
            if self._from_zero and self._is_whole(held[0, start:wrap]):
                turns.append((held[:, start:wrap], held.shape[1] - wrap))
                self._step_deg = 360 / (wrap - start)
            elif self._from_zero:
                self._counts["broken_turns"] += 1
            start, self._from_zero = wrap, True
        self._held = held[:, start:]
        if self._held.shape[1] > MAX_SAMPLES:
            self._counts["broken_turns"] += 1
            self.forget()
        return turns

    @staticmethod
    def _is_whole(degrees: np.ndarray) -> bool:
        steps = steps_between(degrees)
        swept = float(steps.sum())
        return degrees.size <= MAX_SAMPLES and abs(swept - 360) < MAX_GAP_DEG and np.abs(steps).max() < MAX_GAP_DEG
