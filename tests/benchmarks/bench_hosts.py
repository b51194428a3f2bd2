"""An exploration split over two network namespaces with different clocks, through a 10 s partition.

The cable is cut while the robot drives. Before that, a second `join` tries a key of its own.
"""

import tempfile
from pathlib import Path

from bridges.sim.floor_plans import floor_plan
from tests.benchmarks.figure import Figure
from tests.support.hosts import admits_a_stranger, partition, split_exploration
from tests.support.live import save_world
from tests.support.simulated import score


def measure(quick):
    with tempfile.TemporaryDirectory() as scratch:
        world = save_world(floor_plan(1, area=30 if quick else 60), Path(scratch))
        with split_exploration(Path(scratch), world) as (hosts, robot, laptop):
            admitted = admits_a_stranger(hosts, robot, Path(scratch))
            stood_s = partition(hosts, robot, seconds=10)
            finished = (robot.finish(900), laptop.finish()) == (0, 0) and robot.summary["outcome"] == "done"
        figures = score(robot.folder, world=world)
        mapped = laptop.summary["processes"]["mapper"]["facts"]["scans"]
        sent = robot.summary["processes"]["pose"]["handlers"]["scan"]["calls"]
    yield Figure("missions finished", finished, at_least=1)
    yield Figure("peers admitted without the key", admitted, at_most=0)
    yield Figure("contacts", figures["contacts"] + figures["touched"], at_most=0)
    yield Figure("coverage", figures["coverage"], at_least=0.98)
    yield Figure("cut to a zero velocity", stood_s, "s")
    yield Figure("scans that reached the mapper", 100 * mapped / sent, "%", note=f"{mapped} of {sent}")
