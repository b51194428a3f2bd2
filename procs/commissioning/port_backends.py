"""What stands behind the ports while a set-up command runs: real devices, or emulated ones."""

import select
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Protocol

from bridges.devices.transport.ports import OpenPorts
from protocol.clock import MILLISECOND, SECOND, now_ns
from protocol.config.run import SimSpec
from protocol.config.settings import Settings
from protocol.ports import Port, PortAction, PortData, PortEvent, PortOpened

if TYPE_CHECKING:
    from bridges.sim.rig import Rig

FAST_STEP_NS = 25 * MILLISECOND
LONGEST_WAIT_NS = 10 * MILLISECOND


class PortBackend(Protocol):
    """A set of ports, and the clock that goes with them."""

    now_ns: int

    def connect(self, ports: Sequence[Port]) -> None: ...
    def wait(self) -> list[PortEvent]: ...
    def act(self, action: PortAction) -> None: ...
    def disconnect(self) -> None: ...


class RealPorts:
    """`paths` replace those of the ports that they name."""

    def __init__(self, paths: dict[str, str] | None = None) -> None:
        self.paths = paths or {}
        self.now_ns = now_ns()

    def connect(self, ports: Sequence[Port]) -> None:
        self._ports = OpenPorts([replace(port, path=self.path_of(port)) for port in ports], Counter())
        self.now_ns = now_ns()

    def path_of(self, port: Port) -> str:
        return self.paths.get(port.name, port.path)

    def wait(self) -> list[PortEvent]:
        descriptors, due_ns = self._ports.waiting(now := now_ns())
        readable = select.select(descriptors, [], [], min(max(due_ns - now, 0), LONGEST_WAIT_NS) / SECOND)[0]
        events, self.now_ns = self._ports.poll(readable)
        return events

    def act(self, action: PortAction) -> None:
        self._ports.act(action)

    def disconnect(self) -> None:
        self._ports.close()


class LockstepPorts:
    """Emulators in memory, on virtual time."""

    def __init__(self, rig: "Rig") -> None:
        self.rig, self.now_ns = rig, rig.robot.now_ns
        self._opening: list[str] = []

    def connect(self, ports: Sequence[Port]) -> None:
        self._names = [port.name for port in ports]
        self._opening = list(self._names)

    def wait(self) -> list[PortEvent]:
        if self._opening:
            self.rig.open(name := self._opening.pop())
            return [PortOpened(name)]
        self.now_ns += FAST_STEP_NS
        return [PortData(name, data) for name, data in self.rig.advance(self.now_ns).items() if name in self._names]

    def act(self, action: PortAction) -> None:
        self.rig.act(action)

    def disconnect(self) -> None:
        self._names = []


@contextmanager
def wires_for(settings: Settings, sim: SimSpec | None, fast: bool) -> Iterator[PortBackend]:
    if sim is None:
        yield RealPorts()
        return
    # Imported here because the simulator loads numba, which a real robot's set-up can do without.
    from bridges.sim.rig import Rig, build_robot

    if fast:
        yield LockstepPorts(Rig(build_robot(settings, sim)))
        return
    with on_terminals(Rig(build_robot(settings, sim, now_ns()))) as paths:
        yield RealPorts(paths)


@contextmanager
def on_terminals(rig: "Rig") -> Iterator[dict[str, str]]:
    """Serves the rig's devices on pseudo-terminals from a thread, and gives their paths."""
    from bridges.sim.pty_server import PtyServer

    done = threading.Event()

    def serve() -> None:
        while not done.is_set():
            terminals.step()

    with TemporaryDirectory(prefix="tandemnav-") as folder, PtyServer(rig, Path(folder).joinpath) as terminals:
        server = threading.Thread(target=serve)
        server.start()
        try:
            yield {name: str(Path(folder, name)) for name in rig.emulators}
        finally:
            done.set()
            server.join()
