"""The Maqueen in furnished rooms and in corners: on the bus, on the micro:bit alone, and a naive widest-gap baseline.

Rooms are about 12 m², five minutes each. Corners are of 60 to 120°, and the robot starts facing into them, 3 to 20 cm
from the walls; it has 10 s. Every figure comes from the true track (tests/support/wandering.py). A turn is 15°/s or
more. Coming within 5 mm counts as contact. The baseline is in tests/support/maqueens.py.
"""

import math

import numpy as np

from bridges.sim.floor_plans import furnished_room
from tests.benchmarks.figure import Figure
from tests.support import wandering
from tests.support.maqueens import alone, hosted, naive
from tests.support.simulated import wheel_errors

ROOMS, ROOM_S = 20, 300
CORNERS, CORNER_S = 100, 10
FIRST_SEED = 1000  # the navigator was developed on lower seeds
DRIVERS = {"on the bus": hosted, "micro:bit alone": alone, "naive baseline": naive}


def measure(quick):
    for name, driver in DRIVERS.items():
        for figure in (*in_rooms(driver, 2 if quick else ROOMS), *in_corners(driver, 20 if quick else CORNERS)):
            figure = figure._replace(name=f"{name}: {figure.name}")
            yield figure._replace(at_most=None, at_least=None) if driver is naive else figure


def in_rooms(driver, count):
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        world = furnished_room(seed)
        truth, touched = driver(world, ROOM_S, seed, *wheel_errors(seed))
        swings = wandering.oscillations(truth) * 60 / ROOM_S
        rows.append((swings, not touched, wandering.mean_speed(truth), wandering.visited_share(world, truth)))
    swings, untouched, speeds, shares = np.transpose(rows)
    yield Figure("oscillations a minute", swings.mean(), at_most=0.99, note=f"worst room {swings.max():.1f}")
    yield Figure("rooms with no contact", untouched.sum(), at_least=math.ceil(0.95 * count), note=f"of {count}")
    yield Figure("mean speed", speeds.mean(), "m/s", at_least=0.1, note=f"worst room {speeds.min():.2f}")
    yield Figure("squares visited", 100 * shares.mean(), "%", at_least=50, note=f"worst room {shares.min():.0%}")


def in_corners(driver, count):
    times = []
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        world = wandering.corner(seed)
        truth, touched = driver(world, CORNER_S, seed, *wheel_errors(seed))
        times.append(math.inf if touched else wandering.time_to_get_out(world, truth))
    yield Figure("corners left", np.isfinite(times).sum(), at_least=math.ceil(0.95 * count), note=f"of {count}")
    yield Figure("median time to leave", np.median(times), "s", at_most=2.99, note=f"longest {max(times):.1f} s")
