"""Logs made to order: a lidar of any kind is carried along a scripted course through a simulated world."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from bridges.sim.kernels import cast_rays
from bridges.sim.world import Material, World
from protocol.clock import to_ns
from protocol.geometry import IDENTITY, between, compose, wrap
from protocol.messages import LidarScan, WheelState


class Course:
    """Rows of time, x, y and unwrapped heading in the world, with steady motion between them."""

    def __init__(self, x, y, heading=0.0, speed=0.4, turn_rate=1.0):
        self.rows, self.speed, self.turn_rate = [(0.0, x, y, heading)], speed, turn_rate
        self.wait(0.6)

    def wait(self, seconds):
        return self._add(seconds, *self.rows[-1][1:])

    def turn(self, angle, rate=None):
        _, x, y, heading = self.rows[-1]
        return self._add(abs(angle) / (rate or self.turn_rate), x, y, heading + angle)

    def through(self, *points):
        for x, y in points:
            _, at_x, at_y, heading = self.rows[-1]
            self.turn(wrap(math.atan2(y - at_y, x - at_x) - heading))
            self._add(math.hypot(x - at_x, y - at_y) / self.speed, x, y, self.rows[-1][3])
        return self

    def at(self, seconds):
        times, *columns = np.array(self.rows).T
        return np.column_stack([np.interp(seconds, times, column) for column in columns])

    def _add(self, seconds, *pose):
        self.rows.append((self.rows[-1][0] + max(seconds, 1e-6), *pose))
        return self


@dataclass
class Scanner:
    """As the default robot's. `sweep` is 1 for counter-clockwise, -1 for clockwise, and 0 for all beams at once."""

    beams: int | tuple = 500  # several counts are taken in turn
    view: float = math.tau
    hz: float = 10.0
    range_max: float = 12.0
    noise: float = 0.015
    silent_share: float = 0.1
    sweep: int = -1


OLD_SICK = Scanner(180, math.pi, 2.5, 50.0, 0.01, 0.0, 0)


def record(world, course, scanner=None, wheels=True, seed=0):
    """Yields the true pose in the start's frame, and the readings, for each scan. The world may change meanwhile."""
    scanner, rng = scanner or Scanner(), np.random.default_rng(seed)
    times = np.arange(0.5, course.rows[-1][0], 1 / scanner.hz)
    history = np.array(course.rows)
    history[:, 1:3] = (history[:, 1:3] - world.origin[:2]) / world.resolution
    start, odometry, counts = course.rows[0][1:], IDENTITY, np.atleast_1d(scanner.beams)
    last, halfway = start, course.at(times - 0.5 / scanner.hz).tolist()
    for index, (time, pose) in enumerate(zip(times.tolist(), course.at(times).tolist(), strict=True)):
        readings = []
        for ago, passed in ((0.5 / scanner.hz, halfway[index]), (0.0, pose)) if wheels else ():
            odometry, last = compose(odometry, _as_counted(between(last, passed), rng)), passed
            readings.append(WheelState(to_ns(time - ago), *odometry))
        yield between(start, pose), [*readings, _scan(world, history, scanner, counts[index % len(counts)], time, rng)]


def _as_counted(step, rng):
    x, y, turn = step
    return x * rng.normal(1.02, 0.02), y, turn * rng.normal(0.97, 0.02) + x * rng.normal(0.025, 0.05)


def _scan(world, history, scanner, beams, time, rng):
    share = np.arange(beams) / beams
    angles = (share - 0.5) * scanner.view * (scanner.sweep or 1)
    offsets = (share - share[-1]) * scanner.view / math.tau / scanner.hz * abs(scanner.sweep)
    ranges, reach = np.empty(beams), scanner.range_max / world.resolution
    later = np.searchsorted(history[:, 0], time)
    recent = history[max(0, later - 8) : later + 1]
    cast_rays(world.cells, np.empty((0, 3)), recent, angles, time + offsets, 0, 0, reach, int(Material.SOLID), ranges)
    ranges = ranges * world.resolution + rng.normal(0, scanner.noise, beams)
    ranges[rng.random(beams) < scanner.silent_share] = np.inf
    angles, ranges, offsets = (array.astype(np.float32) for array in (angles, ranges, offsets))
    return LidarScan(to_ns(time), angles, ranges, np.full(beams, 255, np.uint8), offsets, scanner.range_max)


def corridors(route, seed=0, width=2.4, spacing=6.0):
    """Corridors along a route of level and upright legs, with shallow doorways about `spacing` apart in each wall."""
    world, rng = World.room(*np.max(route, axis=0) + 5), np.random.default_rng(seed)
    world.cells[:] = Material.SOLID
    for (x0, y0), (x1, y1) in sorted({tuple(sorted(leg)) for leg in zip(route, route[1:], strict=False)}):
        world.box(x0 - width / 2, y0 - width / 2, x1 + width / 2, y1 + width / 2, Material.FREE)
        leg, length = (x0, y0, math.atan2(y1 - y0, x1 - x0)), math.hypot(x1 - x0, y1 - y0)
        for along in rng.uniform(0, length, round(2 * length / spacing)):
            doorway = compose(leg, (along, rng.choice([-0.5, 0.5]) * width, 0.0))
            world.turned_box(doorway, rng.uniform(0.8, 1.6), rng.choice([0.2, 0.2, 0.4, 1.2]), Material.FREE)
    return world


def grid_route(columns, rows, block=10):
    """To and fro along every row, then along every column, and home."""
    xs, ys = (range(5, 6 + block * count, block) for count in (columns, rows))
    route = [(x, y) for row, y in enumerate(ys) for x in (xs[0], xs[-1])[:: (-1) ** row]]
    xs = xs if route[-1][0] == xs[0] else xs[::-1]
    route += [(x, y) for column, x in enumerate(xs) for y in (ys[-1], ys[0])[:: (-1) ** column]]
    route += [(5, route[-1][1]), (5, 5)]
    return [place for place, before in zip(route, [None, *route], strict=False) if place != before]


def bent(records, share):
    """As from a lidar whose beams are not quite where it says, which makes the pose drift steadily."""
    for pose, [*wheels, scan] in records:
        yield pose, [*wheels, replace(scan, angles=scan.angles * np.float32(1 + share))]
