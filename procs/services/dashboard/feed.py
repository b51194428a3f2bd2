"""Brings the bus into a `RobotState`. Nothing wakes for a message: they are read in batches, when they are needed."""

from procs.runtime.live.process_context import ProcessContext
from procs.services.dashboard.robot_state import RobotState
from protocol import messages as m
from protocol.bus import Subscriber
from protocol.clock import SECOND, now_ns

ALWAYS = (
    m.Pose2D,
    m.MapCorrection,
    m.GridUpdate,
    m.MissionGoal,
    m.MissionStatus,
    m.MapNotes,
    m.MotorStatus,
    m.Battery,
    m.Heartbeat,
)
WHILE_WATCHED = (m.SyncedScan, m.PathMessage)
WATCHED_FOR_NS = 3 * SECOND
GRID_REQUEST_NS = SECOND


class Feed:
    def __init__(self, member: ProcessContext, watch: RobotState) -> None:
        self.watch = watch
        self._member = member
        self._subscriber = member.subscribe(ALWAYS)
        self._extras: Subscriber | None = None
        self._watched_until_ns = self._next_grid_request_ns = 0

    @property
    def watched(self) -> bool:
        return now_ns() < self._watched_until_ns

    def note_viewer(self) -> None:
        self._watched_until_ns = now_ns() + WATCHED_FOR_NS
        if self._extras is None:
            self._extras = Subscriber(self._member.address, WHILE_WATCHED, self._member.counts)

    def read(self) -> RobotState:
        received = self._subscriber.drain() + (self._extras.drain() if self._extras else [])
        now = now_ns()
        self._member.vitals.received += len(received)
        self.watch.hear([envelope.body for _, envelope in received], now)
        if not self.watched:
            self.close()
        if self.watch.maps and not self.watch.tiles.mirror.in_step and now >= self._next_grid_request_ns:
            self._next_grid_request_ns = now + GRID_REQUEST_NS
            self._member.publisher.publish(m.GridRequest())
        return self.watch

    def close(self) -> None:
        """Ends the subscriptions that only viewers need."""
        if self._extras:
            self._extras.close()
            self._extras = None
