"""A rig's devices on pseudo-terminals, in real time."""

import contextlib
import os
import select
import tty
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Self

from bridges.sim.rig import Rig
from protocol.clock import MILLISECOND, now_ns
from protocol.ports import PortWrite

STEP_MS = 10
# Bytes carry no time. Those that waited while the simulator itself was held up count as this late at most.
LONGEST_WAIT_NS = 300 * MILLISECOND


class PtyServer:
    """Links one terminal for each device at `link(port)`. Bytes that the host is too slow to read are lost."""

    def __init__(self, rig: Rig, link: Callable[[str], Path]) -> None:
        self.rig = rig
        self.counts: Counter[str] = Counter()
        self._links = {port: link(port) for port in rig.emulators}
        self._masters = {port: _open_terminal(path) for port, path in self._links.items()}
        self._open: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for port, master in self._masters.items():
            self._links[port].unlink(missing_ok=True)
            os.close(master)

    def step(self) -> None:
        """Waits one step, or less if the host writes, and brings the devices up to the present."""
        select.select([self._masters[port] for port in self._open], [], [], STEP_MS / 1000)
        now, latest = now_ns(), self.rig.robot.now_ns + LONGEST_WAIT_NS
        self.counts["stalls"] += now > latest
        self._run_to(min(now, latest))
        heard = [self._listen(port, master) for port, master in self._masters.items()]
        if any(heard) or now > latest:
            self._run_to(now)

    def _run_to(self, time_ns: int) -> None:
        for port, data in self.rig.advance(time_ns).items():
            if port in self._open:
                written = 0
                with contextlib.suppress(OSError):
                    written = os.write(self._masters[port], data)
                self.counts["overrun_bytes"] += len(data) - written

    def _listen(self, port: str, master: int) -> bool:
        try:
            data = os.read(master, 65536)
        except BlockingIOError:
            data = b""
        except OSError:  # how Linux says that nobody has the other end open
            self._open.discard(port)
            return False
        if port not in self._open:
            self._open.add(port)
            self.rig.open(port)
        if data:
            self.rig.act(PortWrite(port, data))
        return bool(data)


def _open_terminal(link: Path) -> int:
    master, slave = os.openpty()
    tty.setraw(slave)
    link.unlink(missing_ok=True)
    link.symlink_to(os.ttyname(slave))
    os.close(slave)
    os.set_blocking(master, False)
    return master
