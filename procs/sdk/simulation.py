"""The Python API on a robot in lockstep. Time passes only inside its calls."""

import argparse
import contextlib
import itertools
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from bridges.sim.rig import TRUTH_FILE, Rig, build_robot
from bridges.sim.world import World
from bridges.sim.worlds import WORLD_FILE, world_files
from procs.cli.preparation import prepared
from procs.cli.summary import write_summary
from procs.runtime.lockstep.recording import recorded
from procs.runtime.lockstep.runner import STEP_NS, Lockstep
from procs.runtime.lockstep.simulation import result_of
from procs.table import build_nodes
from protocol import messages as m
from protocol.api.robot import RobotApi
from protocol.api.values import MapPose
from protocol.clock import SECOND
from protocol.codec import Envelope
from protocol.config.run import RunSpec
from protocol.errors import TandemError
from protocol.geometry import between

START_PATIENCE_NS = 20 * SECOND
TRUTH_BATCH = 1000  # rows

Location = str | os.PathLike[str]


class LockstepRobot(RobotApi):
    """The calls of a running robot, and what only a simulation knows."""

    def __init__(
        self,
        world: Location | World,
        robot: Location,
        overrides: Iterable[str],
        start: tuple[float, float, float] | None,
        seed: int,
        saved_map: Location | None,
        site: Location | None,
        out: Location | None,
    ) -> None:
        with contextlib.ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tandemnav-")))
            if isinstance(world, World):
                for name, data in world_files(world).items():
                    (scratch / name).write_bytes(data)
            args = argparse.Namespace(robot=os.fspath(robot), set=list(overrides), name=None, fast=True, duration=None)
            args.sim = os.fspath(scratch / WORLD_FILE if isinstance(world, World) else world)
            args.start = start or (world.start if isinstance(world, World) else None)
            args.seed, args.map, args.site = seed, saved_map and os.fspath(saved_map), site
            args.out = Path(out) if out else scratch / "run"
            spec = stack.enter_context(prepared("up", args))
            self._simulation = _LockstepConnection(spec, world, stack, keeps_files=out is not None)
            self._simulation.cleanup = stack.pop_all()
        super().__init__(self._simulation)

    @property
    def world(self) -> World:
        """The simulated floor, in the world's own frame. It can be drawn on in mid-run."""
        return self._simulation.rig.robot.world

    @property
    def contacts(self) -> int:
        """How often the robot has touched something."""
        return self._simulation.rig.robot.contacts

    def true_pose(self) -> MapPose:
        """Where the robot really is, from where it started. For a new map, that is the map frame."""
        return MapPose(*between(self._simulation.start, self._simulation.rig.robot.pose))


class _LockstepConnection:
    has_other_users = False

    def __init__(self, spec: RunSpec, world: object, stack: contextlib.ExitStack, keeps_files: bool) -> None:
        assert spec.sim is not None
        self.rig = Rig(build_robot(spec.settings, spec.sim))
        if isinstance(world, World):  # a map file holds only walls, and not the other materials
            self.rig.robot.world = world
        self.start = self.rig.robot.pose
        self.cleanup: contextlib.ExitStack | None = stack
        self._bus = Lockstep(build_nodes(spec), spec.path, self.rig, spec=spec)
        self.latest: dict[type, Any] = self._bus.latest
        self._order_ids = itertools.count(1)
        self._grid: m.GridUpdate | None = None
        self._bus.on_frame.append(self._hear)
        self._truth = stack.enter_context((spec.path / TRUTH_FILE).open("wb"))
        stack.callback(self._summarise, spec)
        stack.enter_context(recorded(self._bus, spec) if keeps_files else self._bus)
        self._bus.run(
            START_PATIENCE_NS, lambda: m.Pose2D in self.latest and self.latest[m.Pose2D].state is m.Tracking.TRACKING
        )

    def give(self, command: m.AnyCommand) -> Callable[[], m.OrderStatus | None]:
        self._require_running()
        answer = self._bus.give(m.Order(f"script-{next(self._order_ids)}", command))
        return lambda: answer.status

    def request_velocity(self, request: m.VelocityRequest) -> None:
        self._require_running()
        self._bus.send(request)

    def grid(self) -> m.GridUpdate | None:
        self.step()
        self._grid = None
        self._bus.send(m.GridRequest())
        return self._grid

    def now(self) -> float:
        return self._bus.now_ns / SECOND

    def step(self) -> None:
        self._require_running()
        self._bus.run(STEP_NS)
        if len(self.rig.truth) >= TRUTH_BATCH:
            self._truth.write(self.rig.take_truth())

    def close(self) -> None:
        cleanup, self.cleanup = self.cleanup, None
        if cleanup:
            cleanup.close()

    def _require_running(self) -> None:
        if self.cleanup is None or self._bus.abort_reason:
            raise TandemError(self._bus.abort_reason or "the simulation has ended")

    def _hear(self, _: bytes, envelope: Envelope[Any]) -> None:
        message = envelope.body
        if isinstance(message, m.GridUpdate) and message.complete:
            self._grid = message

    def _summarise(self, spec: RunSpec) -> None:
        self._truth.write(self.rig.take_truth())
        failure = self._bus.abort_reason
        result = result_of(self._bus, "failed" if failure else "done", failure or "the script has ended")
        result.processes["sim"] = {"counts": {}, "drops": 0, "restarts": 0, "facts": self.rig.facts()}
        write_summary(spec, result)
