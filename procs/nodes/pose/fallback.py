"""A second guess at the pose, for when odometry and constant velocity have disagreed and the wrong one was followed."""

import math

from protocol.geometry import Transform, compose, wrap

APART_M, APART_TURN = 0.35, 0.6  # nearer poses are found by the ordinary search
LIFETIME = 12  # scans


class FallbackPose:
    """The pose that was not chosen. It moves on with the robot for a few scans, to be tried if matching fails."""

    def __init__(self) -> None:
        self.pose: Transform | None = None
        self._age = 0

    def is_undone_by(self, step: Transform, pose: Transform) -> bool:
        """Whether this step of the odometry leads from the fallback back to `pose`, as at the end of a spike."""
        return self.pose is not None and _apart(self.pose, pose) > 1 >= _apart(compose(self.pose, step), pose)

    def update(self, last: Transform, pose: Transform, counted: Transform, steady: Transform, fixed: bool) -> None:
        """`counted` and `steady` are the two predicted steps from `last`; `fixed` is whether a match fixed `pose`."""
        if _apart(counted, steady) > 1:
            guesses = compose(last, counted), compose(last, steady)
            self.pose, self._age = max(guesses, key=lambda guess: _apart(guess, pose)), 0
        elif self.pose is not None:
            self._age += 1
            self.pose = compose(self.pose, counted)
            if self._age > LIFETIME or (fixed and self._age > 1):
                self.pose = None


def _apart(a: Transform, b: Transform) -> float:
    return max(math.hypot(a[0] - b[0], a[1] - b[1]) / APART_M, abs(wrap(a[2] - b[2])) / APART_TURN)
