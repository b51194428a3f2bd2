"""What the supervisor knows of the run, for `status`, the terminal and the summary."""

import contextlib
import os
import time
from collections import Counter
from collections.abc import Iterable
from typing import Any

import msgspec

from procs.runtime.live.loop_stats import LoopStats
from procs.runtime.report import Progress, describe
from procs.services.supervisor.managed_process import ProcessState
from procs.services.supervisor.manager import ProcessManager
from procs.services.supervisor.resource_monitor import ResourceMonitor
from protocol import messages as m
from protocol.address import Address
from protocol.clock import now_ns
from protocol.codec import Envelope
from protocol.config.run import RunSpec
from protocol.geometry import compose

STATUS_VERSION = 1
REMOTE_SILENCE_S = 2.0  # after this much, a process on another host counts as unreachable


class RunStatus:
    def __init__(self, spec: RunSpec, manager: ProcessManager, counts: Counter[str]) -> None:
        self.latest: dict[type, Any] = {}
        self.ready_at: float | None = None
        self.is_ending = False
        self._spec, self._manager, self._counts = spec, manager, counts
        self._dashboard_file = Address.of(spec.name).folder / "dashboard.url"
        self._monitor, self._stats = ResourceMonitor(), LoopStats(now_ns())
        self._heartbeat = m.Heartbeat("supervisor")
        self._remote: dict[str, tuple[float, m.Heartbeat]] = {}

    def hear(self, envelope: Envelope[Any]) -> None:
        self.latest[type(envelope.body)] = envelope.body
        self._stats.count_message(envelope, now_ns())

    def beat(self, sent: int, remote_beats: Iterable[m.Heartbeat]) -> None:
        self._heartbeat = self._stats.heartbeat("supervisor", {}, {}, sent, now_ns())
        self._remote |= {beat.process: (time.monotonic(), beat) for beat in remote_beats}

    def sample_resources(self) -> None:
        self._manager.sample()
        self._monitor.sample(os.getpid())

    def progress(self) -> Progress:
        dashboard = None
        with contextlib.suppress(OSError):
            dashboard = self._dashboard_file.read_text().strip()
        mission, motor, pose = (self.latest.get(kind) for kind in (m.MissionStatus, m.MotorStatus, m.Pose2D))
        elapsed_s = time.monotonic() - self.ready_at if self.ready_at else 0.0
        return Progress(elapsed_s, self.ready_at is None, self._manager.not_ready(), mission, motor, pose, dashboard)

    def report(self) -> dict[str, Any]:
        """What `status --json` prints."""
        progress, processes = self.progress(), self.processes()
        status = {"version": STATUS_VERSION, "name": self._spec.name, "command": self._spec.command}
        status |= {"folder": self._spec.folder, "uptime_s": round(progress.elapsed_s, 1)}
        status |= {key: getattr(progress, key) for key in ("dashboard", "mission", "motor", "pose")}
        status |= {"site": self._spec.site, "map_pose": self._map_pose()}
        if "player" in processes:
            status["replay"] = processes["player"]["facts"]
        return msgspec.to_builtins(status) | {"processes": processes}

    def processes(self) -> dict[str, dict[str, Any]]:
        started = ProcessState.RUNNING if self.ready_at else ProcessState.STARTING
        state = ProcessState.STOPPING if self.is_ending else started
        own = {"pid": os.getpid(), "state": state.value, "restarts": 0} | self._monitor.describe(os.getpid())
        processes = {"supervisor": own | describe(self._heartbeat, dict(self._counts))}
        processes |= self._manager.describe()
        for name, (heard_at, beat) in self._remote.items():
            reachable = time.monotonic() - heard_at < REMOTE_SILENCE_S
            remote = {"pid": None, "state": "running" if reachable else "unreachable", "restarts": 0, "remote": True}
            processes.setdefault(name, remote | describe(beat, beat.counts))
        return processes

    def _map_pose(self) -> dict[str, float] | None:
        pose, correction = self.latest.get(m.Pose2D), self.latest.get(m.MapCorrection)
        if not (pose and correction and correction.localised):
            return None
        return dict(zip(("x", "y", "theta"), compose(correction.map_from_odom, pose.transform), strict=True))
