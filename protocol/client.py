"""A running robot, as scripts, the command line and the dashboard see it.

Requests are JSON lines on the supervisor's control socket. numpy and ZeroMQ load only with the methods that need
them, so that `status` and `stop` answer quickly on a small computer.
"""

import contextlib
import errno
import json
import os
import select
import socket
import time
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from protocol.address import PROCESS_VARIABLE, find_robot, running_robots
from protocol.errors import InputError, NotRunning, TandemError

if TYPE_CHECKING:
    from protocol.bus import Publisher, Subscriber
    from protocol.messages import Command, Message, OrderStatus

CONTROL_VERSION = 1
MAX_REQUEST_BYTES = 2**20
ANSWER_TIMEOUT_S = 10.0
SHUTDOWN_TIMEOUT_S = 180.0
STOP_TIMEOUT_S = 4.0  # long enough for the supervisor to replace a frozen `motor`
AWAKE_TIMEOUT_S = 0.4  # a supervisor that takes longer to answer is not trusted with a stop
MAX_STOP_REPLY_BYTES = 4096

Json = dict[str, Any]
_UNCONFIRMED_STOP = "motor has not answered; the wheels stand without it, and the stop is repeated until it does"


class Robot:
    """Each call makes its own connection, so threads may share a `Robot`. Failures raise `TandemError`."""

    def __init__(self, name: str | None = None) -> None:
        self.address = find_robot(name)

    def subscribe(self, *kinds: "type[Message]") -> "Subscriber":
        from protocol.bus import Subscriber

        return Subscriber(self.address, kinds)

    def publisher(self) -> "Publisher":
        """For a process that the robot file adds; the others listen to it on every topic."""
        from protocol.bus import Publisher

        if not (process := os.environ.get(PROCESS_VARIABLE)):
            raise TandemError("only a process under supervisor.processes in the robot file can publish")
        return Publisher(self.address, process)

    def order(self, command: "Command", wait: bool = True, timeout: float | None = None) -> "OrderStatus":
        """The outcome of an order or, without `wait`, its first answer."""
        import msgspec

        from protocol.messages import OrderStatus

        for answer in self.answers(msgspec.to_builtins(command), timeout):
            if not wait or answer["state"] != "accepted":
                break
        return msgspec.convert(answer, OrderStatus)

    def answers(self, command: Mapping[str, Any], timeout: float | None = None) -> Iterator[Json]:
        """Gives an order such as `{"kind": "stop"}`, and yields each new `OrderStatus` as a dict, up to the last.

        `timeout` bounds the whole order. The first answer is waited for `ANSWER_TIMEOUT_S` at most in any case.
        """
        if command.get("kind") == "stop":
            yield self.stop(timeout or STOP_TIMEOUT_S, command.get("by"))
            return
        for answer in self._ask({"request": "order", "command": command}, timeout, ANSWER_TIMEOUT_S):
            yield answer
            if answer["state"] != "accepted":
                return

    def stop(self, timeout: float = STOP_TIMEOUT_S, by: str | None = None) -> Json:
        """Latches a stop, and returns its `OrderStatus` as a dict.

        It goes to `motor` directly and through the supervisor at once, so no single frozen process can hold it up.
        Only the supervisor can carry an owner, `by`. If it does not answer, the stop is given with no owner.
        """
        deadline = time.monotonic() + timeout
        if by is not None:
            with contextlib.suppress(TandemError):
                next(self._ask({"request": "status"}, AWAKE_TIMEOUT_S))
                return next(self._ask({"request": "order", "command": {"kind": "stop", "by": by}}, timeout / 2))
        request = _line({"request": "order", "command": {"kind": "stop"}})
        with contextlib.ExitStack() as stack:
            routes = []
            for path, data in ((self.address.stop_socket, b""), (self.address.control, request)):
                route = stack.enter_context(socket.socket(socket.AF_UNIX))
                route.setblocking(False)
                with contextlib.suppress(OSError):
                    route.connect(path)
                    route.send(data)
                    routes.append(route)
            if not routes and not self.address.is_running():
                raise self._not_running()
            answer: Json = {"id": "", "state": "failed", "detail": _UNCONFIRMED_STOP, "result": {}}
            while routes and answer["state"] != "done" and (left := deadline - time.monotonic()) > 0:
                for route in select.select(routes, [], [], left)[0][:1]:
                    routes.remove(route)
                    with contextlib.suppress(OSError, ValueError):
                        reply = json.loads(route.recv(MAX_STOP_REPLY_BYTES))
                        answer = reply if "state" in reply else answer
            return answer

    def status(self) -> Json:
        """What `status --json` prints."""
        return next(self._ask({"request": "status"}, ANSWER_TIMEOUT_S))

    def request_velocity(self, forward: float, left: float, turn: float) -> None:
        """Publishes one `VelocityRequest`."""
        next(self._ask({"request": "velocity", "velocity": [forward, left, turn]}, ANSWER_TIMEOUT_S))

    def request_grid(self) -> None:
        """Makes the mapper publish a complete `GridUpdate`."""
        next(self._ask({"request": "grid"}, ANSWER_TIMEOUT_S))

    def restart(self, process: str) -> int:
        """Returns the new process id, once the process works again."""
        return int(next(self._ask({"request": "restart", "process": process}, SHUTDOWN_TIMEOUT_S))["pid"])

    def down(self) -> Json:
        """Returns once the wheels are stopped, the map is saved and the processes have ended."""
        return next(self._ask({"request": "down"}, SHUTDOWN_TIMEOUT_S))

    def _ask(self, request: Json, timeout: float | None, first_timeout: float | None = None) -> Iterator[Json]:
        deadline = None if timeout is None else time.monotonic() + timeout
        with self._connect() as connection, connection.makefile("rb") as lines:
            try:
                connection.sendall(_line(request))
                while True:
                    left = None if deadline is None else max(deadline - time.monotonic(), 1e-3)
                    connection.settimeout(min(filter(None, (left, first_timeout)), default=None))
                    first_timeout = None
                    if not (line := lines.readline()).endswith(b"\n"):
                        raise ConnectionResetError
                    answer = json.loads(line)
                    if "error" in answer:
                        raise (InputError if answer["bad_input"] else TandemError)(answer["error"])
                    yield answer
            except TimeoutError:
                raise TandemError(f"the robot {self.address.name!r} did not answer in time") from None
            except OSError:
                raise TandemError(f"the robot {self.address.name!r} shut down before it answered") from None

    def _connect(self) -> socket.socket:
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(ANSWER_TIMEOUT_S)
        if failure := connection.connect_ex(self.address.control):
            connection.close()
            if failure == errno.EAGAIN:
                raise TandemError(f"the robot {self.address.name!r} takes no more requests; `stop` still works")
            raise self._not_running()
        return connection

    def _not_running(self) -> NotRunning:
        others = running_robots()
        hint = f"running: {', '.join(others)}" if others else "start one with `tandemnav up`"
        return NotRunning(f"no robot named {self.address.name!r} is running; {hint}")


def _line(request: Json) -> bytes:
    return json.dumps({"version": CONTROL_VERSION} | request).encode() + b"\n"
