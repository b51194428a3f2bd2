"""The mapper in old age: what it writes parked and on endless patrol, and `save` after a week. Also walls' thickness.

The mapper runs alone, as on a robot, on scripted scans of the default lidar in a 6 × 5 m room with their true poses.
One lap's scans are sent over and over. For the week, 6 million poses go straight into its trajectory after the patrol,
since that is all that further laps would add to. Memory is what Python and numpy allocate during `save`.
"""

import itertools
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace

from procs.nodes.mapper.journal import Anchor
from procs.nodes.mapper.node import TRACK_EVERY, build
from protocol.clock import SECOND
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.messages import Order, Pose2D, Save, SyncedScan
from protocol.node import CompactJournal, JournalEntry, MapSnapshot
from tests.benchmarks.figure import Figure
from tests.support.courses import Course, record
from tests.support.mapping import furnished, surface_of
from tests.support.walls import THICKNESS, round_both_walls, thickness_and_holes, two_walls

HOUR, WEEK = 36_000, 7 * 24 * 36_000  # scans
SCANS_AN_ANCHOR = 12


class Aged:
    """A mapper in a site, with the bytes that it has `written` and the present `size` of its journal."""

    def __init__(self, folder, course):
        self.node = build(RunSpec("up", load_settings("sim", ()), str(folder), site="unused"))
        self.scans = itertools.cycle([(pose, scan) for pose, [*_, scan] in record(furnished(), course)])
        self.index = self.written = self.size = 0
        self._store(self.node.start(0))

    def next_scan(self):
        pose, scan = next(self.scans)
        self.index += 1
        return SyncedScan(replace(scan, time_ns=self.now_ns), Pose2D(self.now_ns, *pose), self.index - 1, 1, 1)

    @property
    def now_ns(self):
        return self.index * SECOND // 10

    def run(self, scans):
        """Returns the bytes written meanwhile, and the journal's largest size."""
        before, largest = self.written, 0
        for _ in range(scans):
            self.node.on_message(self.next_scan(), self.now_ns)
            while self.node.busy:
                self._store(self.node.work(self.now_ns))
            largest = max(largest, self.size)
        return self.written - before, largest

    def _store(self, outputs):
        for output in outputs:
            match output:
                case JournalEntry():
                    self.size, self.written = self.size + len(output.data), self.written + len(output.data)
                case CompactJournal():
                    self.size = sum(map(len, output.entries))
                    self.written += self.size
                case MapSnapshot():
                    self.written += sum(map(len, [*output.journal, *output.files.values()]))


def measure(quick):
    yield from _walls(2 if quick else 12)
    hour = HOUR // 4 if quick else HOUR
    with TemporaryDirectory() as folder:
        parked = Aged(Path(folder), Course(1.5, 1.5).wait(30))
        parked.run(3000)
        yield Figure(
            "parked, lidar turning: written in an hour", parked.run(hour)[0] * HOUR / hour / 1e6, "MB", at_most=1
        )
        lap = Course(1.5, 1.5).through((4.5, 1.5), (4.5, 3.7), (1.5, 3.7), (1.5, 1.5)).turn(np.pi / 2)
        patrol = Aged(Path(folder), lap)
        hours = [patrol.run(hour) for _ in range(6)]
    note = f"{hours[2][1] / 1e6:.1f} MB and {hours[5][1] / 1e6:.1f} MB at most"
    yield Figure("patrol: written in the last hour", hours[5][0] * HOUR / hour / 1e6, "MB", at_most=25)
    if not quick:
        yield Figure("patrol: journal in hour 6 ÷ hour 3", hours[5][1] / hours[2][1], "×", at_most=1.2, note=note)
    _age(patrol, WEEK // 20 if quick else WEEK)
    started = time.process_time()
    patrol.node.on_message(Order("timed", Save()), patrol.now_ns)
    yield Figure("after a week: CPU time of save", time.process_time() - started, "s", at_most=2)
    tracemalloc.start()
    patrol.node.on_message(Order("weighed", Save()), patrol.now_ns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Figure("after a week: extra memory of save", peak / 1e6, "MB", at_most=50)


def _age(robot, scans):
    keyframes = robot.node._mapping.keyframes
    lap, trajectory = [robot.next_scan() for _ in range(TRACK_EVERY)], keyframes.trajectory
    for number, synced in zip(range(len(trajectory), len(trajectory) + scans), itertools.cycle(lap)):
        trajectory.add(synced, (0.0, 0.0, 0.0))
        if number % SCANS_AN_ANCHOR == 0:
            pose = synced.pose.transform
            trajectory.apply(Anchor(number, 0, pose, keyframes.anchor.covariance, pose, 1, synced.slack))
        if number % TRACK_EVERY == 0:
            trajectory.take_track()


def _walls(count):
    rng = np.random.default_rng(0)
    runs = [
        round_both_walls(*rng.uniform(1, 1.05, 2), rng.uniform(0, 1.57) * (seed % 2), seed) for seed in range(count)
    ]
    thickness, holes = np.mean([thickness_and_holes(run) for run in runs], axis=0)
    yield Figure("a 10 cm wall: cells too thick", (thickness - THICKNESS) / 0.05, at_most=1)
    yield Figure("a 10 cm wall: share with a hole", holes, at_most=0.001)
    yield Figure("walls: least recall", min(run.mapped_share(surface_of(two_walls())) for run in runs), at_least=0.99)
