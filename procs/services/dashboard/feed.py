"""Brings the bus into a `RobotState`. Nothing wakes for a message: they are read in batches, when they are needed."""

import asyncio

from procs.runtime.live.process_context import ProcessContext
from procs.runtime.monitor.bus_state import STATE_TOPICS
from procs.services.dashboard.robot_state import RobotState
from procs.table import process_named
from protocol import messages as m
from protocol.bus import Received, Subscriber
from protocol.clock import SECOND, now_ns

ALWAYS = (*STATE_TOPICS, m.MissionGoal, m.Coverage)
WHILE_WATCHED = (m.SyncedScan, m.PathMessage)
WATCHED_FOR_NS = 3 * SECOND

# Heartbeats are most of a parked robot's messages, so they too are read only for a while after somebody has asked.
HEARTBEATS_FOR_NS = 60 * SECOND
FIRST_HEARTBEATS_NS = 3 * SECOND // 2  # a resting process beats once a second
HEARTBEAT_POLL_S = 0.05
_JUDGED_PROCESSES = ("uart", "pose", "mapper", "planner")


class _Lease:
    """A subscription that ends by itself unless it is renewed."""

    def __init__(self, context: ProcessContext, kinds: tuple[type[m.Message], ...], duration_ns: int) -> None:
        self._context, self._kinds, self._duration_ns = context, kinds, duration_ns
        self._subscriber: Subscriber | None = None
        self.began_ns = self.ends_ns = 0

    def renew(self) -> None:
        self.ends_ns = now_ns() + self._duration_ns
        if self._subscriber is None:
            self._subscriber = Subscriber(self._context.address, self._kinds, self._context.counts)
            self.began_ns = now_ns()

    def drain(self) -> list[Received]:
        received = self._subscriber.drain() if self._subscriber else []
        if now_ns() >= self.ends_ns:
            self.close()
        return received

    def close(self) -> None:
        if self._subscriber:
            self._subscriber.close()
            self._subscriber = None


class Feed:
    def __init__(self, context: ProcessContext, watch: RobotState) -> None:
        self.watch = watch
        self._context = context
        self._subscriber = context.subscribe(ALWAYS)
        self._viewed = _Lease(context, WHILE_WATCHED, WATCHED_FOR_NS)
        self._heartbeats = _Lease(context, (m.Heartbeat,), HEARTBEATS_FOR_NS)
        self._judged = [name for name in _JUDGED_PROCESSES if process_named(name).wanted(watch.spec)]

    @property
    def watched(self) -> bool:
        return now_ns() < self._viewed.ends_ns

    def note_viewer(self) -> None:
        self._viewed.renew()

    def read(self) -> RobotState:
        received = self._subscriber.drain() + self._viewed.drain() + self._heartbeats.drain()
        self._context.vitals.received += len(received)
        self.watch.hear([envelope.body for _, envelope in received], now_ns())
        if request := self.watch.grid_request():
            self._context.publisher.publish(request)
        return self.watch

    async def read_with_heartbeats(self) -> RobotState:
        """For a headline. After a quiet spell it first waits until each process has had the time to be heard."""
        self._heartbeats.renew()
        watch = self.read()
        while now_ns() < self._heartbeats.began_ns + FIRST_HEARTBEATS_NS and not all(map(watch.is_alive, self._judged)):
            await asyncio.sleep(HEARTBEAT_POLL_S)
            self.read()
        return watch

    def close(self) -> None:
        """Ends the subscriptions that only viewers need."""
        self._viewed.close()
        self._heartbeats.close()
