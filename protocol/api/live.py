"""The Python API on a running robot: orders through its supervisor, and news from its bus."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import msgspec

from protocol import messages as m
from protocol.api.connection import WATCHED
from protocol.api.robot import RobotApi
from protocol.bus import Subscriber
from protocol.client import Json, Robot
from protocol.errors import NotRunning, TandemError

STEP_S = 0.01
SILENCE_S = 2.0  # after this much, the robot is asked whether it still runs
GRID_PATIENCE_S = 1.0
CATCH_UP_S = 1.0  # for the bus to bring an answer that the supervisor has already passed on
REMEMBERED_IDS = 256


class LiveRobot(RobotApi):
    """The robot that is running on this computer. `name` chooses among several."""

    def __init__(self, name: str | None = None) -> None:
        super().__init__(_LiveConnection(Robot(name)))


class _LiveConnection:
    has_other_users = True

    def __init__(self, client: Robot) -> None:
        client.status()
        self.latest: dict[type, Any] = {}
        self._client, self._heard_at, self._closed = client, time.monotonic(), False
        self._done_ids: deque[str] = deque(maxlen=REMEMBERED_IDS)
        self._news = threading.Condition()
        # A queue that nobody empties would keep its oldest messages, and lose the newest.
        self._reader = threading.Thread(
            target=self._read, args=[client.subscribe(*WATCHED, m.OrderStatus)], daemon=True
        )
        self._reader.start()

    def give(self, command: m.AnyCommand) -> Callable[[], m.OrderStatus | None]:
        answers = map(self._caught_up, self._client.answers(msgspec.to_builtins(command)))
        news: list[Any] = [next(answers)]

        def follow() -> None:
            try:
                for answer in answers:
                    news[0] = answer
            except TandemError as error:
                news[0] = error

        def latest() -> m.OrderStatus:
            if isinstance(answer := news[0], TandemError):
                raise answer
            return msgspec.convert(answer, m.OrderStatus)

        threading.Thread(target=follow, daemon=True).start()
        return latest

    def request_velocity(self, request: m.VelocityRequest) -> None:
        self._client.request_velocity(request.forward, request.left, request.turn)

    def grid(self) -> m.GridUpdate | None:
        with self._client.subscribe(m.GridUpdate) as updates:
            time.sleep(10 * STEP_S)  # for the subscription to reach the mapper
            self._client.request_grid()
            deadline = time.monotonic() + GRID_PATIENCE_S
            while envelope := updates.receive(max(0.0, deadline - time.monotonic())):
                if envelope.body.complete:
                    grid: m.GridUpdate = envelope.body
                    return grid
        return None

    def now(self) -> float:
        return time.monotonic()

    def step(self) -> None:
        if self._closed:
            raise TandemError("this connection to the robot is closed")
        time.sleep(STEP_S)
        if time.monotonic() - self._heard_at > SILENCE_S:
            if not self._client.address.is_running():
                raise NotRunning(f"the robot {self._client.address.name!r} has shut down")
            self._heard_at = time.monotonic()

    def close(self) -> None:
        self._closed = True
        self._reader.join()

    def _caught_up(self, answer: Json) -> Json:
        """Waits until the bus has brought the answer too. What the order changed is published before it."""
        if answer["state"] == "done":
            with self._news:
                self._news.wait_for(lambda: answer["id"] in self._done_ids, CATCH_UP_S)
        return answer

    def _read(self, subscriber: Subscriber) -> None:
        with subscriber:
            while not self._closed:
                if envelope := subscriber.receive(10 * STEP_S):
                    self.latest[type(envelope.body)], self._heard_at = envelope.body, time.monotonic()
                    if isinstance(envelope.body, m.OrderStatus) and envelope.body.state is m.OrderState.DONE:
                        with self._news:
                            self._done_ids.append(envelope.body.id)
                            self._news.notify_all()
