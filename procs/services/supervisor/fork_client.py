"""The supervisor's end of a fork server, which `procs.runtime.live.fork_server` describes."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import msgspec

from config.paths import SOURCE_ROOT
from procs.runtime.live.fork_server import REQUEST_BYTES, ForkRequest, ForkServerConfig
from protocol.files import write_atomically

# With -P, a config.py in the working folder cannot shadow ours.
_PROGRAM = (
    "import sys; root = sys.argv.pop(); root in sys.path or sys.path.insert(0, root);"
    " from procs.runtime.live.fork_server import main; main()"
)


def child_environment() -> dict[str, str]:
    environment = {key: value for key, value in os.environ.items() if key not in ("NOTIFY_SOCKET", "WATCHDOG_USEC")}
    # A pool of BLAS threads would only spin, and would make forking unsafe. The title must not overwrite the rest.
    return environment | {"OPENBLAS_NUM_THREADS": "1", "SPT_NOENV": "1"}


class ForkServerClient:
    """It is started when first needed, and again if it has died."""

    def __init__(self, brief: ForkServerConfig, brief_path: Path) -> None:
        self._config_path = brief_path
        write_atomically(brief_path, msgspec.json.encode(brief), durable=False)
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._started_at = 0.0
        self._living: list[int] = []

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
