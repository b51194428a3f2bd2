"""Rests the lidar of a parked robot, and holds a waking one until it knows where it is."""

import math

from protocol.clock import SECOND, to_ns
from protocol.geometry import Transform, between
from protocol.messages import MapCorrection, Message, MissionState, MissionStatus, Pose2D

RESTING = "parked, with the lidar at rest; any order to move wakes it"
WAKING = "waking up: waiting for the lidar to start"
CHECKING = "waking up: checking where it is"

PARKED_STATES = (MissionState.IDLE, MissionState.PAUSED, MissionState.DONE, MissionState.FAILED)
SPIN_UP_NS = 6 * SECOND  # twice the slowest lidar's; after that its silence is a fault
CHECK_NS = SECOND  # of fresh poses, for the mapper to notice that the robot has been moved
MOVED = 0.05  # m or rad, by which a robot that is pushed about stays awake


class LidarRest:
    """Goes from awake to `resting`, and by way of waking and checking back to awake."""

    def __init__(self, rest_after: float) -> None:
        """With `rest_after` zero it never rests."""
        self._rest_after_ns = to_ns(rest_after)
        self.resting = False
        self.mission: MissionState | None = None
        self._place: Transform | None = None
        self._active_ns = 0
        self._woken_ns: int | None = None  # set until the robot's place is confirmed
        self._seeing_ns: int | None = None  # of the first pose since then

    @property
    def is_parked(self) -> bool:
        return self.mission in PARKED_STATES

    @property
    def is_asleep(self) -> bool:
        """Whether it is resting, or has had no scan since it did."""
        return self.resting or (self._woken_ns is not None and self._seeing_ns is None)

    def keep_awake(self, now_ns: int) -> bool:
        """Something wants the robot to move. True if that wakes it."""
        was_resting, self.resting, self._active_ns = self.resting, False, now_ns
        if was_resting:
            self._woken_ns, self._seeing_ns = now_ns, None
        return was_resting

    def falls_due(self, now_ns: int) -> bool:
        """True once, when the rest begins. A robot with no planner, or no pose yet, is never parked."""
        if self.resting or self.mission is None or self._place is None:
            return False
        self.resting = 0 < self._rest_after_ns <= now_ns - self._active_ns
        return self.resting

    def hear(self, message: Message, now_ns: int) -> None:
        match message:
            case Pose2D():
                if self._place is None or math.hypot(*between(self._place, message.transform)) > MOVED:
                    self._place, self._active_ns = message.transform, now_ns
                if self._seeing_ns is None and self._woken_ns is not None and message.time_ns > self._woken_ns:
                    self._seeing_ns = now_ns
            case MissionStatus():
                self.mission = message.state
            # A robot that was moved while it rested may go on too, once the planner has set it to look round.
            case MapCorrection() if message.localised or self.mission is MissionState.LOCALISING:
                if self._seeing_ns is not None and now_ns - self._seeing_ns >= CHECK_NS:
                    self._woken_ns = None

    def objection(self, now_ns: int, by_hand: bool) -> str:
        """A person who drives needs the scans, but not the robot's place in the map."""
        if self.resting:
            return RESTING
        if self._woken_ns is None:
            return ""
        if self._seeing_ns is None:
            return WAKING if now_ns - self._woken_ns < SPIN_UP_NS else ""
        return "" if by_hand else CHECKING
