"""The MuJoCo robot of the shared `tools/physics.py`, in lockstep with the real nodes. It needs `pip install mujoco`."""

import math
import os
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from procs.runtime.lockstep.runner import Lockstep
from procs.table import build_nodes
from protocol.clock import SECOND, to_ns
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.messages import MissionState, MissionStatus
from protocol.ports import PortWrite
from tests.support.shared import scorer


class PhysicsDevices:
    """Passes the tool's serial bytes in memory, in the same USB bursts as its pseudo-terminals would."""

    def __init__(self, tool, world):
        self._step_s, self.world = tool.STEP, world
        self._ports = {"base": world.bridge, "lidar": world.lidar}
        self._sent = {}
        for name, port in self._ports.items():
            os.close(port.fd)
            os.close(port.slave)
            port.read, port.flush = lambda: None, lambda now, name=name: self._flush(name, now)

    def open(self, port):
        pass

    def act(self, action):
        if isinstance(action, PortWrite):
            self._ports[action.port].inbox += action.data

    def advance(self, now_ns):
        while (self.world.steps + 1) * self._step_s <= now_ns / SECOND:
            self.world.step()
        sent, self._sent = self._sent, {}
        return {name: data for name, data in sent.items() if data}

    def _flush(self, name, now):
        port = self._ports[name]
        self._sent[name] = self._sent.get(name, b"") + port.outbox
        port.outbox, port.due = b"", now + port.rng.uniform(0.005, 0.03)


@contextmanager
def physics_run(scene, folder, *overrides, seed=1, mission="explore"):
    """The bus and the tool's `World`. `scene` is one of the tool's names, or a `Scene`."""
    tool = scorer("physics")
    world = tool.World(tool.SCENES[scene] if isinstance(scene, str) else scene, seed)
    spec = RunSpec(mission, load_settings("arduino", overrides), str(folder), lockstep=True)
    with Lockstep(build_nodes(spec), Path(folder), PhysicsDevices(tool, world)) as bus:
        yield bus, world


def run_scene(scene, seed=1, *overrides, limit=240, folder=None, watch=None):
    """Explores the scene, and gives the tool's scores. `watch(bus, world)` is called at every step."""
    tool = scorer("physics")
    with TemporaryDirectory() as scratch:
        folder = Path(folder or scratch)
        folder.mkdir(parents=True, exist_ok=True)
        with physics_run(scene, folder, *overrides, seed=seed) as (bus, world):

            def is_over():
                if watch:
                    watch(bus, world)
                ended = bus.latest[MissionStatus].state in (MissionState.DONE, MissionState.FAILED)
                return ended or world.fell < math.inf

            bus.run(to_ns(limit), is_over)
        truth, status = np.array(world.trace), bus.latest[MissionStatus]
        figures = {"seconds": bus.now_ns / SECOND, "pressed_s": world.pressed}
        figures |= tool.score_motion(truth) | tool.score_map(world, folder, truth)
    return {key: round(float(value), 3) for key, value in figures.items()} | {
        "outcome": status.state.value,
        "reason": bus.abort_reason or status.detail,
        "warnings": [warning for node in bus.nodes.values() for warning in node.warnings()],
        "fell": world.fell < math.inf,
        "contacts": len(world.contacts),
        "contact_list": world.contacts,
    }
