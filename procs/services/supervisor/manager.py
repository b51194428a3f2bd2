"""All the processes of one supervisor."""

import functools
import signal
import time
from typing import Any

from procs.runtime.live.fork_server import ForkServerConfig, adopt_orphans
from procs.runtime.live.logs import open_log
from procs.runtime.live.supervisor_channel import LogLine, ShutdownEvent
from procs.runtime.report import describe
from procs.services.supervisor.fork_client import ForkServerClient
from procs.services.supervisor.launch import LaunchSpec
from procs.services.supervisor.managed_process import ManagedProcess, ProcessState
from procs.services.supervisor.process_handle import ExternalProcess, ForkedProcess
from procs.services.supervisor.resource_monitor import ResourceMonitor
from procs.table import process_named
from protocol.address import Address
from protocol.config.run import RunSpec
from protocol.errors import InputError

# Longer than any wait of the supervisor's own loop.
STALL_S = 0.5


class ProcessManager:
    def __init__(self, spec: RunSpec, plan: LaunchSpec, address: Address) -> None:
        self._fork_servers: dict[str, ForkServerClient] = {}
        for compiled in (True, False):
            processes = [process for process in plan.recipes if bool(process_named(process.name).kernels) == compiled]
            server = ForkServerClient(
                ForkServerConfig(spec, processes), address.folder / f"forker-{int(compiled)}.json"
            )
            self._fork_servers |= {process.name: server for process in processes}
        spawners: dict[str, Any] = {
            process.name: functools.partial(ForkedProcess, self._fork_servers[process.name], process.name)
            for process in plan.recipes
        }
        for own in plan.own:
            spawners[own.name] = functools.partial(ExternalProcess, own, spec.name, open_log(spec.path, own.name).info)
        self.children = {
            name: ManagedProcess(name, spawn, spec.settings.supervisor, process_named(name).stop_timeout_s)
            for name, spawn in spawners.items()
        }
        self._essential = [name for name in self._fork_servers if process_named(name).essential]
        self._monitors = {name: ResourceMonitor() for name in self.children}
        self._stepped_at = time.monotonic()
        for server in dict.fromkeys(self._fork_servers.values()):
            server.start_as_copy()

    def start(self, own: bool) -> None:
        """Users' own processes start once the robot is there for them."""
        adopt_orphans()
        for name, child in self.children.items():
            if (name not in self._fork_servers) == own:
                child.start()

    def not_ready(self) -> list[str]:
        return [name for name in self._essential if self.children[name].state is not ProcessState.RUNNING]

    def restart(self, name: str) -> ManagedProcess:
        if name not in self.children:
            raise InputError(f"there is no process {name!r} to restart here; there are {', '.join(self.children)}")
        if server := self._fork_servers.get(name):
            server.forget_edited_code()
        self.children[name].stop(again=True)
        return self.children[name]

    def descriptors(self) -> dict[int, bool]:
        """Each child's descriptor, and whether data on it should wake the loop. A hang-up always does."""
        return {
            child.handle.descriptor: child.state is not ProcessState.RUNNING
            or name == "uart"
            or name not in self._fork_servers
            for name, child in self.children.items()
            if child.handle and child.handle.descriptor is not None
        }

    def is_changing(self) -> bool:
        """Whether a process is exiting or waiting to restart."""
        children = self.children.values()
        return any(child.handle.dying if child.handle else child.state is ProcessState.RESTARTING for child in children)

    def step(self, readable: dict[Any, int]) -> list[tuple[str, LogLine | ShutdownEvent]]:
        now = time.monotonic()
        gap_s, self._stepped_at = now - self._stepped_at, now
        events = []
        for name, child in self.children.items():
            if gap_s > STALL_S:
                child.extend_deadlines(gap_s)
            for event in child.step(child.handle is not None and child.handle.descriptor in readable):
                if isinstance(event, ShutdownEvent) and not process_named(name).essential:
                    event = LogLine(f"going on without it: {child.last_exit or event.reason}", True)
                events.append((name, event))
        living = [pid for child in self.children.values() if (pid := child.pid)]
        for server in set(self._fork_servers.values()):
            server.watch(living)
        return events

    def sample(self) -> None:
        for name, monitor in self._monitors.items():
            monitor.sample(self.children[name].pid)

    def describe(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"pid": child.pid, "state": child.state.value, "restarts": child.restarts}
            | {"last_exit": child.last_exit}
            | self._monitors[name].describe(child.pid)
            | describe(child.heartbeat, child.counts)
            for name, child in self.children.items()
        }

    def close(self) -> None:
        """Nothing is left to kill after an orderly end."""
        for child in self.children.values():
            if child.handle:
                child.handle.signal(signal.SIGKILL)
                child.handle.close()
        for server in self._fork_servers.values():
            server.close()
