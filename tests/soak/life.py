"""What a seed draws: a robot, a home, and the events of each day."""

import random
from typing import NamedTuple

from protocol.config.loader import load_settings
from tests.soak.events import EVENTS
from tests.support.campaign import robots
from tests.support.shared import SHARED
from tests.support.simulated import wheel_errors

DAYS, DAY_S = 3, 300  # a day's troubles lie within so many seconds
EVENT_GAPS_S = 8, 20, 45  # mean times between events, of which a life has one
KIND_SHARES = 0.15, 0.3, 0.6  # of all kinds of event, that a life may meet: with few, rare pairs meet more often
REAL_HOMES = 100


class Event(NamedTuple):
    """Its details come from its own seed, so it stays the same when others are left out."""

    at_s: float
    kind: str
    seed: int


class Life(NamedTuple):
    """`home` is the seed of a generated plan, or the path of a ROS map."""

    seed: int
    robot_name: str
    robot: tuple[str, ...]
    home: int | str
    days: tuple[tuple[Event, ...], ...]


def bodies():
    """The robots that can map a home: they have a lidar, and can back out of a corner."""
    settings = {name: load_settings(robot[0], robot[1:]) for name, robot in robots().items()}
    return {name: robots()[name] for name, it in settings.items() if it.lidar.model != "none" and it.body.can_reverse}


def draw_life(seed, real_homes=True):
    rng = random.Random(f"life {seed}")
    name, robot = rng.choice(sorted(bodies().items()))
    robot = *robot, *wheel_errors(seed), f"sim.motor_lag={rng.uniform(0.06, 0.14):.3f}"
    robot += (f"sim.dead_speed={rng.uniform(0.01, 0.04):.3f}",)

    # Real homes have doors of 0.78 m, which leave a car no room to turn into.
    real, wants_real = SHARED / f"data/homes/home_{rng.randrange(REAL_HOMES)}.yaml", rng.random() < 0.5
    is_car = load_settings(robot[0], robot[1:]).body.chassis == "ackermann"
    home = str(real) if real_homes and wants_real and real.exists() and not is_car else seed

    # Each kind has its own draw, so a new kind changes only the lives that have it.
    share, gap_s = rng.choice(KIND_SHARES), rng.choice(EVENT_GAPS_S)
    kinds = [kind for kind in EVENTS if random.Random(f"{seed} {kind}").random() < share]
    days = tuple(_draw_day(random.Random(f"day {seed} {day}"), kinds, gap_s) for day in range(DAYS))
    return Life(seed, name, robot, home, days)


def _draw_day(rng, kinds, gap_s):
    events, at_s = [], 0.0
    while kinds and (at_s := at_s + rng.expovariate(1 / gap_s)) < DAY_S:
        events.append(Event(round(at_s, 1), rng.choice(kinds), rng.getrandbits(32)))
    return tuple(events)
