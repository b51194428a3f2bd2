"""A running robot, as scripts, the command line and the dashboard see it.

Requests are JSON lines on the supervisor's control socket. numpy and ZeroMQ load only with the methods that need
them, so that `status` and `stop` answer quickly on a small computer.
"""

import json
import os
import socket
import time
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from protocol.address import PROCESS_VARIABLE, find_robot, running_robots
from protocol.errors import InputError, TandemError

if TYPE_CHECKING:
    from protocol.bus import Publisher, Subscriber
    from protocol.messages import Command, Message, OrderStatus

CONTROL_VERSION = 1
MAX_REQUEST_BYTES = 2**20
ANSWER_TIMEOUT_S = 10.0
SHUTDOWN_TIMEOUT_S = 180.0

Json = dict[str, Any]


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
        """Gives an order such as `{"kind": "stop"}`, and yields each new `OrderStatus` as a dict, up to the last."""
        for answer in self._ask({"request": "order", "command": command}, timeout):
            yield answer
            if answer["state"] != "accepted":
                return

    def status(self) -> Json:
        """What `status --json` prints."""
        return next(self._ask({"request": "status"}, ANSWER_TIMEOUT_S))

    def restart(self, process: str) -> int:
        """Returns the new process id, once the process works again."""
        return int(next(self._ask({"request": "restart", "process": process}, SHUTDOWN_TIMEOUT_S))["pid"])

    def down(self) -> Json:
        """Returns once the wheels are stopped, the map is saved and the processes have ended."""
        return next(self._ask({"request": "down"}, SHUTDOWN_TIMEOUT_S))

    def _ask(self, request: Json, timeout: float | None) -> Iterator[Json]:
        deadline = None if timeout is None else time.monotonic() + timeout
        with self._connect() as connection, connection.makefile("rb") as lines:
            try:
                connection.sendall(json.dumps({"version": CONTROL_VERSION} | request).encode() + b"\n")
                while True:
                    connection.settimeout(None if deadline is None else max(deadline - time.monotonic(), 1e-3))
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
        if connection.connect_ex(self.address.control) != 0:
            connection.close()
            others = running_robots()
            hint = f"running: {', '.join(others)}" if others else "start one with `tandemnav up`"
            raise TandemError(f"no robot named {self.address.name!r} is running; {hint}")
        return connection
