"""The supervisor's end of a fork server, which `procs.runtime.live.fork_server` describes."""

import contextlib
import gc
import os
import signal
import socket
import subprocess
import sys
import time
import traceback
from pathlib import Path

import msgspec
import psutil
from setproctitle import getproctitle

from procs.runtime.live.fork_server import REQUEST_BYTES, ForkRequest, ForkServerConfig, serve
from protocol.config.paths import SOURCE_ROOT
from protocol.files import write_atomically

# With -P, a protocol.py in the working folder cannot shadow ours.
_PROGRAM = (
    "import sys; root = sys.argv.pop(); root in sys.path or sys.path.insert(0, root);"
    " from procs.runtime.live.fork_server import main; main()"
)
_YOUNG_OBJECTS = 700  # Python's own setting, whose pauses are short; the command line has raised it
_SUPERVISOR_VARIABLES = ("NOTIFY_SOCKET", "WATCHDOG_USEC")
# A pool of BLAS threads would only spin, and would make forking unsafe. The title must not overwrite the rest.
_CHILD_VARIABLES = {"OPENBLAS_NUM_THREADS": "1", "SPT_NOENV": "1"}


def child_environment() -> dict[str, str]:
    return {key: value for key, value in os.environ.items() if key not in _SUPERVISOR_VARIABLES} | _CHILD_VARIABLES


class _Copy:
    """A fork server that is a fork of this process, with the methods of a `Popen`."""

    def __init__(self, connection: socket.socket, config: ForkServerConfig) -> None:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        gc.freeze()  # or this process's collector would unshare the pages
        self._status: int | None = None
        if (pid := os.fork()) == 0:
            try:
                _detach(keep=connection.fileno())
                serve(connection, config)
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(1)
        self._pid = pid

    def poll(self, flags: int = os.WNOHANG) -> int | None:
        if self._status is None and (ended := os.waitpid(self._pid, flags))[0]:
            self._status = ended[1]
        return self._status

    def wait(self) -> None:
        self.poll(0)

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self._pid, number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


def _detach(keep: int) -> None:
    """Makes a forked child as a new program would be. It must not hold the supervisor's locks or sockets open."""
    os.setpgid(0, 0)
    gc.set_threshold(_YOUNG_OBJECTS)
    os.environ.update(_CHILD_VARIABLES)
    getproctitle()  # finds the room for titles, which it cannot do once a variable has been removed
    for name in _SUPERVISOR_VARIABLES:
        os.environ.pop(name, None)
    nothing = os.open(os.devnull, os.O_RDWR)
    # Replaced, not closed, since inherited objects still name these numbers.
    for descriptor in {0, *map(int, os.listdir("/dev/fd"))} - {1, 2, keep, nothing}:
        os.dup2(nothing, descriptor, inheritable=descriptor == 0)


class ForkServerClient:
    """Unless it began as a copy, it is started as a new program when first needed. So it is again if it has died."""

    def __init__(self, brief: ForkServerConfig, brief_path: Path) -> None:
        self._config, self._config_path = brief, brief_path
        write_atomically(brief_path, msgspec.json.encode(brief), durable=False)
        self._running: tuple[subprocess.Popen[bytes] | _Copy, socket.socket] | None = None
        self._started_at = 0.0
        self._living: list[int] = []

    def start_as_copy(self) -> None:
        """A copy of this process shares the libraries that it has loaded. With threads, forking is not safe."""
        this = psutil.Process()
        if sys.platform == "linux" and this.num_threads() == 1:
            ours, theirs = socket.socketpair()
            with theirs:
                self._running, self._started_at = (_Copy(theirs, self._config), ours), this.create_time()
            ours.setblocking(False)

    def fork(self, name: str) -> socket.socket:
        """The new process's channel. If no process comes of the request, it closes."""
        if self._running is None or self._running[0].poll() is not None:
            self._start()
        ours, theirs = socket.socketpair()
        with theirs:
            self._send(ForkRequest(self._living, name), [theirs.fileno()])
        return ours

    def watch(self, living: list[int]) -> None:
        """Says which processes to end if the supervisor dies."""
        if living != self._living:
            self._living = living
            self._send(ForkRequest(living), [])

    def forget_edited_code(self) -> None:
        """So that `restart` after an edit runs the new code."""
        sources = (file for name in ("protocol", "config", "bridges", "procs") for file in _sources(name))
        if any(file.stat().st_mtime > self._started_at for file in sources):
            self.close()

    def close(self) -> None:
        if self._running is not None:
            (process, connection), self._running = self._running, None
            process.kill()
            process.wait()
            connection.close()

    def _start(self) -> None:
        self.close()
        self._started_at = time.time()
        ours, theirs = socket.socketpair()
        with theirs:
            arguments = [str(theirs.fileno()), str(self._config_path), str(SOURCE_ROOT)]
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, *arguments],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=child_environment(),
                process_group=0,
            )
        ours.setblocking(False)
        self._running = process, ours

    def _send(self, request: ForkRequest, descriptors: list[int]) -> None:
        if self._running is not None:
            process, connection = self._running
            process.send_signal(signal.SIGCONT)
            with contextlib.suppress(OSError):
                socket.send_fds(connection, [msgspec.json.encode(request).ljust(REQUEST_BYTES)], descriptors)


def _sources(package: str) -> list[Path]:
    return [file for file in (SOURCE_ROOT / package).rglob("*.py") if file.is_file()]
