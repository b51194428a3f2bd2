"""The cost of a scan in `pose` and `mapper` with ten times the floor area, and with ten times the log's length.

The nodes run as on a robot, grid and journal included, on scripted logs of a 500-beam lidar at 0.16 m a scan. The area
is a grid of corridors, each driven once or twice. The longer log goes over the small grid ten times. Time is CPU time
to the end of the run, final map included. Memory is the growth of the peak resident size, each run in a new process.
The small case is short, so it is the mean of two runs before each large one and two after.
"""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.benchmarks.figure import Figure
from tests.support.courses import Course, Scanner, corridors, grid_route, record
from tests.support.mapping import mapped

SMALL, LARGE = (2, 2), (8, 5)  # blocks


def measure(quick):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name, case in {"area": (LARGE, 1), "length": (SMALL, 10)}.items():
            runs = [pool.submit(_cost, *each).result() for each in [(SMALL, 1)] * 2 + [case] + [(SMALL, 1)] * 2]
            (scans, ms, megabytes, metres), base = runs.pop(2), np.mean(runs, axis=0)
            note = f"{ms:.2f} ms in {scans} scans, {base[1]:.2f} ms in {base[0]:.0f}"
            yield Figure(f"ten times the {name}: time for a scan", ms / base[1], "×", at_most=1.5, note=note)
            note = f"{megabytes:.0f} MB and {base[2]:.0f} MB"
            yield Figure(f"ten times the {name}: memory", megabytes / base[2], "×", at_most=10, note=note)
            yield Figure(f"ten times the {name}: worst error", metres, "m", at_most=0.5)


def _cost(blocks, laps):
    route = grid_route(*blocks)
    course = Course(5, 5, speed=0.8).through(*route[1:] * laps)
    records = list(record(corridors(route, spacing=3), course, Scanner(hz=5)))
    mapped(course, records[:3])
    peak, started = _peak_megabytes(), time.process_time()
    run = mapped(course, records)
    ms = 1000 * (time.process_time() - started) / len(records)
    return len(records), ms, _peak_megabytes() - peak, run.worst_error()[0]


def _peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
