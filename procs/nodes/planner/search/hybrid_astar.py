"""Hybrid A*: paths made of arcs that a car can drive, forward and in reverse."""

import heapq
import math

import numpy as np

from bridges.compiler.jit import kernel, subkernel
from procs.nodes.planner.costmap.view import CostView
from procs.nodes.planner.search.astar import (
    EXHAUSTED,
    FAILURES,
    FINISHED,
    OUT_OF_EXPANSIONS,
    OUT_OF_QUEUE,
    STRAIGHT,
    UNREACHED,
    SearchFailure,
)
from procs.nodes.planner.search.dubins import IN_REVERSE, NO_RUN_IN, STEP, dock
from protocol.config.sections.body import Body
from protocol.geometry import Transform, arc

_HEADING_TOLERANCE = 0.12  # radians at the goal
_STEERING_SHARE = 0.8  # the rest is left to the follower, for corrections
_BIN, _HEADING_BINS = 0.07, 72  # m, and bins in a turn: poses in one bin count as the same state
_GREED = 1.6  # weight of the heuristic, which gives up a little length for far fewer states
_REVERSE_COST = 1.6  # factor on the length that is driven backwards
_CUSP_COST, _STEER_COST = 0.7, 0.02  # m, for a change of direction and of steering
_NO_RUN_IN_COST = 2.0  # m, for a last curve that does not end straight
_MAX_STATES = 120_000
_DOCK_EVERY, _DOCK_PATIENCE = 16, 3000  # expansions between tries, and spent on bettering the first curve that fits
_DOCK_RADII = 12  # the longest curve, in turning radii
# Columns of a state, which is a pose of the footprint's centre, and of a move, which starts with a displacement.
_X, _Y, _THETA, _COST, _PARENT, _MOVE = range(6)
_DIRECTION, _STEERING = 3, 4

Terrain = tuple[np.ndarray, np.ndarray, float, np.ndarray]  # clearance, tolls, resolution and the body's discs


@subkernel
def _bin(x: float, y: float, theta: float, direction: float) -> int:
    heading = int((theta / math.tau % 1) * _HEADING_BINS)
    return ((int(x / _BIN) * 2**20 + int(y / _BIN)) * 128 + heading) * 2 + (direction > 0)


@subkernel
def _least_room(terrain: Terrain, x: float, y: float, theta: float) -> int:
    (clearance, _, resolution, discs), least, cos, sin = terrain, 255, math.cos(theta), math.sin(theta)
    for ahead in discs:
        column, row = int((x + ahead * cos) / resolution), int((y + ahead * sin) / resolution)
        inside = 0 <= row < clearance.shape[0] and 0 <= column < clearance.shape[1]
        least = min(least, clearance[row, column] if inside else 0)
    return least


@subkernel
def _cost_of(poses: np.ndarray, terrain: Terrain) -> float:
    cost, tolls = 0.0 if len(poses) else math.inf, terrain[1]
    for pose in poses:
        toll = tolls[_least_room(terrain, pose[_X], pose[_Y], pose[_THETA])]
        if toll == 0:
            return math.inf
        cost += STEP * toll / 16
    return cost


@kernel(
    "UniTuple(int64, 4)(Tuple((uint8[:, ::1], uint8[::1], float64, float64[::1])), int32[::1], float64[:, ::1],"
    " float64[::1], UniTuple(float64, 2), int64, UniTuple(float64[:, ::1], 2))"
)
def _search(
    terrain: Terrain,
    to_goal: np.ndarray,
    moves: np.ndarray,
    goal: np.ndarray,
    car: tuple[float, float],
    max_expansions: int,
    workspace: tuple[np.ndarray, np.ndarray],
) -> tuple[int, int, int, int]:
    """From `states[0]` to `goal`, which is x, y, heading or NaN, and tolerance.

    Returns the outcome, the last state, and the curve that follows it with the number of its poses in `docking`.
    A start with too little room may be left by moves that lose none.
    """
    (clearance, tolls, resolution, _), (radius, pivot), (states, docking) = terrain, car, workspace
    heap, best_in_bin, count = [(0.0, 0)], {-1: 0}, 1
    outcome, best, best_state, best_curve, enough = OUT_OF_EXPANSIONS, math.inf, 0, 0, max_expansions
    for expansion in range(max_expansions):
        if not heap or count + len(moves) > len(states):
            outcome = OUT_OF_QUEUE if heap else EXHAUSTED
            break
        rank, state = heapq.heappop(heap)
        if expansion > enough or (state and rank >= best):
            break
        x, y, theta, last = states[state, _X], states[state, _Y], states[state, _THETA], int(states[state, _MOVE])
        distance, askew = math.hypot(x - goal[0], y - goal[1]), abs((theta - goal[2] + math.pi) % math.tau - math.pi)
        if distance <= goal[3] and not askew > _HEADING_TOLERANCE and best == math.inf:
            return FINISHED, state, 0, 0
        if expansion % _DOCK_EVERY == 0 and not math.isnan(goal[2]) and distance < len(docking) * STEP:
            for curve in range(IN_REVERSE * (2 if moves[-1, _DIRECTION] < 0 else 1)):
                poses, backs = docking[: dock(states[state], goal, curve, radius, pivot, docking)], curve >= IN_REVERSE
                cost = _cost_of(poses, terrain) * (_REVERSE_COST if backs else 1.0)
                cost += _CUSP_COST if backs != (moves[last, _DIRECTION] < 0) else 0.0
                cost += states[state, _COST] + (_NO_RUN_IN_COST if curve & NO_RUN_IN else 0.0)
                if cost < best:
                    best, best_state, best_curve, enough = cost, state, curve, min(enough, expansion + _DOCK_PATIENCE)
        if state and best_in_bin[_bin(x, y, theta, moves[last, _DIRECTION])] != state:
            continue
        cos, sin, room = math.cos(theta), math.sin(theta), _least_room(terrain, x, y, theta)
        for move in range(len(moves)):
            to_x = x + cos * moves[move, _X] - sin * moves[move, _Y]
            to_y = y + sin * moves[move, _X] + cos * moves[move, _Y]
            to_theta, direction = theta + moves[move, _THETA], moves[move, _DIRECTION]
            to_room = _least_room(terrain, to_x, to_y, to_theta)
            if tolls[to_room] == 0 and (to_room < room or to_room == 0):
                continue
            remaining = to_goal[int(to_y / resolution) * clearance.shape[1] + int(to_x / resolution)]
            if remaining == UNREACHED:
                continue
            cost = STEP * (tolls[to_room] if tolls[to_room] else 255) / 16 * (1.0 if direction > 0 else _REVERSE_COST)
            cost += states[state, _COST] + _STEER_COST * abs(moves[move, _STEERING] - moves[last, _STEERING])
            cost += _CUSP_COST if direction != moves[last, _DIRECTION] else 0.0
            key = _bin(to_x, to_y, to_theta, direction)
            if key in best_in_bin and states[best_in_bin[key], _COST] <= cost:
                continue
            states[count, _X], states[count, _Y], states[count, _THETA] = to_x, to_y, to_theta
            states[count, _COST], states[count, _PARENT], states[count, _MOVE] = cost, state, move
            heapq.heappush(heap, (cost + _GREED * remaining * resolution / STRAIGHT, count))
            best_in_bin[key], count = count, count + 1
    if best == math.inf:
        return outcome, 0, 0, 0
    return FINISHED, best_state, best_curve, dock(states[best_state], goal, best_curve, radius, pivot, docking)


class HybridAStar:
    """The footprint is covered by a row of discs, `discs` ahead of its centre, which need `disc_radius` each."""

    def __init__(self, body: Body, max_expansions: int, max_queue: int) -> None:
        self.discs, self.disc_radius = _cover(body)
        self.turning_radius = 1 / (body.max_curvature * _STEERING_SHARE)
        self._pivot = body.pivot_offset
        self._moves = np.array(
            [
                (*_centre_move(direction * STEP, steering / self.turning_radius, body), direction, steering)
                for direction in ((1, -1) if body.can_reverse else (1,))
                for steering in (0, 0.5, -0.5, 1, -1)
            ]
        )
        self._max_expansions, self._states = max_expansions, np.empty((min(max_queue, _MAX_STATES), 6))
        self._docking = np.empty((math.ceil(_DOCK_RADII * self.turning_radius / STEP), 3))

    def find(
        self,
        terrain: CostView,
        tolls: np.ndarray,
        to_goal: np.ndarray,
        start: Transform,
        reversing: bool,
        goal: tuple[float, float, float | None],
        tolerance: float,
    ) -> tuple[np.ndarray, np.ndarray] | SearchFailure:
        """Poses, and whether the car backs up to each. `to_goal` is the cost of a grid flood from the goal."""
        left, low = terrain.origin
        last_move = len(self._moves) - 5 if reversing else 0
        self._states[0] = start[0] - left, start[1] - low, start[2], 0.0, -1, last_move
        target = np.array([goal[0] - left, goal[1] - low, math.nan if goal[2] is None else goal[2], tolerance])
        ground, car = (terrain.clearance, tolls, terrain.resolution, self.discs), (self.turning_radius, self._pivot)
        outcome, state, curve, docked = _search(
            ground, to_goal, self._moves, target, car, self._max_expansions, (self._states, self._docking)
        )
        if outcome != FINISHED:
            return FAILURES[outcome]
        chain = [state]
        while chain[-1]:
            chain.append(int(self._states[chain[-1], _PARENT]))
        states = self._states[chain[::-1]]
        reverse = self._moves[states[:, _MOVE].astype(int), _DIRECTION] < 0
        reverse = np.append(reverse, np.full(docked, curve >= IN_REVERSE))
        reverse[0] = reverse[min(1, len(reverse) - 1)]
        return np.vstack([states[:, :3], self._docking[:docked]]) + (left, low, 0.0), reverse

    def probes(self, poses: np.ndarray) -> np.ndarray:
        """The discs' centres, by pose and disc."""
        facing = np.column_stack([np.cos(poses[:, 2]), np.sin(poses[:, 2])])
        return poses[:, None, :2] + self.discs[:, None] * facing[:, None]


def _cover(body: Body) -> tuple[np.ndarray, float]:
    footprint = body.footprint
    if footprint.is_circle:
        return np.zeros(1), footprint.outer_radius
    length = footprint.front + footprint.rear
    count = math.ceil(length / footprint.half_width)
    centres = (np.arange(count) + 0.5) * length / count - footprint.rear
    return centres, math.hypot(length / count / 2, footprint.half_width)


def _centre_move(distance: float, curvature: float, body: Body) -> Transform:
    """How the footprint's centre moves while the rear axle drives an arc."""
    x, y, turn = arc(distance, 0.0, distance * curvature)
    return x + body.pivot_offset * (math.cos(turn) - 1), y + body.pivot_offset * math.sin(turn), turn
