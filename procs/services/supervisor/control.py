"""The supervisor's end of the control socket, and the lock that keeps a name to one robot."""

import contextlib
import fcntl
import os
import socket
import time
from collections import Counter
from typing import Annotated, Any, Literal

import msgspec

from protocol.address import Address
from protocol.client import CONTROL_VERSION, MAX_REQUEST_BYTES
from protocol.errors import InputError, TandemError

MAX_CALLERS = 128
REQUEST_PATIENCE_S = 5.0

Speed = Annotated[float, msgspec.Meta(ge=-100, le=100)]  # the gate applies the robot's own limits


class _Versioned(msgspec.Struct):
    version: int


class Request(msgspec.Struct):
    request: Literal["status", "order", "restart", "down", "velocity", "grid"]
    process: str = ""
    command: msgspec.Raw = msgspec.Raw(b"null")
    velocity: tuple[Speed, Speed, Speed] = (0.0, 0.0, 0.0)


class Caller:
    """One connection: a request, then any number of answers. One that does not read them is dropped."""

    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self.connection: socket.socket | None = connection
        self.received = bytearray()
        self.since = time.monotonic()
        self.asked = False

    def answer(self, value: Any, last: bool = True) -> None:
        if self.connection:
            try:
                self.connection.sendall(msgspec.json.encode(value) + b"\n")
            except OSError:
                last = True
            if last:
                self.close()

    def refuse(self, error: TandemError) -> None:
        self.answer({"error": str(error), "bad_input": isinstance(error, InputError)})

    def close(self) -> None:
        if self.connection:
            self.connection.close()
            self.connection = None


def require_free(name: str) -> None:
    """Call it before making the run folder, so that a refusal leaves nothing behind."""
    os.close(_lock(Address.of(name)))


def _lock(address: Address) -> int:
    address.endpoint("x" * 24)  # the longest name that a process can have must fit
    address.create()
    lock = os.open(address.folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        advice = f"end it with `tandemnav down --name {address.name}`, or give this one another --name"
        raise InputError(f"a robot named {address.name!r} is already running; {advice}") from None
    return lock


class ControlServer:
    def __init__(self, address: Address, counts: Counter[str]) -> None:
        self._address, self._counts = address, counts
        self._lock = _lock(address)
        self._sweep()
        # systemd's cleaning of /tmp passes over a folder that is locked.
        self._folder_lock = os.open(address.folder, os.O_RDONLY)
        fcntl.flock(self._folder_lock, fcntl.LOCK_SH)
        self._callers: dict[int, Caller] = {}
        self._listener = socket.socket(socket.AF_UNIX)

    def listen(self) -> None:
        self._listener.bind(self._address.control)
        self._listener.listen(MAX_CALLERS)
        self._listener.setblocking(False)

    def descriptors(self) -> list[int]:
        for caller in self._callers.values():
            if not caller.asked and time.monotonic() - caller.since > REQUEST_PATIENCE_S:
                caller.close()
        self._callers = {descriptor: caller for descriptor, caller in self._callers.items() if caller.connection}
        return [self._listener.fileno(), *self._callers]

    def requests(self, readable: dict[Any, int]) -> list[tuple[Request, Caller]]:
        callers = [caller for descriptor, caller in self._callers.items() if descriptor in readable]
        if self._listener.fileno() in readable:
            callers += self._accept()
        return [(request, caller) for caller in callers if (request := self._read(caller))]

    def release(self) -> None:
        """Frees the name. Callers stay connected, so that `down` can be answered after it."""
        if self._listener.fileno() >= 0:
            self._listener.close()
            self._sweep()
            os.close(self._folder_lock)
            os.close(self._lock)

    def close(self) -> None:
        self.release()
        for caller in self._callers.values():
            caller.close()

    def _sweep(self) -> None:
        for path in self._address.folder.iterdir():
            if path.name != "lock":
                with contextlib.suppress(OSError):
                    path.unlink()

    def _accept(self) -> list[Caller]:
        accepted: list[Caller] = []
        with contextlib.suppress(OSError):
            while len(accepted) < MAX_CALLERS:
                connection = self._listener.accept()[0]
                if len(self._callers) >= MAX_CALLERS:  # the oldest makes room, since the newest may be a stop
                    self._callers.pop(next(iter(self._callers))).close()
                    self._counts["dropped_callers"] += 1
                accepted.append(Caller(connection))
                self._callers[connection.fileno()] = accepted[-1]
        return accepted

    def _read(self, caller: Caller) -> Request | None:
        try:
            data = caller.connection.recv(2**18) if caller.connection else b""
        except BlockingIOError:
            return None
        except OSError:
            data = b""
        if not data:
            caller.close()
        elif not caller.asked:
            caller.received += data
            if len(caller.received) > MAX_REQUEST_BYTES:
                self._reject(caller, "oversized", f"a request may have at most {MAX_REQUEST_BYTES} bytes")
            elif b"\n" in data:
                caller.asked = True
                return self._parse(caller, bytes(caller.received).partition(b"\n")[0])
        return None

    def _parse(self, caller: Caller, line: bytes) -> Request | None:
        try:
            if (version := msgspec.json.decode(line, type=_Versioned).version) == CONTROL_VERSION:
                return msgspec.json.decode(line, type=Request)
            self._reject(caller, "unknown_version", f"the robot speaks version {CONTROL_VERSION}, not {version}")
        except (ValueError, RecursionError) as error:
            self._reject(caller, "malformed", f"not a request: {error}")
        return None

    def _reject(self, caller: Caller, kind: str, reason: str) -> None:
        self._counts[kind] += 1
        caller.refuse(InputError(reason))
