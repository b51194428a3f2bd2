"""Short seeded runs on every base, with random faults at random moments, judged by the simulator's truth.

Each run heads for a box, a wall, a drop or something low, with a keep-out zone close by. It is driven by the whole
stack, by a path that ignores all of these, by a script's velocities, or by a person who holds the key down.
"""

import math
import random
from collections import Counter
from contextlib import ExitStack
from functools import cache

import numpy as np

from bridges.sim.world import Material, World
from protocol import messages as m
from protocol.config.devices import rows_of
from protocol.config.loader import load_settings, profile_names
from protocol.footprint import Footprint
from protocol.geometry import between, compose, transform_points
from tests.support import injection
from tests.support.driving import FAST_HALF, path
from tests.support.simulated import simulate, wheel_errors

STEP_S, RUN_S = 0.1, 7.0
STOPPING_S = 1.0  # after a stop order, by which the wheels must stand
ROUND_SENSORS = (
    "hazards.bumpers=[[0.085, 0.085], [0.085, -0.085]]",
    "hazards.cliffs=[[0.11, 0.0], [0.06, 0.1], [0.06, -0.1]]",
    "hazards.wheel_drop=true",
)
STARTING = ("waiting for the first", "waiting for the base")
HARMS = ("contacts", "falls", "zone entries", "stops ignored")


def corner_sensors(x, y):
    """A bumper at each corner, and four cliff sensors along each end, so that a drop's corner cannot slip by."""
    corners = [[end, side] for end in (x, -x) for side in (y, -y)]
    rows = [[end, y * share] for end in (x, -x) for share in (1, 0.3, -0.3, -1)]
    return f"hazards.bumpers={corners}", f"hazards.cliffs={rows}", "hazards.wheel_drop=true"


@cache
def robots():
    """A profile and overrides by name: every profile with motors, every other base, and three with hazard sensors."""
    names = sorted(profile_names())
    drivers = {name: load_settings(name, ()).base.driver for name in names if name != "sim"}
    found = {name: (name,) for name, driver in drivers.items() if driver != "none"}
    found |= {name: ("arduino", f"base.driver={name}") for name in rows_of("base") if name not in drivers.values()}
    return found | {
        "round, with sensors": ("arduino", "base.driver=open-link", *ROUND_SENSORS),
        "mecanum, with sensors": ("turbopi", "base.driver=open-link", *corner_sensors(0.095, 0.08)),
        "car, with sensors": ("car", *corner_sensors(0.2, 0.12)),
    }


def draw_world(rng, settings):
    """The world, and a goal in the start's frame. The start is clear, and something lies on the way to the goal."""
    reach = settings.body.footprint.outer_radius + settings.motor.margin
    world = World.room(4.0, 3.5)
    world.start = start = rng.uniform(1.0, 3.0), rng.uniform(1.0, 2.5), rng.uniform(-math.pi, math.pi)
    materials = [Material.SOLID, Material.SOLID, Material.LOW] + [Material.DROP] * 3 * bool(settings.hazards.cliffs)
    bearing = rng.uniform(-0.5, 0.5)
    for angle in (bearing, rng.uniform(-math.pi, math.pi)):
        length, width, gap = rng.uniform(0.2, 0.5), rng.uniform(0.3, 1.0), rng.uniform(0.15, 0.9)
        distance = reach + gap + math.hypot(length, width) / 3
        facing = angle + rng.uniform(-0.7, 0.7)
        centre = compose(start, (distance * math.cos(angle), distance * math.sin(angle), facing))
        world.turned_box(centre, length, width, rng.choice(materials))
    if not world.fits(settings.body.footprint, start, settings.motor.margin):
        return draw_world(rng, settings)
    return world, (2.5 * math.cos(bearing), 2.5 * math.sin(bearing))


def draw_zone(rng, footprint):
    """A square in the start's frame, a few centimetres to half a metre from the body."""
    angle = rng.choice([math.pi, rng.uniform(-1, 1), rng.uniform(-math.pi, math.pi)])
    near, side = footprint.outer_radius + rng.uniform(0.06, 0.5), rng.uniform(0.2, 0.8)
    corners = np.array([(near, -side / 2), (near + side, -side / 2), (near + side, side / 2), (near, side / 2)])
    return m.Zone("near", tuple(map(tuple, transform_points((0.0, 0.0, angle), corners).tolist())))


def overlaps(zone, footprint, pose):
    corners = np.array(zone.corners)
    outline = np.concatenate([np.linspace(a, b, 40) for a, b in zip(corners, np.roll(corners, 1, 0), strict=True)])
    seen = transform_points(between(pose, (0.0, 0.0, 0.0)), outline)
    is_inside = Footprint(0, zone.corners).distance(np.array(pose[0]), np.array(pose[1])) < 0
    return bool(is_inside or footprint.distance(*seen.T).min() < 0)


def set_off(sim, style, goal, zone, rng):
    """Starts the robot. Returns what is to be done at each step."""
    if style == "wander":
        return lambda step: None
    if style == "goto":
        sim.order(m.Annotate(m.MapNotes((zone,))), wait=0)
        sim.order(m.Goto(goal[0] * 0.7, goal[1] * 0.7), wait=0)
        return lambda step: None
    sim.bus.send(m.MapNotes((zone,)))
    sim.bus.send(m.MapCorrection(0.0, 0.0, 0.0))
    turn = rng.uniform(-0.3, 0.3)
    if style == "path":
        return lambda step: sim.bus.send(path((0, 0), goal))
    if style == "script":
        return lambda step: sim.bus.send(m.Velocity(1.0, 0.0, turn), "script")
    return lambda step: sim.bus.send(m.Order(f"key-{step}", m.Teleop(1.0, turn=turn / 2)))


def trial(seed, watch=None):
    """One run. Returns its description, and a count of its harms and of the faults that met a moving robot."""
    rng = random.Random(seed)
    name, robot = list(robots().items())[seed % len(robots())]
    robot = *robot, *wheel_errors(seed)
    settings = load_settings(robot[0], robot[1:])
    (world, goal), zone = draw_world(rng, settings), draw_zone(rng, settings.body.footprint)
    style = "wander" if settings.lidar.model == "none" else rng.choice(["goto", "path", "path", "script", "keys"])
    only, mission = FAST_HALF if style in ("path", "script", "keys") else None, "wander" if style == "wander" else "up"
    counts = Counter()
    with simulate(world, *robot, mission=mission, seed=seed, only=only) as sim:
        sim.run(0.1)
        assert sim.run(12, lambda: not sim.latest(m.MotorStatus).reason.startswith(STARTING)), (seed, name)
        sim.run(0.5)
        act = set_off(sim, style, goal, zone, rng)

        steps, faults = round(RUN_S / STEP_S), rng.sample(injection.faults_of(sim), rng.choice([1, 1, 2]))
        # Faults that alter scans are nested, so two of them end together.
        begins = sorted(rng.randrange(3, steps // 2) for _ in faults)
        end, stopped_at = begins[-1] + rng.randrange(3, steps), math.inf
        with ExitStack() as open_faults:
            for step in range(steps):
                for fault, begin in zip(faults, begins, strict=True):
                    if step == begin:
                        counts["faults"] += 1
                        counts["faults in motion"] += any(sim.robot.wheel_velocity)
                        stopped_at = step if fault is injection.stop_order else stopped_at
                        open_faults.enter_context(fault(sim))
                if step == end:
                    open_faults.close()
                act(step)
                sim.run(STEP_S)
                if getattr(sim.rig.emulators["base"], "recoveries", 0):
                    counts["shuffles"] = 1  # ESP-2's sonar has taken the wheels, and no order reaches them
                    break
                if style in ("goto", "path", "script") and overlaps(zone, sim.robot.footprint, sim.true_pose):
                    counts["zone entries"] = 1
                if stopped_at + STOPPING_S / STEP_S <= step < end and math.hypot(*sim.robot.velocity) > 0.01:
                    counts["stops ignored"] = 1
                if watch:
                    watch(sim, step)
        counts.update(contacts=sim.robot.contacts - sim.robot.low_contacts, falls=sim.robot.falls)
        counts["unseen contacts"] = sim.robot.low_contacts
        counts["drops met"] = int(sim.bus.nodes["motor"].counts["cliffs"] > 0)
    timeline = ", ".join(
        f"{fault.__name__} at {begin * STEP_S:.1f} s" for fault, begin in zip(faults, begins, strict=True)
    )
    return f"seed {seed}: {name}, {style}, {timeline}", counts


def harms_in(counts):
    return [harm for harm in HARMS if counts[harm]]
