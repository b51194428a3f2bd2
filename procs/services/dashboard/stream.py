"""The page's WebSocket. A viewer asks for each frame, so one that stalls has nothing queued for it."""

import asyncio
import contextlib
from collections import Counter

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web

from procs.services.dashboard.control import SupervisorClient
from procs.services.dashboard.edits import EditHistory
from procs.services.dashboard.feed import Feed
from procs.services.dashboard.replies import Refusal
from procs.services.dashboard.updates import Parts, Shown, encode_parts
from protocol import messages as m
from protocol.clock import MILLISECOND, SECOND, now_ns
from protocol.errors import TandemError

FRAME_NS = 100 * MILLISECOND
MAX_VIEWERS = 32
MAX_DRIVE_AGE_MS = 700
PING_S = 20.0


class Ask(msgspec.Struct, frozen=True):
    """From the page: a wish for the `next` frame, a velocity chosen at the frame of time `seen`, or a `stop`.

    The page sends a stop this way too, since a browser lets only six HTTP requests wait on one host at a time.
    """

    next: bool = False
    drive: m.Teleop | None = None
    seen: int = 0
    stop: bool = False


def is_recent_frame(time_ms: int, max_age_ms: int) -> bool:
    return 0 <= now_ns() // MILLISECOND - time_ms <= max_age_ms


class Stream:
    def __init__(
        self, feed: Feed, control: SupervisorClient, counts: Counter[str], history: EditHistory | None = None
    ) -> None:
        self.feed, self.control, self.counts = feed, control, counts
        self._history = history or EditHistory(feed, control)
        self.sockets: set[web.WebSocketResponse] = set()
        self._parts: Parts = {}
        self._tick = -1

    async def serve(self, request: web.Request) -> web.StreamResponse:
        socket = web.WebSocketResponse(compress=False, max_msg_size=1024, heartbeat=PING_S, timeout=0.2)
        if not socket.can_prepare(request):
            raise Refusal(400, "this is the page's WebSocket; /openapi.json lists the paths for scripts")
        if len(self.sockets) >= MAX_VIEWERS:
            raise Refusal(429, f"there are already {MAX_VIEWERS} viewers")
        self.sockets.add(socket)
        try:
            await socket.prepare(request)
            await _Viewer(self, socket).run()
        finally:
            self.sockets.discard(socket)
        return socket

    async def next_parts(self) -> Parts:
        """Waits for the next tick, which all viewers share."""
        self.feed.note_viewer()
        tick = now_ns() // FRAME_NS + 1
        await asyncio.sleep((tick * FRAME_NS - now_ns()) / SECOND)
        watch = await self.feed.read_with_heartbeats()
        if tick > self._tick:
            self._tick = tick
            self._parts = encode_parts(watch, self.control.status, self._history.undoable)
        return self._parts

    async def close(self, _: web.Application) -> None:
        farewells = [
            socket.close(code=WSCloseCode.GOING_AWAY, drain=False) for socket in self.sockets if socket.prepared
        ]
        await asyncio.gather(*farewells)


class _Viewer:
    def __init__(self, stream: Stream, socket: web.WebSocketResponse) -> None:
        self._stream, self._socket = stream, socket
        self._wants_frame, self._wants_drive = asyncio.Event(), asyncio.Event()
        self._velocity = m.Teleop()
        self._stopping: asyncio.Task[None] | None = None
        self._pausing: asyncio.Task[None] | None = None
        self._paused_for: m.MissionStatus | None = None
        self._left = False

    async def run(self) -> None:
        frames, driving = asyncio.create_task(self._send_frames()), asyncio.create_task(self._drive())
        try:
            async for message in self._socket:
                if message.type == WSMsgType.TEXT:
                    self._hear(message.data)
        finally:
            frames.cancel()
            self._left = True
            if self._velocity == m.Teleop() and not self._wants_drive.is_set():
                driving.cancel()
            # The velocity would lapse by itself, but a closed tab need not wait for that.
            self._set_velocity(m.Teleop())
            await asyncio.wait([driving])

    def _hear(self, text: str) -> None:
        try:
            ask = msgspec.json.decode(text, type=Ask)
        except (msgspec.DecodeError, RecursionError):
            self._stream.counts["malformed_asks"] += 1
            return
        if ask.stop and (self._stopping is None or self._stopping.done()):
            self._stopping = asyncio.create_task(self._order(m.Stop()))
        if ask.next:
            self._wants_frame.set()
        if ask.drive is not None:
            # Key presses that sat in a stalled Wi-Fi link must not move the robot when they arrive at last.
            late = not is_recent_frame(ask.seen, MAX_DRIVE_AGE_MS)
            self._stream.counts["late_drives"] += late
            self._set_velocity(m.Teleop() if late else ask.drive)
            self._pause_job()

    def _pause_job(self) -> None:
        """Whoever steers has taken over, so the job must not drive on when they let go. Steering never waits for it."""
        watch = self._stream.feed.read()
        mission = watch.last(m.MissionStatus)
        if mission is None or mission.state is m.MissionState.PAUSED or not watch.has_job:
            return
        if mission is not self._paused_for and (self._pausing is None or self._pausing.done()):
            self._paused_for, self._pausing = mission, asyncio.create_task(self._order(m.Pause()))

    def _set_velocity(self, velocity: m.Teleop) -> None:
        self._velocity = velocity
        self._wants_drive.set()

    async def _send_frames(self) -> None:
        shown = Shown()
        with contextlib.suppress(ConnectionError):
            while await self._wants_frame.wait():
                self._wants_frame.clear()
                parts = await self._stream.next_parts()
                await self._socket.send_str(shown.next_frame(self._stream.feed.watch, parts).decode())

    async def _drive(self) -> None:
        """Sends velocities one at a time, always the newest."""
        while self._wants_drive.is_set() or not self._left:
            await self._wants_drive.wait()
            self._wants_drive.clear()
            await self._order(self._velocity)

    async def _order(self, command: m.Command) -> None:
        """The page sees the outcome in its next frames."""
        with contextlib.suppress(TandemError, Refusal):
            await self._stream.control.order(command)
