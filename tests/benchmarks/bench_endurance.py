"""An hour parked and an hour on one loop: whether the pose creeps, and whether memory levels off.

`pose` and `mapper` run as on a robot, on a scripted log of the default lidar in a 6 × 5 m room. Growth is that of the
resident size over the last two thirds of the time, for an hour. It includes the 64 bytes a scan of the trajectory.
"""

import itertools
import math

import psutil

from tests.benchmarks.figure import Figure
from tests.support.courses import Course, record
from tests.support.mapping import furnished, session

LAP, LAP_S = [(4.5, 1.5), (4.5, 3.7), (1.5, 3.7), (1.5, 1.5)], 32


def measure(quick):
    seconds = 600 if quick else 3600
    courses = {"parked": Course(1.5, 1.5).wait(seconds), "looping": Course(1.5, 1.5).through(*LAP * (seconds // LAP_S))}
    for name, course in courses.items():
        records, sizes, keyframes, worst = record(furnished(), course), [], [], 0.0
        with session(course) as run:
            for _ in range(3):
                for _ in range(seconds // 30):
                    run.feed(itertools.islice(records, 100))
                    worst = max(worst, run.worst_error(run.live)[0]) if run.live else worst
                    run.truth, run.poses, run.live = [], [], []
                sizes.append(psutil.Process().memory_info().rss / 2**20)
                keyframes.append(run.facts("mapper")["keyframes"])
        growth = (sizes[-1] - sizes[0]) * 3600 / (seconds * 2 / 3)
        yield Figure(f"{name} for {seconds // 60} min: worst error", worst, "m", at_most=0.05)
        yield Figure(f"{name}: growth in an hour", growth, "MB", at_most=10)
        most = math.ceil(0.25 * keyframes[0])
        yield Figure(f"{name}: later keyframes", keyframes[-1] - keyframes[0], at_most=most, note=f"of {keyframes[-1]}")
