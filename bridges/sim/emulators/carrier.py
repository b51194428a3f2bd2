"""A person who carries a lidar once round the building, in place of a base."""

import math

import numpy as np
from scipy import ndimage, sparse

from bridges.sim.emulators.base import Emulator
from bridges.sim.robot import SimulatedRobot
from bridges.sim.walkers import Walker
from bridges.sim.world import Material, World
from protocol.clock import SECOND
from protocol.config.settings import Settings
from protocol.geometry import Transform, between, compose, transform_points, wrap

START_NS = 5 * SECOND  # from the opening of the lidar's port; they stand until it has spun up
STRIDE_HZ = 0.9  # the lidar swings left and right once in two steps
SIDE_SWAY = 0.025  # m each way
SURGE = 0.15  # the share by which the speed rises and falls with each step
BODY_BEHIND, BODY_RADIUS = 0.45, 0.2  # m
LOOK_AHEAD = 0.45  # m along the route
STEERING_GAIN = 4.0  # rad/s for each radian off the route
FULL_STOP_TURN = math.radians(70)  # they slow for a bend, and turn on the spot at one this sharp
ROUTE_CELL = 0.1  # m
LEAST_CLEARANCE, EASY_CLEARANCE = 0.25, 0.7  # m from walls: what a person needs, and what they like
VISIT_REACH = 3.0  # m of walking; floor this near to the route counts as visited
MAX_VISITS = 200


def tour(world: World, start: Transform) -> np.ndarray:
    """Points from `start` to the nearest floor not yet visited, again and again, and then back."""
    stride = max(round(ROUTE_CELL / world.resolution), 1)
    cell = stride * world.resolution
    free = np.pad(world.cells == Material.FREE, 1)
    clearance = ndimage.distance_transform_edt(free)[1:-1:stride, 1:-1:stride] * world.resolution
    places = np.argwhere(clearance >= LEAST_CLEARANCE)
    if not places.size:
        return np.array([start[:2]])
    graph = _neighbours(places, clearance, cell)
    points = transform_points(world.origin, places[:, ::-1] * cell + world.resolution / 2)
    route = [int(np.hypot(*(points - start[:2]).T).argmin())]
    for _ in range(MAX_VISITS):
        from_route = sparse.csgraph.dijkstra(graph, indices=route, min_only=True)
        unvisited = np.isfinite(from_route) & (from_route > VISIT_REACH) & (clearance[*places.T] >= EASY_CLEARANCE)
        costs, previous = sparse.csgraph.dijkstra(graph, indices=route[-1], return_predecessors=True)
        leg = [int(np.where(unvisited, costs, np.inf).argmin()) if unvisited.any() else route[0]]
        while leg[-1] != route[-1]:
            leg.append(int(previous[leg[-1]]))
        route += reversed(leg[:-1])
        if not unvisited.any():
            break
    return np.asarray(points[route])


def _neighbours(places: np.ndarray, clearance: np.ndarray, cell: float) -> sparse.csr_array:
    """Steps between adjacent places. They cost their length, and more near a wall."""
    number = np.full(np.add(clearance.shape, 2), -1)
    number[*(places + 1).T] = np.arange(len(places))
    dislike = np.maximum(EASY_CLEARANCE / clearance[*places.T], 1) ** 2
    sources, targets, costs = [], [], []
    for step in ((row, column) for row in (-1, 0, 1) for column in (-1, 0, 1) if row or column):
        beside = number[*(places + 1 + step).T]
        sources.append(np.flatnonzero(beside >= 0))
        targets.append(beside[beside >= 0])
        costs.append(dislike[targets[-1]] * cell * math.hypot(*step))
    ends = np.concatenate(sources).astype(np.int32), np.concatenate(targets).astype(np.int32)
    return sparse.csr_array((np.concatenate(costs), ends), shape=(len(places),) * 2)


class CarrierEmulator(Emulator):
    """It has no bytes to send. The lidar sways with each stride, and sees the carrier's body behind it."""

    def __init__(self, settings: Settings, robot: SimulatedRobot) -> None:
        self._robot = robot
        self._speed, self._sway = settings.emulation.walk_speed, math.radians(settings.emulation.walk_sway_deg)
        self._route, self._next = tour(robot.world, robot.pose) if self._speed else np.empty((0, 2)), 0
        self._body = Walker(0.0, 0.0, radius=BODY_RADIUS, route=[])
        robot.walkers.append(self._body)
        self.advance(robot.now_ns)

    @property
    def has_finished(self) -> bool:
        return self._next == len(self._route)

    def advance(self, now_ns: int) -> bytes:
        pose = self._robot.pose
        self._body.x, self._body.y, _ = compose(pose, (-BODY_BEHIND, 0.0, 0.0))
        connected_ns = self._robot.connected_ns
        if connected_ns is None or (walked_ns := now_ns - connected_ns - START_NS) < 0:
            return b""
        while not self.has_finished and math.dist(self._route[self._next], pose[:2]) < LOOK_AHEAD:
            self._next += 1
        self._robot.command(*((0.0, 0.0, 0.0) if self.has_finished else self._stride(pose, walked_ns)))
        return b""

    def _stride(self, pose: Transform, walked_ns: int) -> tuple[float, float, float]:
        """Pure pursuit of the route, with the sway added to the heading that it asks for."""
        pace = math.tau * STRIDE_HZ
        phase = pace * walked_ns / SECOND
        x, y = self._route[self._next]
        ahead, left, _ = between(pose, (x, y, 0.0))
        off_route = wrap(math.atan2(left, ahead) + self._sway * math.sin(phase))
        speed = self._speed * max(1 - (off_route / FULL_STOP_TURN) ** 2, 0.0) * (1 + SURGE * math.sin(2 * phase))
        turn = STEERING_GAIN * off_route + self._sway * pace * math.cos(phase)
        return speed, SIDE_SWAY * pace * math.cos(phase), turn
