"""Tracks things that move, such as people and pets, from scan to scan. Points are x + iy, in the odom frame."""

from collections import deque
from typing import NamedTuple

import numpy as np

from procs.nodes.motor.perception.scan_history import KEPT_SCANS, PlacedScan, ScanHistory, surfaces
from procs.nodes.motor.twist import Twist
from protocol.clock import MILLISECOND, SECOND
from protocol.messages import LidarScan, Pose2D

WATCH_RANGE = 2.5  # m: a brisk walker's way in two seconds
LEAST_INTRUDERS = 3  # returns in space that was free; fewer may be a thin leg that was missed before
WIDEST = 0.8  # m; anything wider is a door, or the floor seen by a tilted lidar
FLOOR_WIDTH, FLOOR_SHARE = 1.5, 0.1  # m, and share of the beams, of intruders that can only be the floor
SAME_MOVER = 0.4  # m from its predicted place; it also joins a person's two legs
OUTLINE_POINTS = 6
SIGHTINGS = 6  # over which the velocity is measured
CONFIRMING_SIGHTINGS = 3
LEAST_SPEED = 0.15  # m/s; what is slower can be left to the gate
TOP_SPEED = 3.0  # m/s; what seems faster is two things
UNSEEN_NS = 500 * MILLISECOND  # for which one that is hidden is taken to go on
STANDING_NS = 1500 * MILLISECOND  # for which one that has stopped may start again
SEARCH_GAP_NS = 150 * MILLISECOND  # while nothing moves, every second scan is enough
FADING = 0.96  # of a remembered size or speed, at each sighting
MOST_TRACKS = 12


class Blob(NamedTuple):
    """A small thing in one scan. It `is_new` if it stands where there was free space."""

    points: np.ndarray
    centre: complex
    is_new: bool


class Mover:
    def __init__(self, time_ns: int) -> None:
        self.centre, self.velocity, self.radius = 0j, 0j, 0.0
        self.outline = np.zeros(1, complex)  # a few of its returns, from its centre
        self.course = 0j  # its usual velocity, which outlasts a pause
        self.full_radius = 0.0  # a leg may hide the other for a while
        self.is_confirmed = False
        self.seen_ns = self.moved_ns = time_ns
        self._sightings: deque[tuple[int, complex]] = deque(maxlen=SIGHTINGS)
        self._intrusions = 0

    def place_at(self, time_ns: int) -> complex:
        return self.centre + self.velocity * ((time_ns - self.seen_ns) / SECOND)

    def see(self, blobs: list[Blob], time_ns: int) -> None:
        points = np.concatenate([blob.points for blob in blobs])
        centre = complex(points.mean())
        if (radius := float(np.abs(points - centre).max())) > WIDEST / 2:
            return
        self.centre, self.radius, self.seen_ns = centre, radius, time_ns
        self.full_radius = max(radius, FADING * self.full_radius)
        self.outline = points[np.linspace(0, points.size - 1, OUTLINE_POINTS).astype(np.intp)] - centre
        self._intrusions += any(blob.is_new for blob in blobs)
        self._sightings.append((time_ns, self.centre))
        first_ns, first = self._sightings[0]
        velocity = (self.centre - first) / ((time_ns - first_ns) / SECOND) if time_ns > first_ns else 0j
        self.velocity = velocity if abs(velocity) < TOP_SPEED else 0j
        if abs(self.velocity) >= LEAST_SPEED:
            self.moved_ns = time_ns
            self.course = self.velocity * max(FADING * abs(self.course) / abs(self.velocity), 1.0)
            self.is_confirmed |= self._intrusions >= CONFIRMING_SIGHTINGS


class MoverTracker:
    def __init__(self) -> None:
        self.history = ScanHistory()
        self.sees_floor = False  # in the last scan: the robot has tilted
        self._tracks: list[Mover] = []
        self._unplaced: deque[LidarScan] = deque(maxlen=KEPT_SCANS)
        self._searched_ns = 0

    def expect(self, scan: LidarScan) -> None:
        """Keeps a scan until its pose comes, which on a busy computer is after the next scans."""
        self._unplaced.append(scan)

    def place(self, pose: Pose2D, tracking: bool) -> None:
        if scan := next((scan for scan in self._unplaced if scan.time_ns == pose.time_ns), None):
            self.add(PlacedScan(scan, pose.transform, Twist(pose.forward, pose.left, pose.turn)), tracking)

    def movers(self, now_ns: int) -> list[Mover]:
        return [track for track in self._tracks if track.is_confirmed and now_ns - track.seen_ns <= UNSEEN_NS]

    def add(self, placed: PlacedScan, tracking: bool = True) -> None:
        """A robot with nowhere to go need not be `tracking`; it only keeps the scan."""
        # Find the returns that lie where an earlier scan saw free space. Mostly there are none.
        time_ns, earlier = placed.scan.time_ns, self.history.compared_with(placed.scan.time_ns)
        self.history.add(placed)
        self.sees_floor = False
        if earlier is None or not tracking:
            self._tracks = []
            return
        if not self._tracks and 0 < time_ns - self._searched_ns < SEARCH_GAP_NS:
            return
        self._searched_ns = time_ns
        points = placed.points(WATCH_RANGE)
        is_new = earlier.saw_free(points)
        if not self._tracks and np.count_nonzero(is_new) < LEAST_INTRUDERS:
            return

        # Cut the scan into small things.
        blobs = []
        for run in surfaces(points):
            width, intruders = abs(points[run.start] - points[run.stop - 1]), int(np.count_nonzero(is_new[run]))
            if width < WIDEST and (self._tracks or intruders >= LEAST_INTRUDERS):
                blobs.append(Blob(points[run], complex(points[run].mean()), intruders >= LEAST_INTRUDERS))
            elif intruders >= FLOOR_SHARE * placed.scan.ranges.size:
                new = points[run][is_new[run]]
                self.sees_floor |= bool(abs(new[0] - new[-1]) > FLOOR_WIDTH)

        # Each track takes the things near its predicted place, and the new things that are left start tracks.
        for track in self._tracks:
            blobs = _claim(track, track.place_at(time_ns), blobs, time_ns)
        while len(self._tracks) < MOST_TRACKS and (first := next((blob for blob in blobs if blob.is_new), None)):
            self._tracks.append(Mover(time_ns))
            blobs = _claim(self._tracks[-1], first.centre, blobs, time_ns)

        # Forget what has gone, or has stood for a while.
        seen = [track for track in self._tracks if time_ns - track.seen_ns <= UNSEEN_NS]
        self._tracks = [track for track in seen if time_ns - track.moved_ns <= STANDING_NS]


def _claim(track: Mover, place: complex, blobs: list[Blob], time_ns: int) -> list[Blob]:
    """Shows the track the blobs that are its own, and returns the others. Furniture that it passes is not new."""
    near = [blob for blob in blobs if abs(blob.centre - place) < SAME_MOVER]
    if near:
        nearest = min(near, key=lambda blob: abs(blob.centre - place))
        track.see([blob for blob in near if blob.is_new or blob is nearest], time_ns)
    return [blob for blob in blobs if abs(blob.centre - place) >= SAME_MOVER]
