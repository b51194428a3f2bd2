"""`protocol.client` for coroutines. Orders go to the robot in the same way as the command line's."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from procs.services.dashboard.replies import Refusal
from protocol import messages as m
from protocol.client import Json, Robot
from protocol.clock import SECOND, now_ns
from protocol.errors import TandemError

Result = TypeVar("Result")

MAX_WAITING = 32
STATUS_NS = 2 * SECOND
REPLAY_STATUS_NS = SECOND // 2
STATUS_PATIENCE_S = 2.0  # as long as `motor` waits for the supervisor


class SupervisorClient:
    def __init__(self, robot: Robot) -> None:
        self.status: Json = {}
        self._robot = robot
        self._waiting = 0
        self._next_status_ns = 0
        self._status_request: asyncio.Task[Json | None] | None = None

    async def order(self, command: m.Command, wait: bool = True) -> m.OrderStatus:
        """A stop is never refused for the number of requests, and is answered within the client's time limit."""
        if isinstance(command, m.Stop):
            return await in_thread(lambda: self._robot.order(command))
        return await self._limited(lambda: self._robot.order(command, wait))

    async def restart(self, process: str) -> int:
        return await self._limited(lambda: self._robot.restart(process))

    async def read_status(self) -> Json:
        """A supervisor that does not answer in time is reported as `silent`. Callers share one request."""
        if self._status_request is None or self._status_request.done():
            self._status_request = asyncio.create_task(in_thread(self._ask_status))
        request = self._status_request
        await asyncio.wait([request], timeout=STATUS_PATIENCE_S)
        if request.done() and (status := request.result()):
            self.status = status
        else:
            processes = {name: {"state": "unknown"} for name in self.status.get("processes", ())}
            self.status = self.status | {"processes": processes | {"supervisor": {"state": "silent"}}}
        return self.status

    async def refresh_status(self) -> None:
        """Keeps `status` recent enough for the page, however often it is called."""
        if now_ns() >= self._next_status_ns:
            await self.read_status()
            self._next_status_ns = now_ns() + (REPLAY_STATUS_NS if self.status.get("replay") else STATUS_NS)

    def _ask_status(self) -> Json | None:
        with contextlib.suppress(TandemError):
            return self._robot.status()
        return None

    async def _limited(self, call: Callable[[], Result]) -> Result:
        if self._waiting >= MAX_WAITING:
            raise Refusal(429, f"{MAX_WAITING} requests are already waiting for the robot")
        self._waiting += 1
        try:
            return await in_thread(call)
        finally:
            self._waiting -= 1


async def in_thread(call: Callable[[], Result]) -> Result:
    """Runs a call in a thread of its own. In a pool a stop could queue behind a long drive, which would delay exit."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)
