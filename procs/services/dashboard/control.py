"""The supervisor, for coroutines. Orders take the same road as the command line's: `protocol.client`."""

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


class SupervisorClient:
    def __init__(self, robot: Robot) -> None:
        self.status: Json = {}
        self._robot = robot
        self._waiting = 0
        self._next_status_ns = 0

    async def order(self, command: m.Command, wait: bool = True) -> m.OrderStatus:
        if isinstance(command, m.Stop):
            return await in_thread(lambda: self._robot.order(command))
        return await self._limited(lambda: self._robot.order(command, wait))

    async def restart(self, process: str) -> int:
        return await self._limited(lambda: self._robot.restart(process))

    async def read_status(self) -> Json:
        self.status = await self._limited(self._robot.status)
        return self.status

    async def refresh_status(self) -> None:
        """Keeps `status` recent enough for the page, however often it is called."""
        if now_ns() >= self._next_status_ns:
            with contextlib.suppress(TandemError, Refusal):
                await self.read_status()
            self._next_status_ns = now_ns() + (REPLAY_STATUS_NS if self.status.get("replay") else STATUS_NS)

    async def _limited(self, call: Callable[[], Result]) -> Result:
        if self._waiting >= MAX_WAITING:
            raise Refusal(429, f"{MAX_WAITING} requests are already waiting for the robot")
        self._waiting += 1
        try:
            return await in_thread(call)
        finally:
            self._waiting -= 1


async def in_thread(call: Callable[[], Result]) -> Result:
    """Not in a pool: a stop must not queue behind a long drive, nor must that drive hold up the exit."""
    future: Future[Result] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)
