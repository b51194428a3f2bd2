"""A robot that lives in one site, day after day, while doors open and shut and furniture moves."""

import itertools
import math
import shutil
from collections import Counter

import numpy as np
from scipy import ndimage

from bridges.formats.maps import load_notes
from bridges.sim.world import Material, World
from bridges.sim.worlds import flat
from protocol import messages as m
from protocol.geometry import between
from tests.support.saved_maps import is_localised
from tests.support.simulated import simulate

# All in the world's frame. The site's map begins at the flat's own start.
MAP_FRAME = flat().start
DOORS = (5.2, 2.6, 6.0, 2.7), (5.3, 3.9, 6.1, 4.0), (7.4, 3.9, 8.2, 4.0)
PLACES = {
    "sofa": (1.2, 3.3),
    "window": (3.3, 1.0),
    "kitchen": (3.4, 5.2),
    "hall": (7.0, 3.3),
    "bedroom": (6.3, 1.4),
    "study": (5.6, 4.9),
    "bathroom": (7.6, 5.2),
}
STAIRS = 7.6, 1.6, 9.0, 2.6
SHUT_SHARE, MOVABLES, ERRANDS = 0.25, 4, 3
RADIUS_M, SPARE_M = 0.12, 0.13  # a goal is reachable if there is a way with this much to spare on each side
ERRAND_S, LOCALISE_S = 240, 120


def in_map(x, y):
    return between(MAP_FRAME, (x, y, 0.0))[:2]


def distance_to_stairs(x, y):
    x0, y0, x1, y1 = STAIRS
    return math.hypot(max(x0 - x, 0, x - x1), max(y0 - y, 0, y - y1))


class Household:
    """`counts` has the goals that were `reachable` and `reached`, and what went wrong. `failures` says which."""

    def __init__(self, folder, seed):
        self.site, self._copy = folder / "site", folder / "as the power cut left it"
        self.counts, self.failures = Counter(), []
        self._rng, self._seeds = np.random.default_rng(seed), itertools.count(1000 * seed)
        x0, y0, x1, y1 = STAIRS
        self._zone = m.Zone("stairs", tuple(in_map(*corner) for corner in ((x0, y0), (x1, y0), (x1, y1), (x0, y1))))

    def move_in(self):
        places = tuple(m.Place(name, *in_map(*at)) for name, at in PLACES.items())
        with simulate(flat(), mission="explore", site=self.site, seed=next(self._seeds)) as sim:
            sim.run(1)
            assert sim.order(m.Annotate(m.MapNotes((self._zone,), places))).state is m.OrderState.DONE
            assert sim.run_mission(600).state is m.MissionState.DONE
            self.counts["contacts"] += sim.robot.contacts

    def live_a_day(self, day):
        """A start somewhere new, some errands, a restart or a power cut in the middle of one, and the rest."""
        world = self._todays_world()
        floor = self._floor_of(world)
        cells = np.argwhere(floor == np.bincount(floor[floor > 0]).argmax())
        row, column = cells[self._rng.integers(len(cells))]
        start = *((np.array([column, row]) + 0.5) * world.resolution + world.origin[:2]), self._rng.uniform(-3, 3)
        errands = list(self._rng.choice(list(PLACES), ERRANDS, replace=False))
        interrupted, is_power_cut = self._rng.integers(ERRANDS), self._rng.random() < 0.5

        with simulate(world, start=start, site=self.site, seed=next(self._seeds)) as sim:
            self._do(sim, day, errands[:interrupted], floor[row, column] == floor)
            sim.order(m.Visit(errands[interrupted]), wait=self._rng.uniform(0.5, 12))
            self.counts["contacts"] += sim.robot.contacts
            shutil.copytree(self.site, self._copy)
            start = sim.robot.pose
        shutil.rmtree(self.site if is_power_cut else self._copy)
        if is_power_cut:
            self._copy.rename(self.site)
        with simulate(world, start=start, site=self.site, seed=next(self._seeds)) as sim:
            self._do(sim, day, errands[interrupted:], floor[row, column] == floor)
            self.counts["contacts"] += sim.robot.contacts
        self.counts["zones lost"] += load_notes(self.site).zones != (self._zone,)

    def _do(self, sim, day, errands, reachable_floor):
        def watch(_, envelope):
            if isinstance(envelope.body, m.Pose2D):
                self.counts["poses in the zone"] += distance_to_stairs(*sim.robot.pose[:2]) < RADIUS_M

        sim.bus.on_frame.append(watch)
        sim.run(LOCALISE_S, lambda: is_localised(sim))
        for place in errands:
            answer = sim.order(m.Visit(place), wait=ERRAND_S)
            column, row = ((np.array(PLACES[place]) - sim.world.origin[:2]) / sim.world.resolution).astype(int)
            is_there = math.dist(sim.robot.pose[:2], PLACES[place]) < 0.25
            arrived = answer.state is m.OrderState.DONE
            self.counts["false arrivals"] += arrived and not is_there
            if reachable_floor[row, column]:
                self.counts["reachable"] += 1
                self.counts["reached"] += arrived and is_there
            if (reachable_floor[row, column] or arrived) and not (arrived and is_there):
                self.failures.append(f"day {day}, {place}: {answer.state} {answer.detail}")

    def _todays_world(self):
        world = flat()
        for door in DOORS:
            world.box(*door, Material.SOLID if self._rng.random() < SHUT_SHARE else Material.FREE)
        for _ in range(MOVABLES):
            while True:
                x, y = self._rng.uniform((0, 0), (9, 6.5))
                if min(math.dist((x, y), place) for place in PLACES.values()) > 0.8:
                    break
            world.turned_box((x, y, self._rng.uniform(0, math.pi)), *self._rng.uniform(0.3, 0.7, 2))
        return world

    def _floor_of(self, world):
        """Labels the parts of the floor within which the robot can get about."""
        closed = World(world.cells.copy(), world.resolution, world.origin).box(*STAIRS)
        room = (ndimage.distance_transform_edt(closed.cells == Material.FREE) - 0.5) * world.resolution
        return ndimage.label(room >= RADIUS_M + SPARE_M)[0]
