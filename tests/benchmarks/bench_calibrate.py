"""Worst errors of `calibrate` on emulated robots with hidden values and the lidar mounted backwards.

Each seed has its own noise and start heading, in a furnished room of 4.2 × 3.4 m, in lockstep.
"""

from tests.benchmarks.figure import Figure
from tests.support.calibrating import BACKWARDS, HIDDEN, calibrate, errors


def measure(quick):
    for robot, hidden in HIDDEN.items():
        runs = [calibrate(robot, *BACKWARDS, *hidden, seed=seed) for seed in range(1 if quick else 5)]
        found = [errors(settings, body.settings) for settings, body in runs]
        for name in found[0]:
            worst, label = max(each[name] for each in found), f"{robot}: {name}, worst of {len(runs)}"
            yield Figure(label, worst, "deg", 1) if "_deg" in name else Figure(label, 100 * worst, "%", 3)
        yield Figure(f"{robot}: contacts", sum(body.contacts for _, body in runs), at_most=0)
        yield Figure(f"{robot}: longest run, robot time", max(body.now_ns for _, body in runs) / 1e9, "s")
