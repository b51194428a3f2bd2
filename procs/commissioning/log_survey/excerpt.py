"""The first part of a log, with the motion between its scans as the scans alone show it."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bridges.formats.logs.log import Reading
from procs.nodes.pose.lidar_odometry import LidarOdometry
from procs.scan_matching.surfel_map import Match, SurfelMap
from procs.scan_matching.surfels import MIN_SURFELS, surfels_of
from protocol.clock import SECOND
from protocol.geometry import IDENTITY, Transform, between, compose
from protocol.messages import ImuState, LidarScan, WheelState

# The excerpt ends when it has enough of both kinds of motion, or at a limit that bounds the time and the memory.
ENOUGH_TURN, ENOUGH_TRAVEL = 6.0, 5.0  # radians, metres
MOST_MOVING_SCANS, MOST_SCANS, MOST_ODOMETRY = 800, 3000, 200_000
STILL = 0.012  # metres plus radians in a step
GOOD_FIT, LEAST_FIT = 0.6, 0.35  # below the first, ICP starts again from a search
SEARCH_SHIFT, SEARCH_TURN = 0.6, 0.9  # metres, radians
STEP_SIGMAS = (0.2, 0.3, 1e-6)  # of the position, heading and skew, round the last step


@dataclass(frozen=True)
class Excerpt:
    """`steps[i]` leads from scan i − 1 to scan i, between the middles of their sweeps. It is NaN if unknown."""

    scans: list[LidarScan]
    steps: np.ndarray
    constrained: np.ndarray  # whether each step's shift is known in both directions
    odometry: np.ndarray  # rows of seconds since the first scan, x, y and unwrapped heading
    wheels: bool  # if not, the odometry is an IMU's heading alone

    @property
    def times(self) -> np.ndarray:
        """Seconds since the first scan."""
        return np.array([scan.time_ns - self.scans[0].time_ns for scan in self.scans]) / SECOND

    @property
    def period(self) -> float:
        """The usual seconds from one scan to the next. Stamps come in bursts, so it is taken over several."""
        times, stride = self.times, min(10, len(self.scans) - 1)
        return float(np.median(times[stride:] - times[:-stride])) / stride if stride > 0 else 0.0

    def motion(self, first: int, last: int) -> Transform:
        """From one scan to a later one."""
        pose = IDENTITY
        for step in self.steps[first + 1 : last + 1].tolist():
            pose = compose(pose, step)
        return pose


def read_excerpt(readings: Iterable[Reading]) -> Excerpt:
    scans: list[LidarScan] = []
    matches: list[Match | None] = []
    wheels: list[tuple[int, float, float, float]] = []
    headings: list[tuple[int, float, float, float]] = []
    matcher, turn, travel, moving = PairMatcher(), 0.0, 0.0, 0
    for reading in readings:
        if isinstance(reading, WheelState):
            wheels.append((reading.time_ns, reading.x, reading.y, reading.theta))
        elif isinstance(reading, ImuState):
            headings.append((reading.time_ns, 0.0, 0.0, reading.heading))
        elif isinstance(reading, LidarScan):
            scans.append(reading)
            matches.append(match := matcher.step_to(reading))
            if match and math.hypot(match.x, match.y) + abs(match.theta) > STILL:
                turn, travel, moving = turn + abs(match.theta), travel + math.hypot(match.x, match.y), moving + 1
        enough = turn >= ENOUGH_TURN and travel >= ENOUGH_TRAVEL
        if enough or moving >= MOST_MOVING_SCANS or len(scans) >= MOST_SCANS or len(wheels or headings) > MOST_ODOMETRY:
            break
    start_ns = scans[0].time_ns if scans else 0
    odometry = np.array([((time_ns - start_ns) / SECOND, *pose) for time_ns, *pose in wheels or headings]).reshape(
        -1, 4
    )
    odometry = odometry[np.argsort(odometry[:, 0], kind="stable")]
    odometry[:, 3] = np.unwrap(odometry[:, 3])
    steps = np.array([match.pose if match else (math.nan,) * 3 for match in matches]).reshape(-1, 3)
    return Excerpt(
        scans, steps, np.array([bool(match and match.constrained) for match in matches]), odometry, bool(wheels)
    )


def retracked(excerpt: Excerpt, scans: Iterable[LidarScan]) -> Excerpt:
    """The excerpt with steps between last beams, from tracking its scans once their timings are right."""
    tracker, steps, constrained = LidarOdometry(Counter()), [], []
    for scan in scans:
        last, was_matched = tracker.pose, tracker.matched
        tracker.track(scan)
        steps.append(between(last, tracker.pose) if was_matched and tracker.matched else (math.nan,) * 3)
        constrained.append(was_matched and tracker.matched and not tracker.trouble)
    return replace(excerpt, steps=np.array(steps), constrained=np.array(constrained))


class PairMatcher:
    """Matches each scan with the one before. Skew bends both alike, so it needs no timings."""

    def __init__(self) -> None:
        self._earlier: SurfelMap | None = None
        self._map, self._step = SurfelMap(), IDENTITY

    def step_to(self, scan: LidarScan) -> Match | None:
        surfels, earlier, best = surfels_of(scan), self._earlier, None
        self._earlier = self._map if len(surfels) >= MIN_SURFELS else None
        if earlier and self._earlier:
            best = earlier.align(surfels, self._step, sigmas=STEP_SIGMAS)
            if best.fit < GOOD_FIT:
                starts = earlier.search(surfels, IDENTITY, SEARCH_SHIFT, SEARCH_TURN, 1)
                found = (earlier.align(surfels, start, sigmas=STEP_SIGMAS) for start in starts)
                best = max([best, *found], key=lambda match: match.fit)
            best = best if best.fit >= LEAST_FIT else None
        self._step = best.pose if best and best.constrained else IDENTITY
        self._map.clear()
        self._map.add(surfels, IDENTITY)
        return best
