"""All the processes of one supervisor."""

import functools
import signal
import time
from typing import Any

from config.run import RunSpec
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
from protocol.errors import InputError

# Longer than any wait of the supervisor's own loop.
STALL_S = 0.5


class ProcessManager:
    def __init__(self, spec: RunSpec, plan: LaunchSpec, address: Address) -> None:
        self._forkers: dict[str, ForkServerClient] = {}
        for compiled in (True, False):
            recipes = [recipe for recipe in plan.recipes if bool(process_named(recipe.name).kernels) == compiled]
            forker = ForkServerClient(ForkServerConfig(spec, recipes), address.folder / f"forker-{int(compiled)}.json")
            self._forkers |= {recipe.name: forker for recipe in recipes}
        beginnings: dict[str, Any] = {
            recipe.name: functools.partial(ForkedProcess, self._forkers[recipe.name], recipe.name)
            for recipe in plan.recipes
        }
        for own in plan.own:
            beginnings[own.name] = functools.partial(
                ExternalProcess, own, spec.name, open_log(spec.path, own.name).info
            )
        self.children = {
            name: ManagedProcess(name, begin, spec.settings.supervisor, process_named(name).stop_timeout_s)
            for name, begin in beginnings.items()
        }
        self._meters = {name: ResourceMonitor() for name in self.children}
        self._stepped_at = time.monotonic()

    def start(self, own: bool) -> None:
        """Users' own processes start once the robot is there for them."""
        adopt_orphans()
        for name, child in self.children.items():
            if (name not in self._forkers) == own:
                child.start()

    def not_ready(self) -> list[str]:
        awaited = (name for name in self._forkers if process_named(name).essential)
        return [name for name in awaited if self.children[name].state is not ProcessState.RUNNING]

    def restart(self, name: str) -> ManagedProcess:
        if name not in self.children:
            raise InputError(f"there is no process {name!r} to restart here; there are {', '.join(self.children)}")
        if forker := self._forkers.get(name):
            forker.forget_edited_code()
        self.children[name].stop(again=True)
        return self.children[name]

    def descriptors(self) -> dict[int, bool]:
        """Each with whether its news is pressing. That it has closed always is."""
        return {
            child.life.descriptor: child.state is not ProcessState.RUNNING
            or name == "uart"
            or name not in self._forkers
            for name, child in self.children.items()
            if child.life and child.life.descriptor is not None
        }

    def is_changing(self) -> bool:
        """Whether a process is about to be buried or born."""
        children = self.children.values()
        return any(child.life.dying if child.life else child.state is ProcessState.RESTARTING for child in children)

    def step(self, readable: dict[Any, int]) -> list[tuple[str, LogLine | ShutdownEvent]]:
        now = time.monotonic()
        gap_s, self._stepped_at = now - self._stepped_at, now
        news = []
        for name, child in self.children.items():
            if gap_s > STALL_S:
                child.excuse(gap_s)
            for event in child.step(child.life is not None and child.life.descriptor in readable):
                if isinstance(event, ShutdownEvent) and not process_named(name).essential:
                    event = LogLine(f"going on without it: {child.last_exit or event.reason}", True)
                news.append((name, event))
        living = [pid for child in self.children.values() if (pid := child.pid)]
        for forker in set(self._forkers.values()):
            forker.watch(living)
        return news

    def sample(self) -> None:
        for name, meter in self._meters.items():
            meter.sample(self.children[name].pid)

    def describe(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"pid": child.pid, "state": child.state.value, "restarts": child.restarts}
            | {"last_exit": child.last_exit}
            | self._meters[name].describe(child.pid)
            | describe(child.heartbeat, child.counts)
            for name, child in self.children.items()
        }

    def close(self) -> None:
        """Nothing is left to kill after an orderly end."""
        for child in self.children.values():
            if child.life:
                child.life.signal(signal.SIGKILL)
                child.life.close()
        for forker in self._forkers.values():
            forker.close()
