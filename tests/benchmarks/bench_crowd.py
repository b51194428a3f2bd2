"""An hour of errands among six walkers and a cat, and what is left of it in the site on the next day.

The cat keeps the robot company: every few seconds it makes for a point beside it and ahead. The second body has
bumpers, and its walkers and its cat walk into it. Floor is closed if the robot could stand on it, or get to it, but
for a saved mark. On the next day nobody is about.
"""

import itertools
import math
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import ndimage

from bridges.formats.maps import load_notes
from bridges.sim.walkers import Walker
from bridges.sim.world import Material
from bridges.sim.worlds import flat
from protocol import messages as m
from protocol.footprint import Footprint
from protocol.geometry import compose, transform_points
from protocol.marks import marks_in
from tests.benchmarks.figure import Figure
from tests.support.campaign import ROUND_SENSORS
from tests.support.household import ERRAND_S, LOCALISE_S, MAP_FRAME, PLACES, RADIUS_M, Household
from tests.support.saved_maps import is_localised
from tests.support.simulated import simulate

BODIES = {"plain": (), "bumpers": ("base.driver=open-link", *ROUND_SENSORS)}
CAT_TURNS_S = 4


def lead_the_cat(cat, robot, rng):
    x, y, _ = compose(robot.pose, (rng.uniform(0.5, 2.0), rng.choice((-1, 1)) * rng.uniform(0.35, 0.7), 0))
    way = np.linspace((cat.x, cat.y), (x, y), 40)
    is_clear = all(robot.world.fits(Footprint(cat.radius), (*point, 0.0)) for point in way)
    cat.route, cat.speed = [(x, y)] if is_clear else None, rng.uniform(0.3, 0.45)


def errands(site, overrides, seconds, seed):
    """Returns the last status of each errand, and the ids of the marks that were made on the way."""
    rng, yields = np.random.default_rng(seed), not overrides
    crowd = "sim.walkers=6", f"sim.walkers_yield={str(yields).lower()}"
    with simulate(flat(), "sim", *overrides, *crowd, site=site, seed=seed, watch=[m.MapNotes]) as sim:
        cat = Walker(*PLACES["sofa"], radius=0.08, yields=yields)
        sim.robot.walkers.append(cat)
        sim.run(LOCALISE_S, lambda: is_localised(sim))
        ends, answer = [], None
        for turn in range(int(seconds / CAT_TURNS_S)):
            if answer is None or answer.status.state is not m.OrderState.ACCEPTED:
                ends += [answer.status] if answer else []
                answer = sim.bus.give(m.Order(f"errand-{turn}", m.Visit(str(rng.choice(list(PLACES))))))
            lead_the_cat(cat, sim.robot, rng)
            sim.run(CAT_TURNS_S)
        return ends, {mark.id for notes in sim.seen[m.MapNotes] for mark in notes.marks}


def closed_floor(marks):
    """Square metres."""
    world = flat()
    is_free, areas = world.cells == Material.FREE, []
    points = [transform_points(MAP_FRAME, np.linspace(*pair, 50)) for it in marks for pair in _pairs(it)]
    for marked in ([], points):
        for x, y in itertools.chain(*marked):
            is_free[int((y - world.origin[1]) / world.resolution), int((x - world.origin[0]) / world.resolution)] = 0
        parts = ndimage.label(ndimage.distance_transform_edt(is_free) * world.resolution > RADIUS_M)[0]
        areas.append(np.bincount(parts[parts > 0]).max() * world.resolution**2)
    return areas[0] - areas[1]


def _pairs(mark):
    return [mark.points] if mark.cause == "pane" else [(point, point) for point in mark.points]


def measure(quick):
    for seed, (name, overrides) in enumerate(BODIES.items(), 1):
        with TemporaryDirectory() as scratch:
            home = Household(Path(scratch), seed)
            home.move_in()
            ends, made = errands(home.site, overrides, 600 if quick else 3600, seed)
            failures = [end.detail for end in ends if end.state is not m.OrderState.DONE]
            yield Figure(f"{name}: errands done", len(ends) - len(failures), note=f"failed: {failures}")
            left = marks_in(load_notes(home.site))
            yield Figure(f"{name}: marks saved", len(left), note=f"of {len(made)} made: {[it.id for it in left]}")
            yield Figure(f"{name}: floor that they close", closed_floor(left), "m²", at_most=0)
            with simulate(flat(), "sim", *overrides, site=home.site, seed=seed) as sim:
                sim.run(LOCALISE_S, lambda: is_localised(sim))
                reached = sum(
                    sim.order(m.Visit(place), ERRAND_S).state is m.OrderState.DONE
                    and math.dist(sim.robot.pose[:2], at) < 0.25
                    for place, at in PLACES.items()
                )
            yield Figure(f"{name}: places reached on the next day", reached, at_least=len(PLACES))
