"""Words the motor's state as a `MotorStatus`."""

from enum import Enum, auto

from procs.nodes.motor.safety.interlock import Hold
from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.sources.give_way import GiveWay
from procs.nodes.motor.sources.incidents import IncidentMonitor
from procs.nodes.motor.sources.path_follower import TRAPPED, PathFollower
from protocol.clock import MILLISECOND
from protocol.geometry import compose
from protocol.messages import MotorStatus, PathProgress

STATUS_NS = 250 * MILLISECOND
GIVING_WAY = "giving way to something that moves"


class Commander(Enum):
    """Whose wish the wheels follow."""

    MANUAL = auto()
    REQUEST = auto()
    PATH = auto()


class MotorReporter:
    def __init__(
        self, velocity_filter: VelocityFilter, follower: PathFollower, give_way: GiveWay, incidents: IncidentMonitor
    ) -> None:
        self._filter, self._follower, self._give_way, self._incidents = velocity_filter, follower, give_way, incidents
        self.last, self._due_ns = MotorStatus(), 0

    def report(self, commander: Commander, hold: Hold, stopped: bool, now_ns: int) -> list[MotorStatus]:
        """The status, when it has changed or is due."""
        follower, last = self._follower, self.last
        by_path, by_hand = commander is Commander.PATH, commander is Commander.MANUAL

        # Find the reason that matters most.
        progress, reason, refusal, trapped = follower.progress, hold.reason, None, follower.recovery.trapped
        if by_path and trapped and not (hold.fault or stopped):
            reason = TRAPPED
        elif by_path and not reason:
            reason, refusal = follower.reason, follower.refusal
        elif refusal := self._filter.refusal:
            reason, progress = refusal.reason, progress if by_hand else PathProgress.BLOCKED
        reason = reason or (GIVING_WAY if self._give_way.is_yielding else "")

        # Say nothing if nothing has changed.
        tilted = trapped or follower.is_escaping or self._incidents.has_tilted(now_ns)
        news = follower.path.id, progress, reason, stopped, by_hand
        was = last.path_id, last.progress, last.reason, last.stopped, last.manual
        if now_ns < self._due_ns and news == was and (trapped, tilted) == (last.trapped, last.tilted):
            return []

        blocked_at = None
        if refusal and progress is PathProgress.BLOCKED:
            blocked_at = compose(self._filter.predictor.pose, (refusal.place.real, refusal.place.imag, 0.0))[:2]
        self.last = MotorStatus(*news, self._filter.obstacles.clear_ahead(), blocked_at, hold.fault, trapped, tilted)
        self._due_ns = now_ns + STATUS_NS
        return [self.last]
