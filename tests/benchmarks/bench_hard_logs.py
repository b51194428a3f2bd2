"""Harder logs than those at hand: fr079 with worse sensors, and a campus of long loops.

fr079 is scored by its published relations, against the bounds for the unspoilt log. The campus is simulated: 1.1 km of
corridors in loops of up to 600 m, seen by a 180-beam lidar at 2.5 Hz whose angles are off by up to 1 %, so that the
pose drifts steadily. Its figure is the error between poses that are truly within 1 m of each other on different visits.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace
from scipy.spatial import KDTree

from bridges.formats.logs import open_log
from protocol.geometry import IDENTITY, between, compose
from protocol.messages import LidarScan, WheelState
from tests.benchmarks.figure import Figure
from tests.support.courses import OLD_SICK, Course, bent, corridors, record
from tests.support.mapping import mapped
from tests.support.shared import relation_errors, shared

CAMPUS = [(5, 5), (65, 5), (65, 45), (5, 45), (5, 5), (65, 5), (185, 5), (185, 65), (185, 125), (105, 125), (105, 85)]
CAMPUS += [(65, 85), (65, 45), (5, 45), (5, 85), (65, 85), (105, 85), (105, 65), (185, 65)]


def measure(quick):
    for spoil in (_short_range, _few_beams, _bad_wheels, _no_wheels)[: 1 if quick else None]:
        with TemporaryDirectory() as folder:
            readings = spoil(open_log(shared("data/carmen/fr079.clf.gz")).readings())
            mapped(None, [(None, readings)], folder=folder)
            metres, degrees = relation_errors(Path(folder) / "trajectory.tum", "fr079")
        yield Figure(f"fr079 {spoil.__doc__}: error in position", metres, "m", at_most=0.045)
        yield Figure(f"fr079 {spoil.__doc__}: error in heading", degrees, "°", at_most=0.54)
    course = Course(5, 5, speed=0.7).through(*CAMPUS[1:])
    run = mapped(course, bent(record(corridors(CAMPUS), course, OLD_SICK), 0.01))
    truth, odom = np.array(run.truth), np.array([pose.transform for pose in run.poses])
    pairs = [(a, b) for a, b in KDTree(truth[:, :2]).query_pairs(1.0) if b - a > 100]
    before, after = (
        np.mean([np.hypot(*between(between(*truth[[a, b]]), between(*poses[[a, b]]))[:2]) for a, b in pairs])
        for poses in (odom, run.final)
    )
    yield Figure("campus: error between visits", after, "m", at_most=0.1, note=f"{before:.1f} m before loop closure")


def _short_range(readings):
    """with a range of 4 m"""
    return (replace(each, range_max=4.0) if isinstance(each, LidarScan) else each for each in readings)


def _few_beams(readings):
    """with 90 beams"""
    for each in readings:
        arrays = ("angles", "ranges", "qualities", "offsets") if isinstance(each, LidarScan) else ()
        yield replace(each, **{name: getattr(each, name)[::4].copy() for name in arrays})


def _bad_wheels(readings):
    """with odometry 15 % off"""
    rng, last, pose = np.random.default_rng(0), None, IDENTITY
    for each in readings:
        if isinstance(each, WheelState):
            now = each.x, each.y, each.theta
            (x, y, turn), last = between(last or now, now), now
            pose = compose(
                pose, (x * rng.normal(1.15, 0.1), y, turn * rng.normal(0.85, 0.1) + x * rng.normal(0.1, 0.1))
            )
        yield WheelState(each.time_ns, *pose) if isinstance(each, WheelState) else each


def _no_wheels(readings):
    """without odometry"""
    return (each for each in readings if isinstance(each, LidarScan))
