"""What can happen in a day. Each event is a generator that is given the day and its own random numbers.

It yields the seconds until it goes on, and cleans up in `finally`, since the day's end closes it. While one lasts,
another that `uses` the same thing is left out.
"""

import errno
import math
import os
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

from bridges.sim.walkers import Walker
from bridges.sim.world import Material
from protocol import messages as m
from protocol.footprint import Footprint
from protocol.geometry import compose
from tests.support import injection

EVENTS = {}
NODES = "uart", "sensors", "motor", "pose", "mapper", "planner"
LATE_TOPICS = m.Pose2D, m.SyncedScan, m.GridUpdate, m.MapCorrection, m.PathMessage, m.MotorStatus, m.OrderStatus
CLEAR_OF_ROBOT = 1.0  # m: nobody puts a thing down, or shuts a door, nearer than this
CLEAR_OF_STAIRS = 2.0  # m: nobody steers by hand nearer to their middle than this


def event(uses=None):
    def register(function):
        EVENTS[function.__name__.replace("_", " ")] = function, uses
        return function

    return register


# Orders


@event()
def stop(day, rng):
    owner = rng.choice([None, None, "hall sensor", "script"])
    day.give(m.Stop(owner))
    try:
        yield rng.choice([0.1, 2, 10, 70])
    finally:
        day.give(m.Resume(owner))


@event()
def pause(day, rng):
    day.give(m.Pause())
    try:
        yield rng.choice([0.1, 2, 10, 70])
    finally:
        day.give(rng.choice([m.Unpause(), m.Unpause(), m.Resume(), m.Cancel()]))


@event()
def cancel(day, rng):
    day.give(m.Cancel())
    yield 0


@event()
def another_job(day, rng):
    home = day.home
    places, here = rng.sample(sorted(home.places), 2), home.in_map(day.robot.pose)
    point = home.in_map(home.spot(rng))
    jobs = [m.Goto(*point, rng.uniform(-3, 3)), m.Home(), m.Patrol(tuple(places), wait=1.0), m.Explore(wait=True)]
    day.give(rng.choice([*jobs, m.Follow((here, point)), m.Cover(("rug",))]))
    yield 0


@event(uses="hands")
def exact_move(day, rng):
    if _is_far_from_stairs(day):
        day.give(rng.choice([m.Move(rng.uniform(-0.5, 0.5)), m.Turn(rng.uniform(-3, 3)), m.Drive("backward")]))
        yield 5


@event(uses="hands")
def steering(day, rng):
    keys = m.Teleop(rng.uniform(-1, 1), turn=rng.uniform(-1, 1))
    for _ in range(rng.randrange(5, 40)):
        if _is_far_from_stairs(day):
            day.give(keys)
        yield 0.1


@event()
def save(day, rng):
    day.give(m.Save())
    yield 0


@event()
def right_hint(day, rng):
    x, y = day.home.in_map(day.robot.pose)
    day.give(m.Hint(x + rng.uniform(-0.3, 0.3), y + rng.uniform(-0.3, 0.3)))
    yield 0


@event()
def wrong_hint(day, rng):
    day.give(m.Hint(*day.home.in_map(day.home.spot(rng))))
    yield 0


# Edits


def _for_a_while(day, rng, items):
    day.give(m.EditNotes(add=items))
    try:
        yield rng.uniform(5, 90)
    finally:
        day.give(m.EditNotes(remove=items))


@event()
def zone(day, rng):
    centre = rng.choice([day.home.spot(rng), compose(day.robot.pose, (rng.uniform(0, 1.5), 0, 0))])
    drawn = day.home.zone(f"zone {rng.getrandbits(24):x}", centre, rng.uniform(0.3, 1.2))
    yield from _for_a_while(day, rng, m.MapNotes(zones=(drawn,)))


@event()
def drawn_wall(day, rng):
    if ends := day.home.passage(rng):
        wall = m.Stroke(f"{rng.getrandbits(24):x}", "wall", tuple(map(day.home.in_map, ends)))
        yield from _for_a_while(day, rng, m.MapNotes(strokes=(wall,)))


@event()
def new_place(day, rng):
    place = m.Place(f"spot {rng.randrange(20)}", *day.home.in_map(day.home.spot(rng)))
    day.give(m.EditNotes(m.MapNotes(places=(place,))))
    yield 0


@event()
def room_edit(day, rng):
    name = m.Place(f"room {rng.getrandbits(24):x}", *day.home.in_map(day.home.spot(rng)))
    ends = day.home.passage(rng)
    splits = (tuple(map(day.home.in_map, ends)),) if ends else ()
    yield from _for_a_while(day, rng, m.MapNotes(rooms=m.RoomEdits((name,), splits)))


# The home


@contextmanager
def _placed(day, centre, length, width, material):
    """It takes free floor only, and is left out where the robot is."""
    home, before = day.home, day.home.world.cells.copy()
    if math.dist(centre[:2], day.robot.pose[:2]) > CLEAR_OF_ROBOT + length / 2:
        home.world.turned_box(centre, length, width, material)
        home.world.cells[before != Material.FREE] = before[before != Material.FREE]
    taken = home.world.cells != before
    home.was_solid |= taken
    try:
        yield
    finally:
        home.world.cells[taken] = Material.FREE


def _across_a_passage(day, rng, material):
    if ends := day.home.passage(rng):
        (x0, y0), (x1, y1) = ends
        middle = (x0 + x1) / 2, (y0 + y1) / 2, math.atan2(y1 - y0, x1 - x0)
        with _placed(day, middle, math.dist(*ends), 0.06, material):
            yield rng.uniform(10, 150)


@event()
def shut_door(day, rng):
    yield from _across_a_passage(day, rng, Material.SOLID)


@event()
def glossy_door(day, rng):
    yield from _across_a_passage(day, rng, Material.GLOSSY)


@event()
def shoes_in_a_door(day, rng):
    yield from _across_a_passage(day, rng, Material.LOW)


@event()
def slipper(day, rng):
    with _placed(day, (*day.home.spot(rng), rng.uniform(0, 3)), 0.28, 0.1, Material.LOW):
        yield rng.uniform(60, 250)


@event()
def furniture(day, rng):
    with _placed(day, (*day.home.spot(rng), rng.uniform(0, 3)), rng.uniform(0.4, 1.2), 0.45, Material.SOLID):
        yield rng.uniform(60, 300)


def _walking(day, walker, seconds, next_point):
    """Whenever it has nowhere to go, it makes for the next point, if that is in plain sight."""
    world, body = day.home.world, Footprint(walker.radius)
    if not world.fits(body, (walker.x, walker.y, 0.0)) or walker.gap(day.home.footprint, day.robot.pose) < 0.3:
        return
    day.walkers.append(walker)
    try:
        for second in range(int(seconds)):
            if not walker.route or second % 5 == 0:
                way = np.linspace((walker.x, walker.y), goal := next_point(), 60)
                walker.route = [goal] if (world.materials_at(way) == Material.FREE).all() else walker.route
            yield 1
    finally:
        day.walkers[:] = [other for other in day.walkers if other is not walker]


@event()
def person(day, rng):
    floor = day.home.floor_round(day.home.map_frame, [])
    walker = Walker(*day.home.spot(rng, floor), speed=rng.uniform(0.4, 1.0), route=[])
    yield from _walking(day, walker, rng.uniform(20, 120), lambda: day.home.spot(rng, floor))


@event()
def cat(day, rng):
    def beside_robot():
        return compose(day.robot.pose, (rng.uniform(0, 2), rng.choice((-1, 1)) * rng.uniform(0.5, 0.8), 0))[:2]

    walker = Walker(*beside_robot(), speed=rng.uniform(0.25, 0.45), radius=0.08, route=[])
    yield from _walking(day, walker, rng.uniform(10, 60), beside_robot)


@event(uses="hands")
def carried(day, rng):
    """Through the walls, in a moment, as the lidar of a robot in someone's arms sees nothing that it knows."""
    day.robot.lifted = True
    try:
        yield rng.uniform(1, 4)
    finally:
        day.put_down(rng)


# Devices and the computer


def _fault(name, uses):
    def fails(day, rng):
        if (fault := getattr(injection, name)) in injection.faults_of(day.sim) and day.sim.latest(m.LidarScan):
            (stack := ExitStack()).enter_context(fault(day.sim))
            try:
                yield rng.choice([0.3, 3, 20, 70])
            finally:
                stack.close()

    fails.__name__ = name
    event(uses)(fails)


for _name in ("blind_lidar", "frozen_lidar", "silent_lidar"):
    _fault(_name, "lidar")
for _name in ("silent_board", "rebooting_board"):
    _fault(_name, "board")


@event(uses="bus")
def late_messages(day, rng):
    delays, topic = day.sim.bus.delays, rng.choice(LATE_TOPICS)
    delays.set(topic, 0.02, rng.choice([0.12, 0.12, 0.3]), rng.getrandbits(32))
    try:
        yield rng.uniform(5, 60)
    finally:
        delays.set(topic, 0.0)


@event(uses="supervisor")
def killed_node(day, rng):
    sim, name = day.sim, rng.choice([name for name in NODES if name in day.sim.bus.nodes])
    day.tell(f"{name} is killed")
    sim.bus.kill(name)
    try:
        yield rng.uniform(0.5, 2.0)
    finally:
        sim.restart(name)


@event(uses="supervisor")
def power_cut(day, rng):
    day.reboot(clean=False)
    yield 10


@event(uses="supervisor")
def restart(day, rng):
    day.reboot(clean=True)
    yield 10


@event(uses="supervisor")
def full_disk(day, rng):
    """It refuses every new file. A robot does not start on a full disk, so nothing restarts meanwhile."""
    with mock.patch("os.replace", side_effect=OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))):
        yield rng.uniform(5, 60)
    yield 6  # for what was refused to be written


def _is_far_from_stairs(day):
    return math.dist(day.robot.pose[:2], day.home.stairs) > CLEAR_OF_STAIRS
