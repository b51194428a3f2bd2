"""The age of the scans, the poses and the base's acknowledgements. Silence stops the robot, and lateness slows it."""

import math

from procs.nodes.motor.twist import TICK_S
from protocol.clock import SECOND
from protocol.messages import AppliedVelocity, LidarScan, Pose2D, Tracking

USUAL_AGE_S = 0.2  # of the newest scan or pose, just before the next: one turn of a slow lidar, and its handling
FORGETTING_S = 2.0  # the time constant with which a delay fades
HALF_SPEED_LATENESS_S = 0.15
NOTICEABLE_S = 0.03  # less is ordinary jitter
BASE_TIMEOUT_S = 0.35  # seven missed acknowledgements
LOST = "the robot has lost track of where it is"


class InputWatchdog:
    """Scans and poses come from this host, so their own stamps give their age, queues included."""

    def __init__(self, timeout: float, needs_pose: bool) -> None:
        self._timeout, self._needs_pose = timeout, needs_pose
        self._scan_ns: int | None = None
        self.applied_ns: int | None = None
        self.pose: Pose2D | None = None
        self.lateness = 0.0  # the worst of late, in seconds, fading
        self._tick_ns: int | None = None
        self._ages = math.inf, math.inf  # of the scan and the pose, at the last tick

    def hear(self, message: AppliedVelocity | Pose2D, now_ns: int) -> None:
        if isinstance(message, Pose2D):
            self.pose = message
        else:
            self.applied_ns = now_ns

    def accept(self, scan: LidarScan, now_ns: int) -> bool:
        """A scan that is stale already, or has no valid beam, is as good as none."""
        fresh = abs(now_ns - scan.time_ns) <= self._timeout * SECOND
        usable = fresh and not all(map(math.isnan, scan.ranges.data))
        if usable:
            self._scan_ns = scan.time_ns
        return usable

    def tick(self, now_ns: int, idle: bool = False) -> None:
        """While the robot is `idle`, slow ticks and old scans are no sign of overload."""
        gap = TICK_S if self._tick_ns is None else (now_ns - self._tick_ns) / SECOND
        self._tick_ns = now_ns
        self._ages = scan_age, pose_age = self._ages_at(now_ns)
        if idle:
            self.lateness, self._tick_ns = 0.0, None
            return
        age = max(scan_age if scan_age <= self._timeout else 0.0, pose_age if pose_age <= self._timeout else 0.0)
        late = max(gap - 2 * TICK_S, age - USUAL_AGE_S)
        self.lateness = max(min(late, self._timeout), self.lateness * math.exp(-gap / FORGETTING_S))

    @property
    def speed_share(self) -> float:
        return 1 / (1 + max(self.lateness - NOTICEABLE_S, 0.0) / HALF_SPEED_LATENESS_S)

    def objection(self, now_ns: int, by_hand: bool) -> str:
        """Why the robot may not move, if so. A person may drive a lost robot to where it can find itself."""
        scan_age, pose_age = self._ages
        if scan_age > self._timeout:
            return "waiting for the first scan" if self._scan_ns is None else "the scans have stopped coming"
        # Commands that go nowhere would otherwise look like being stuck.
        if self.applied_ns is None or now_ns - self.applied_ns > BASE_TIMEOUT_S * SECOND:
            return "waiting for the base" if self.applied_ns is None else "the base is not taking commands"
        if not self._needs_pose:
            return ""
        if self.pose is None or self.pose.state is Tracking.WARMING_UP:
            return "waiting for the first pose"
        if pose_age > self._timeout:
            return "the poses have stopped coming"
        return LOST if self.pose.state is Tracking.LOST and not by_hand else ""

    def _ages_at(self, now_ns: int) -> tuple[float, float]:
        scan_age = math.inf if self._scan_ns is None else abs(now_ns - self._scan_ns) / SECOND
        if not self._needs_pose:
            return scan_age, 0.0
        return scan_age, math.inf if self.pose is None else abs(now_ns - self.pose.time_ns) / SECOND
