"""Random starts in saved maps, with no hint, as the map shows them and with a fifth of the furniture moved.

The robot explores each of ten generated floor plans, and then starts at five random poses in each, alternately with
the run folder and with its map.yaml. A pose is wrong if it is claimed while 0.3 m or 10° off, up to 3 s after the fix.
Last, `map` places a real bag in the map of its building, and its end poses are compared with an exhaustive search's.
"""

import math
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from bridges.formats.maps import read_tum
from bridges.sim.floor_plans import floor_plan
from bridges.sim.worlds import random_start
from protocol.clock import SECOND
from protocol.config.loader import load_settings
from protocol.geometry import IDENTITY, between
from tests.benchmarks.figure import Figure
from tests.support.command import tandemnav
from tests.support.saved_maps import REAL_BAG_ENDS, is_localised, is_near, pose_error
from tests.support.shared import shared
from tests.support.simulated import simulate

PLANS, STARTS = 10, 5
DEADLINE_S, FOLLOW_S = 10, 3
# Not among the plans that the localiser's thresholds were chosen on.
FIRST_PLAN = 1000


class Start(NamedTuple):
    seconds: float  # until it was localised in the right place
    wrong: bool  # it claimed a pose that was not its own, at any time
    contacts: int


def measure(quick):
    plans = range(FIRST_PLAN, FIRST_PLAN + (2 if quick else PLANS))
    starts = {"furniture as mapped": [], "a fifth of the furniture moved": []}
    for plan in plans:
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            with simulate(floor_plan(plan), mission="explore", folder=folder) as mapping:
                mapping.run_mission(1200)
            for moved, results in zip((0.0, 0.2), starts.values(), strict=True):
                world = floor_plan(plan, moved=moved)
                for seed in range(STARTS):
                    saved = folder if seed % 2 else folder / "map.yaml"
                    results.append(_start(world, saved, mapping.start, STARTS * plan + seed))
    for name, results in starts.items():
        found = [each.seconds for each in results if each.seconds <= DEADLINE_S]
        note = f"of {len(results)}; to 0.15 m and 4°, in maps that the robot made"
        yield Figure(f"{name}: localised in 10 s", len(found), at_least=math.floor(0.96 * len(results)), note=note)
        yield Figure(f"{name}: median time", float(np.median(found)), "s", note="with the lidar's spin-up")
        yield Figure(f"{name}: starts with a wrong pose", sum(each.wrong for each in results), at_most=0)
        yield Figure(f"{name}: contacts", sum(each.contacts for each in results), at_most=0)
    yield from _real_bag()


def _real_bag():
    bag, saved = shared("data/bags/tb4_macfirst_floor_take_2"), shared("data/maps/mac_1st_floor_9_23.yaml")
    with TemporaryDirectory() as folder:
        tandemnav("map", bag, "--map", saved, "--out", folder, check=True)
        _, poses = read_tum(Path(folder) / "trajectory.tum")
    for name, index, reference in (("first", 0, REAL_BAG_ENDS[0]), ("last", -1, REAL_BAG_ENDS[1])):
        x, y, theta = between(reference, poses[index])
        yield Figure(f"real bag: {name} position off by", math.hypot(x, y), "m", at_most=0.15)
        yield Figure(f"real bag: {name} heading off by", abs(math.degrees(theta)), "°", at_most=4)


def _start(world, saved_map, world_from_map=IDENTITY, seed=0):
    start = random_start(world, load_settings().body.footprint, np.random.default_rng(seed))
    found_s, wrong = math.inf, False
    with simulate(world, mission="explore", start=start, seed=seed, saved_map=saved_map) as sim:
        while sim.bus.now_ns / SECOND < min(found_s, DEADLINE_S) + FOLLOW_S:
            sim.run(0.1)
            if is_localised(sim):
                error = pose_error(sim, world_from_map)
                found_s = min(found_s, sim.bus.now_ns / SECOND if is_near(error) else math.inf)
                wrong = wrong or not is_near(error, 0.3, 10)
    return Start(found_s, wrong, sim.robot.contacts)
