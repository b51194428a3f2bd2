"""The real nodes in lockstep, on emulated devices in a world of the test's choosing."""

import json
import math
import random
from contextlib import contextmanager, nullcontext
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from bridges.formats.site.site import Site
from bridges.sim.rig import TRUTH_FILE, Rig, add_walkers
from bridges.sim.robot import SimulatedRobot
from bridges.sim.worlds import WORLD_FILE, choose_start, load_world, world_files
from procs.runtime.inheritance import inherit
from procs.runtime.lockstep.runner import Lockstep
from procs.table import PROCESSES, build_node
from protocol.clock import to_ns
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec, SimSpec
from protocol.geometry import between
from protocol.messages import MissionState, MissionStatus, Order, OrderState, OrderStatus
from tests.support.scoring import score_run


class Simulation:
    """`bus` is the `Lockstep`, `robot` the true `SimulatedRobot`, and `seen[kind]` every message of a watched type."""

    def __init__(self, bus, rig, watch, spec):
        self.spec = spec
        self.bus, self.rig, self.robot, self.world = bus, rig, rig.robot, rig.robot.world
        self.start = rig.robot.pose
        self.seen = {kind: [] for kind in (OrderStatus, *watch)}
        self._order_ids = count(1)
        bus.on_frame.append(lambda _, envelope: self.seen.get(type(envelope.body), []).append(envelope.body))

    @property
    def true_pose(self):
        """In the frame of the start, which is a new map's frame."""
        return between(self.start, self.robot.pose)

    @property
    def distance_from_start(self):
        return math.dist(self.start[:2], self.robot.pose[:2])

    def latest(self, kind):
        return self.bus.latest.get(kind)

    def run(self, seconds, until=None):
        """True if the condition came to hold."""
        return self.bus.run(to_ns(seconds), until)

    def restart(self, name):
        """Brings back a node that `bus.kill` has ended."""
        self.bus.restart(name, build_node(name, self.spec))

    def run_mission(self, seconds):
        """Runs until the mission is done or has failed, and returns its last status."""
        ends = (MissionState.DONE, MissionState.FAILED)
        self.run(seconds, lambda: getattr(self.latest(MissionStatus), "state", None) in ends)
        return self.latest(MissionStatus)

    def order(self, command, wait=60):
        """Gives an order and runs until it has ended, for at most `wait` seconds. Returns its last status."""
        answer = self.bus.give(Order(f"test-{next(self._order_ids)}", command))
        self.run(wait, lambda: answer.status and answer.status.state != OrderState.ACCEPTED)
        return answer.status


@contextmanager
def simulate(
    world,
    robot="sim",
    *overrides,
    mission="up",
    start=None,
    seed=0,
    only=None,
    watch=(),
    folder=None,
    saved_map=None,
    site=None,
    put_at=None,
):
    """`world` is a `World`, a name or a map's path. `only` names the nodes to run, if not all.

    A robot that is `put_at` a pose may touch something there, unlike at a `start`.

    On leaving, the nodes stop, and `folder` holds what `score` needs.
    """
    settings = load_settings(robot, overrides)
    world = load_world(str(world)) if isinstance(world, str | Path) else world
    rig = Rig(SimulatedRobot(settings, world, put_at or choose_start(world, settings.body.footprint, start), seed))
    add_walkers(rig.robot)
    with TemporaryDirectory() as scratch, Site(site).locked() if site else nullcontext():
        folder = Path(folder or scratch)
        folder.mkdir(parents=True, exist_ok=True)
        saved = saved_map and str(saved_map)
        spec = RunSpec(
            mission,
            settings,
            str(folder),
            sim=SimSpec(seed=seed),
            saved_map=saved,
            lockstep=True,
            site=site and str(site),
        )
        spec, _ = inherit(spec)
        spec.save()
        rows = [row for row in PROCESSES if row.is_node and (row.name in only if only else row.wanted(spec))]
        bus = Lockstep({row.name: build_node(row.name, spec) for row in rows}, folder, rig, spec=spec)
        simulation = Simulation(bus, rig, watch, spec)
        with bus:
            yield simulation
        for name, data in {TRUTH_FILE: rig.take_truth(), **world_files(world)}.items():
            (folder / name).write_bytes(data)
        (folder / "summary.json").write_text(json.dumps({"contacts": rig.robot.contacts}))


def wheel_errors(seed):
    """Overrides that give the wheels' three errors their usual sizes, with signs drawn from the seed."""
    usual, rng = load_settings("sim", ()).sim, random.Random(f"wheel errors {seed}")
    names = "wheel_scale_error", "wheel_difference", "track_error"
    return tuple(f"sim.{name}={rng.choice((-1, 1)) * getattr(usual, name)}" for name in names)


def score(folder, robot="sim", world=None):
    """The figures of a run folder, with the simulator's `contacts`."""
    footprint = load_settings(robot, ()).body.footprint
    figures = score_run(world or folder / WORLD_FILE, folder, footprint)
    return figures | {"contacts": json.loads((folder / "summary.json").read_text())["contacts"]}
