"""A handle on one running process: forked, if it is Tandem's, or a user's command."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable

from procs.runtime.live.fork_server import allow_profiling, signal_group
from procs.runtime.live.supervisor_channel import AnyEvent, Crashed, Ready, Spawned, SupervisorChannel
from procs.services.supervisor.fork_client import ForkServerClient, child_environment
from protocol.address import NAME_VARIABLE, PROCESS_VARIABLE
from protocol.config.paths import SOURCE_ROOT
from protocol.config.sections.supervisor import OwnProcess
from protocol.errors import InputError

MAX_LINE_BYTES = 4096


class ProcessHandle:
    pid: int | None = None
    descriptor: int | None = None  # readable when `hear` has something
    dying = False  # it can act no more, although `exit_status` may not know yet
    has_heartbeat = False

    def hear(self) -> list[AnyEvent]:
        raise NotImplementedError

    def exit_status(self) -> int | None:
        """None until it has ended; negative for a signal."""
        raise NotImplementedError

    def tell(self, word: bytes) -> None:
        """Only Tandem's own processes listen."""

    def close(self) -> None:
        raise NotImplementedError

    def signal(self, number: int) -> None:
        if self.pid is not None:
            signal_group(self.pid, number)


class ForkedProcess(ProcessHandle):
    has_heartbeat = True

    def __init__(self, forker: ForkServerClient, name: str) -> None:
        self._channel = SupervisorChannel(forker.fork(name))
        self.descriptor = self._channel.socket.fileno()

    def hear(self) -> list[AnyEvent]:
        events = self._channel.receive()
        for event in events:
            if isinstance(event, Spawned):
                self.pid = event.pid
        if self._channel.closed:
            self.dying, self.descriptor = True, None
        return events

    def exit_status(self) -> int | None:
        if not self.dying:
            return None
        if self.pid is None:
            return 1
        try:
            ended, status = os.waitpid(self.pid, os.WNOHANG)
        except ChildProcessError:  # only Linux hands it over to us
            return 0
        return os.waitstatus_to_exitcode(status) if ended else None

    def tell(self, word: bytes) -> None:
        self._channel.send_bytes(word)

    def close(self) -> None:
        self._channel.socket.close()


class ExternalProcess(ProcessHandle):
    """What it prints goes to `log_line`, and its last line explains a failure."""

    def __init__(self, own: OwnProcess, robot: str, log_line: Callable[[str], None]) -> None:
        program, *arguments = own.command
        environment = child_environment() | {NAME_VARIABLE: robot, PROCESS_VARIABLE: own.name, "PYTHONUNBUFFERED": "1"}
        if program == "python":
            program = sys.executable
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(SOURCE_ROOT)]))
        try:
            self._process = subprocess.Popen(
                [program, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=environment,
                process_group=0,
                preexec_fn=allow_profiling,
            )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"supervisor.processes: {own.name}: cannot run {program!r}: {cause}") from None
        assert self._process.stdout is not None
        self._output = self._process.stdout
        self.pid, self.descriptor = self._process.pid, self._output.fileno()
        os.set_blocking(self.descriptor, False)
        self._log_line, self._partial = log_line, b""
        self._events: list[AnyEvent] = [Ready()]

    def hear(self) -> list[AnyEvent]:
        events, self._events = self._events, []
        try:
            data = os.read(self._output.fileno(), 2**14)
        except BlockingIOError:
            return events
        if not data:
            self.descriptor = None
        *lines, self._partial = (self._partial + (data or b"\n"))[-(2**15) :].split(b"\n")
        if texts := [line[:MAX_LINE_BYTES].decode(errors="replace") for line in lines if line.strip()]:
            self._log_line("\n".join(texts))
            events.append(Crashed(texts[-1][:500]))
        return events

    def exit_status(self) -> int | None:
        return self._process.poll()

    def close(self) -> None:
        self.signal(signal.SIGKILL)
        self._output.close()
