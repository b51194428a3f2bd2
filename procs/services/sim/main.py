"""Serves the emulated devices on pseudo-terminals. After a restart the robot stands where it was."""

from contextlib import closing, suppress

import msgspec

from bridges.sim.pty_server import PtyServer
from bridges.sim.rig import TRUTH_FILE, Rig, build_robot
from bridges.sim.robot import SimulatedRobot
from procs.runtime.live.process_context import ProcessContext
from protocol import codec
from protocol.clock import now_ns
from protocol.config.run import RunSpec
from protocol.geometry import Transform
from protocol.state import StateStore


class _Saved(msgspec.Struct):
    pose: Transform
    contacts: int
    low_contacts: int


def main(spec: RunSpec) -> None:
    assert spec.sim is not None
    with (
        ProcessContext(spec, "sim") as context,
        closing(StateStore(spec.path, "sim")) as store,
        (spec.path / TRUTH_FILE).open("ab", buffering=0) as truth,
    ):
        robot = build_robot(spec.settings, spec.sim, now_ns())
        if store.checkpoint:
            _restore(robot, codec.unpack(store.checkpoint, _Saved))
        with PtyServer(Rig(robot), context.address.simulated_port) as terminals:
            context.report = lambda: (+terminals.counts, terminals.rig.facts())
            context.ready()
            terminals.rig.advance(now_ns())
            while not context.stopping:
                terminals.step()
                if terminals.rig.truth:
                    with suppress(OSError):  # a full disk must not stop the world
                        truth.write(terminals.rig.take_truth())
                        store.save(codec.pack(_Saved(robot.pose, robot.contacts, robot.low_contacts)), durable=False)
                context.beat()


def _restore(robot: SimulatedRobot, saved: _Saved) -> None:
    robot.carry_to(saved.pose)
    robot.contacts, robot.low_contacts = saved.contacts, saved.low_contacts
