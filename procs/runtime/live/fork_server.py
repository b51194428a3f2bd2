"""A fork server: it imports the code of some processes once, then forks each on request.

That makes a start and a restart quick, and the processes share their libraries' memory. It has no threads and no
ZeroMQ context, so forking is safe. When the supervisor dies, it sees that no process is left behind.
"""

import contextlib
import ctypes
import faulthandler
import importlib
import os
import signal
import socket
import sys
import time
from pathlib import Path
from typing import Any, NoReturn

import msgspec
from setproctitle import setproctitle

from procs.runtime.live.base_lock import BaseLock
from procs.runtime.live.logs import open_log
from procs.runtime.live.process_context import STOP_SIGNALS
from procs.runtime.live.runner import run_node
from procs.runtime.live.supervisor_channel import LIFELINE_VARIABLE, Crashed, ShutdownEvent, Spawned, SupervisorChannel
from procs.runtime.loading import loading
from procs.table import build_node, module_of
from protocol.config.run import RunSpec
from protocol.errors import TandemError

REQUEST_BYTES = 1024
ORPHAN_PATIENCE_S = 5.0
_PR_SET_PTRACER, _PR_SET_CHILD_SUBREAPER = 0x59616D61, 36
_PRCTL = getattr(ctypes.CDLL(None), "prctl", None)  # Linux only


class ProcessSpec(msgspec.Struct, frozen=True):
    """How to run one of Tandem's own processes. `arguments` go to its `main`."""

    name: str
    is_node: bool = False
    budget_ms: int = 0
    niceness: int = 0
    arguments: dict[str, Any] = {}

    @property
    def module(self) -> str:
        return module_of(self.name, self.is_node)


class ForkServerConfig(msgspec.Struct, frozen=True):
    spec: RunSpec
    recipes: list[ProcessSpec]


class ForkRequest(msgspec.Struct, frozen=True):
    """Padded to `REQUEST_BYTES`. With a `name`, that process's channel comes along."""

    living: list[int]
    name: str = ""


def main() -> None:
    connection = socket.socket(fileno=int(sys.argv[1]))
    serve(connection, msgspec.json.decode(Path(sys.argv[2]).read_bytes(), type=ForkServerConfig))


def serve(connection: socket.socket, config: ForkServerConfig) -> NoReturn:
    setproctitle(f"tandemnav {config.spec.name} forker")
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    processes = {process.name: process for process in config.recipes}
    with loading():
        _preload(config.recipes)
    living: list[int] = []
    with contextlib.suppress(ConnectionError):
        while (received := socket.recv_fds(connection, REQUEST_BYTES, 1))[0]:
            request = msgspec.json.decode(received[0], type=ForkRequest)
            living = request.living
            for channel in received[1]:
                _fork(config.spec, processes[request.name], channel, connection)
    _end_orphans(living, BaseLock(config.spec))
    os._exit(0)


def adopt_orphans() -> None:
    """Makes what the fork servers fork the children of this process, so that it learns how each one ended."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def allow_profiling() -> None:
    """Lets this user's `profile` read this process, with no root. It lasts through an `exec`."""
    _prctl(_PR_SET_PTRACER, -1)


def signal_group(pid: int, number: int) -> bool:
    """Each process leads a group, which holds whatever it started. False if it is gone."""
    try:
        os.killpg(pid, number)
    except OSError:
        return False
    return True


def _preload(processes: list[ProcessSpec]) -> None:
    for process in processes:
        with contextlib.suppress(Exception):  # the process will meet the fault again, and report it
            importlib.import_module(process.module)


def _fork(spec: RunSpec, process: ProcessSpec, channel: int, connection: socket.socket) -> None:
    if (middle := os.fork()) == 0:
        if os.fork() == 0:
            connection.close()
            _run_process(spec, process, channel)
        os._exit(0)
    os.close(channel)
    os.waitpid(middle, 0)


def _run_process(spec: RunSpec, process: ProcessSpec, descriptor: int) -> NoReturn:
    channel, status = SupervisorChannel(socket.socket(fileno=descriptor)), 1
    try:
        _set_up_process(spec, process, descriptor)
        channel.send(Spawned(os.getpid()))
        if process.is_node:
            run_node(spec, process.name, lambda: build_node(process.name, spec), process.budget_ms)
        else:
            importlib.import_module(process.module).main(spec, **process.arguments)
        status = 0
    except TandemError as error:
        channel.send(ShutdownEvent(str(error), error.exit_status))
    except Exception as error:
        channel.send(Crashed(f"{type(error).__name__}: {error}"[:500]))
        open_log(spec.path, process.name).error("crashed", exc_info=True)
    finally:
        with contextlib.suppress(Exception):
            sys.stdout.flush()
        os._exit(status)


def _set_up_process(spec: RunSpec, process: ProcessSpec, channel: int) -> None:
    # In a group of its own, it does not hear the terminal's Ctrl-C: the supervisor stops the processes in order.
    os.setpgid(0, 0)
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    os.set_inheritable(channel, False)
    os.environ[LIFELINE_VARIABLE] = str(channel)
    setproctitle(f"tandemnav {spec.name} {process.name}")
    faulthandler.enable()
    allow_profiling()
    with contextlib.suppress(PermissionError):
        os.nice(process.niceness)


def _end_orphans(pids: list[int], base_lock: BaseLock) -> None:
    """Tandem's own processes are stopping already, since their channels have closed, unless they hang."""
    for pid in pids:
        signal_group(pid, signal.SIGTERM)
        signal_group(pid, signal.SIGCONT)
    base_lock.ensure_stopped()
    deadline = time.monotonic() + ORPHAN_PATIENCE_S
    while (pids := [pid for pid in pids if signal_group(pid, 0)]) and time.monotonic() < deadline:
        time.sleep(0.05)
    for pid in pids:
        signal_group(pid, signal.SIGKILL)
    base_lock.ensure_stopped()


def _prctl(option: int, value: int) -> None:
    if _PRCTL:
        _PRCTL(option, *(ctypes.c_ulong(each) for each in (value, 0, 0, 0)))
