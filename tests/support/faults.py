"""Kills and freezes the processes of a live exploration at random."""

import os
import signal
import time
from contextlib import suppress
from dataclasses import dataclass, field

from procs.nodes.mapper.journal import Keyframe, read_entries
from protocol import messages as m
from protocol.clock import SECOND, now_ns
from protocol.state import read_journal
from tests.support.live import PATIENCE_S

# What shows that a process works again. The others have only their heartbeat.
WORK = {
    "sim": m.LidarScan,
    "sensors": m.LidarScan,
    "uart": m.AppliedVelocity,
    "pose": m.Pose2D,
    "mapper": m.MapCorrection,
    "planner": m.MissionStatus,
    "motor": m.Velocity,
}
DOUBLE_HIT_SHARE = 0.2
MISSION_S = 1200


@dataclass
class Damage:
    hits: list[tuple[str, signal.Signals]] = field(default_factory=list)
    recoveries: list[tuple[str, float]] = field(default_factory=list)  # seconds from each kill to work
    lost_keyframes: int = 0


def harass(run, rng, most_hits, pause_s):
    """Hits until the mission ends or `most_hits` are dealt, and waits for the end. Every child is hit in turn."""
    damage, targets, journals = Damage(), [], []
    children = sorted(set(run.processes()) - {"supervisor"})
    run.next_message(m.Velocity, lambda velocity: velocity.forward)
    while len(damage.hits) < most_hits and run.processes().get("supervisor", {}).get("state") == "running":
        targets = targets or rng.sample(children, len(children))
        count = min(1 + (rng.random() < DOUBLE_HIT_SHARE), len(targets), most_hits - len(damage.hits))
        journals.append(read_journal(run.folder, "mapper"))
        _strike(run, {targets.pop(): rng.choice([signal.SIGKILL, signal.SIGSTOP]) for _ in range(count)}, damage)
        time.sleep(rng.uniform(0, 2 * pause_s))
    run.finish(MISSION_S)
    final = read_journal(run.folder, "mapper")
    overwritten = {entry for journal in journals for entry in journal} - set(final)
    forgotten = _keyframes(final) - run.summary["processes"]["mapper"]["facts"]["keyframes"]
    damage.lost_keyframes = _keyframes(overwritten) + max(0, forgotten)
    return damage


def _keyframes(entries):
    return sum(isinstance(record, Keyframe) for record in read_entries(entries, "journal"))


def _strike(run, signals, damage):
    """Returns when all who were hit work again, or the run is over."""
    processes, pids = run.processes(), {}
    with run.robot.subscribe(m.Heartbeat, *WORK.values()) as subscriber:
        for name, number in signals.items():
            with suppress(ProcessLookupError, KeyError, TypeError):  # the mission may be ending
                os.kill(processes[name]["pid"], number)
                pids[name] = processes[name]["pid"]
                damage.hits.append((name, number))
        hit_ns, back_ns = now_ns(), {}
        while pids and (processes := run.processes()).get("supervisor", {}).get("state") == "running":
            assert now_ns() - hit_ns < PATIENCE_S * SECOND, f"{list(pids)} did not come back\n{run.output}"
            time.sleep(0.05)
            for name, pid in pids.items():
                if processes[name]["pid"] != pid and processes[name]["state"] == "running":
                    back_ns.setdefault(name, now_ns())
            for _, envelope in subscriber.drain():
                for name in [name for name in pids if envelope.time_ns > back_ns.get(name, now_ns())]:
                    if type(envelope.body) is WORK[name] if name in WORK else envelope.sender == name:
                        del pids[name]
                        if signals[name] == signal.SIGKILL:
                            damage.recoveries.append((name, (envelope.time_ns - hit_ns) / SECOND))
