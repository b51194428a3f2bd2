"""Whole runs in lockstep, reported as a supervisor would report them."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from procs.runtime.ending import RunEnding
from procs.runtime.loading import loading
from procs.runtime.lockstep.runner import Lockstep
from procs.runtime.report import OnNotice, OnProgress, Outcome, Progress, Result, drops_in
from procs.table import build_nodes
from protocol.clock import SECOND, to_ns
from protocol.config.run import RunSpec
from protocol.messages import MissionStatus, MotorStatus, Pose2D
from protocol.node import Notice, Output

_END_SIGNALS = signal.SIGINT, signal.SIGTERM
_LONGEST_HOLD_NS = 300 * SECOND  # nobody can release a fast run, and its timeouts stand still while it is held


def run_fast(spec: RunSpec, on_progress: OnProgress, on_notice: OnNotice) -> Result:
    """A simulated mission, as fast as the CPU allows."""
    assert spec.sim is not None
    began = time.monotonic()
    with loading():
        from bridges.sim.rig import TRUTH_FILE, Rig, build_robot
        from procs.runtime.lockstep.recording import recorded

        rig = Rig(build_robot(spec.settings, spec.sim))
        bus = Lockstep(build_nodes(spec), spec.path, rig, spec=spec)
    pass_notices(bus, on_notice)
    own_end = RunEnding(spec)
    bus.on_frame.append(lambda _, envelope: own_end.hear(envelope.body))
    startup_s, end_ns = time.monotonic() - began, to_ns(spec.duration) if spec.duration else math.inf
    free_ns = 0
    with caught_signals() as signals, recorded(bus, spec), (spec.path / TRUTH_FILE).open("wb", 0) as truth:
        while not (ending := _ending(spec, bus, own_end, signals, end_ns)):
            if own_end.order:
                bus.send(own_end.order)
            bus.run(int(min(SECOND // 2, end_ns - bus.now_ns)))
            with suppress(OSError):  # a full disk must not stop the world
                truth.write(rig.take_truth())
            mission, motor, pose = (bus.latest.get(kind) for kind in (MissionStatus, MotorStatus, Pose2D))
            if not (motor and motor.held):
                free_ns = bus.now_ns
            elif not spec.duration and bus.now_ns - free_ns > _LONGEST_HOLD_NS:
                own_end.outcome = "failed", f"the wheels have been held for five minutes: {motor.reason}"
            on_progress(Progress(bus.now_ns / SECOND, False, [], mission, motor, pose, None))
    result = result_of(bus, *(("failed", bus.abort_reason) if bus.abort_reason else ending), startup_s)
    result.processes["sim"] = {"counts": {}, "drops": 0, "restarts": 0, "facts": rig.facts()}
    return result


def pass_notices(bus: Lockstep, on_notice: OnNotice) -> None:
    def hear(name: str, output: Output) -> None:
        if isinstance(output, Notice):
            on_notice(name, output.text, output.warning)

    bus.on_effect.append(hear)


@contextmanager
def caught_signals() -> Iterator[list[int]]:
    """Notes Ctrl-C and SIGTERM, so that the run ends between two steps and still saves its map."""
    caught: list[int] = []
    before = {each: signal.signal(each, lambda number, _: caught.append(number)) for each in _END_SIGNALS}
    try:
        yield caught
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def result_of(bus: Lockstep, outcome: Outcome, reason: str, startup_s: float = 0.0) -> Result:
    processes = {
        name: {
            "counts": dict(node.counts),
            "drops": drops_in(node.counts),
            "restarts": 0,
            "facts": node.facts(),
            "warnings": list(node.warnings()),
        }
        for name, node in bus.nodes.items()
    }
    processes["bus"] = {"counts": dict(bus.counts), "drops": drops_in(bus.counts), "restarts": 0, "facts": {}}
    mission = bus.latest.get(MissionStatus)
    return Result(outcome, reason, int(outcome == "failed"), mission, bus.now_ns / SECOND, startup_s, processes)


def _ending(
    spec: RunSpec, bus: Lockstep, own_end: RunEnding, signals: list[int], end_ns: float
) -> tuple[Outcome, str] | None:
    if bus.abort_reason is not None:
        return "failed", bus.abort_reason
    if own_end.outcome:
        return own_end.outcome
    if signals:
        return "interrupted", "Ctrl-C" if signals[0] == signal.SIGINT else signal.Signals(signals[0]).name
    return ("duration", f"{spec.duration:g} s have passed") if bus.now_ns >= end_ns else None
