"""Words the motor's state as a `MotorStatus`."""

from procs.nodes.motor.safety.interlock import STOPPED, Hold
from procs.nodes.motor.safety.velocity_filter import VelocityFilter
from procs.nodes.motor.sources.follower_modes import Mode
from procs.nodes.motor.sources.give_way import GiveWay
from procs.nodes.motor.sources.incidents import IncidentMonitor
from procs.nodes.motor.sources.path_follower import TRAPPED, PathFollower
from protocol.clock import MILLISECOND
from protocol.geometry import compose
from protocol.messages import MotorStatus, PathProgress

STATUS_NS = 250 * MILLISECOND
GIVING_WAY = "giving way to something that moves"


class MotorReporter:
    def __init__(
        self, velocity_filter: VelocityFilter, follower: PathFollower, give_way: GiveWay, incidents: IncidentMonitor
    ) -> None:
        self._filter, self._follower, self._give_way, self._incidents = velocity_filter, follower, give_way, incidents
        self.last, self._news, self._due_ns = MotorStatus(), tuple[object, ...](), 0

    def report(self, by_hand: bool, by_path: bool, hold: Hold, now_ns: int) -> list[MotorStatus]:
        """The status, when it has changed or is due."""
        follower, stopped, trapped = self._follower, hold.reason == STOPPED, self._follower.mode is Mode.TRAPPED

        # Find the reason that matters most.
        progress, reason, refusal = follower.progress, hold.reason, None
        if by_path and trapped and not (hold.fault or stopped):
            reason = TRAPPED
        elif by_path and not reason:
            reason, refusal = follower.reason, follower.refusal
        elif refusal := self._filter.refusal:
            reason, progress = refusal.reason, progress if by_hand else PathProgress.BLOCKED
        reason = reason or (GIVING_WAY if self._give_way.is_yielding else "")

        # Say nothing if nothing has changed.
        tilted = trapped or follower.mode is Mode.ESCAPING or self._incidents.has_tilted(now_ns)
        held = hold.stalls_job or by_hand or (not by_path and bool(follower.path.waypoints))
        state, flags = (follower.path.id, progress, reason, stopped, by_hand), (hold.fault, trapped, tilted, held)
        if now_ns < self._due_ns and (state, flags) == self._news:
            return []

        blocked_at = None
        if refusal and progress is PathProgress.BLOCKED:
            blocked_at = compose(self._filter.predictor.pose, (refusal.place.real, refusal.place.imag, 0.0))[:2]
        self.last = MotorStatus(*state, self._filter.obstacles.clear_ahead(), blocked_at, *flags)
        self._news, self._due_ns = (state, flags), now_ns + STATUS_NS
        return [self.last]
