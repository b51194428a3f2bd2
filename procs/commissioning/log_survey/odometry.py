"""Compares a log's odometry with the motion that its scans show: how late it is, and whether it agrees at all."""

import numpy as np

from procs.commissioning.log_survey.excerpt import Excerpt
from procs.nodes.pose.odometry_check import Disagreement, OdometryCheck
from protocol.geometry import between

LONGEST_DELAY_S, COARSE_STEP_S, FINE_STEP_S = 2.0, 0.04, 0.005
LEAST_DELAY_S, LEAST_DELAY_SHARE = 0.015, 0.15  # the second is of the time between scans; less cannot be measured
BETTER = 0.85  # the share of the mismatch that a delay may leave, to be believed
LEAST_TURN = 0.5  # radians in all, for the turns to say anything
OUTLIER_STEPS = 3  # the mismatch of a step counts for at most this many mean steps, so that a spike does not decide


def find_delay(excerpt: Excerpt, shift_s: float) -> float:
    """Seconds by which the odometry's stamps are late. The scans' own are to be moved by `shift_s`."""
    known = ~np.isnan(excerpt.steps[1:, 2])
    measured, times = np.abs(excerpt.steps[1:, 2][known]), excerpt.times + shift_s
    if measured.sum() < LEAST_TURN:
        return 0.0

    def mismatch(delay: float) -> float:
        """Of the turns' sizes alone, so that a mirrored lidar does not hide the delay."""
        counted = np.abs(np.diff(np.interp(times + delay, excerpt.odometry[:, 0], excerpt.odometry[:, 3])))[known]
        return float(np.minimum(np.abs(counted - measured), OUTLIER_STEPS * measured.mean()).sum())

    coarse = min(np.arange(-LONGEST_DELAY_S, LONGEST_DELAY_S, COARSE_STEP_S), key=mismatch)
    best = round(float(min(coarse + np.arange(-COARSE_STEP_S, COARSE_STEP_S, FINE_STEP_S), key=mismatch)), 3)
    least = max(LEAST_DELAY_S, LEAST_DELAY_SHARE * excerpt.period)
    return best if abs(best) >= least and mismatch(best) < BETTER * mismatch(0.0) else 0.0


def find_disagreement(excerpt: Excerpt, shift_s: float) -> Disagreement | None:
    """A scan's odometry is stamped `shift_s` after the scan."""
    times, (stamps, *columns), check = excerpt.times + shift_s, excerpt.odometry.T, OdometryCheck()
    poses = np.column_stack([np.interp(times, stamps, column) for column in columns]).tolist()
    usable = excerpt.constrained & (times > stamps[0]) & (times <= stamps[-1])
    for index, step in enumerate(excerpt.steps.tolist()):
        if usable[index]:
            check.add(step, between(poses[index - 1], poses[index]), excerpt.wheels)
        else:
            check.interrupt()
    return check.disagreement
