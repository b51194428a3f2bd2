"""Thirty days in one site, in lockstep and without the idle hours; and a site's saves cut at every step.

`tests/support/household.py` has the day. Memory and start-up time are the peak size and the CPU time of a whole
`up --site --fast` of three seconds, on a copy of the site. A wall's shift is the distance from each of its cells on
day 1 to the nearest wall cell on the last day, for the walls and furniture that never moved.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial import KDTree

from bridges.formats.maps import read_ros_map
from bridges.sim.world import Material
from bridges.sim.worlds import flat
from protocol.geometry import transform_points
from tests.benchmarks.figure import Figure
from tests.support.command import COMMAND, cost_of
from tests.support.cut_saves import cut_every_step
from tests.support.household import MAP_FRAME, Household

SEED = 1


def walls_of(site):
    grid = read_ros_map(site / "map.yaml")
    return transform_points(MAP_FRAME, grid.centres(grid.occupied))


def costs_of(site):
    """Megabytes on the disk, megabytes of memory, and seconds."""
    with TemporaryDirectory() as scratch:
        copy = shutil.copytree(site, Path(scratch, "site"))
        size_mb = sum(path.stat().st_size for path in copy.rglob("*")) / 1e6
        words = "up", "--sim", "flat", "--site", copy, "--fast", "--duration", "3"
        seconds, memory_mb = min(cost_of(*COMMAND, *words, cwd=scratch) for _ in range(3))
    return size_mb, memory_mb, seconds


def measure(quick):
    days = 5 if quick else 30
    with TemporaryDirectory() as scratch:
        home = Household(Path(scratch), SEED)
        home.move_in()
        first_walls = walls_of(home.site)
        for day in range(2, days + 1):
            home.live_a_day(day)
            if day == 3:
                early = costs_of(home.site)
        late, counts = costs_of(home.site), home.counts
        note = "; ".join([f"{counts['reached']} of {counts['reachable']}", *home.failures])
        yield Figure("reachable goals reached", counts["reached"] / counts["reachable"], at_least=0.99, note=note)
        for name in ("false arrivals", "contacts", "zones lost", "poses in the zone"):
            yield Figure(name, counts[name], at_most=0)
        fixed = first_walls[flat().materials_at(first_walls) != Material.FREE]
        shifts = KDTree(walls_of(home.site)).query(fixed)[0]
        note = f"mean {shifts.mean():.3f} m"
        yield Figure("shift of the walls, 99th percentile", np.percentile(shifts, 99).round(4), "m", 0.05, note=note)
        for name, before, after in zip(("size (MB)", "memory (MB)", "start-up (s)"), early, late, strict=True):
            yield Figure(f"{name}: day {days} ÷ day 3", after / before, "×", 1.5, note=f"{after:.1f} and {before:.1f}")
        cuts = cut_every_step(home.site, rounds=1 if quick else 3)
        yield Figure("cut saves after which the site opened with every zone", cuts, at_least=30 if quick else 200)
