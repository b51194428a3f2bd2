"""The spinning head of an emulated lidar."""

import math
from typing import NamedTuple

import numpy as np

from bridges.devices.lidars import build_lidar
from bridges.devices.lidars.models import model_of
from bridges.devices.lidars.mount import bearings
from bridges.devices.lidars.spinning import SpinningLidar
from bridges.sim.robot import SimulatedRobot
from protocol.clock import SECOND
from protocol.config.settings import Settings

RATED_RANGE = 12.0
LONGEST_CODED_RANGE = 16.0  # metres that fit in 16 bits of quarter millimetres
SPEED_WANDER = 0.03  # a share of the turn rate
SPIN_UP_ERROR = 0.07  # the same, for each turn that the motor still needs to settle
MAX_CATCH_UP_NS = SECOND // 2
COARSE_STEP_NS = SECOND // 40
WHOLE_TURN_HZ = 7.2  # a slower lidar's turn, sent in one piece, would look to its driver like a stall
POST_RADIUS = 0.004
PACKET_DEG = 12  # a multiple of every packet's span, where samples lie at whole degrees
EDGE_STEP = 0.1  # metres between two casts of a triangulating beam, beyond which it straddles an edge


class Sweep(NamedTuple):
    phase: float  # of the first sample, in degrees clockwise
    step: float
    degrees: np.ndarray  # as they are reported
    metres: np.ndarray  # 0 for no return


class LidarRotor:
    """With `sample_ns` None, it samples at each whole degree, however fast it turns."""

    def __init__(
        self, settings: Settings, robot: SimulatedRobot, sample_ns: int | None, turn_hz: float, jitter_deg: float = 0
    ) -> None:
        self.sample_ns, self.turn_hz, self._by_degree = sample_ns or 0, turn_hz, sample_ns is None
        self.rng = robot.rng("lidar head")
        self.phase = float(self.rng.uniform(0, 360))
        if self._by_degree:
            self.phase = (self.phase // PACKET_DEG * PACKET_DEG - 1) % 360
        self._robot, self._jitter_deg = robot, jitter_deg
        self._lidar = lidar = settings.emulation.truth(settings.lidar)
        model, driver = model_of(lidar.model), build_lidar(settings)
        self._range_min, self._range_max = model.range_min, min(model.range_max, RATED_RANGE)
        self._correct = getattr(driver, "correct", SpinningLidar.correct)
        self._sends_whole_turns = turn_hz >= WHOLE_TURN_HZ and not self._by_degree
        self._posts = [(x - lidar.x, y - lidar.y) for x, y in settings.emulation.posts]
        self._next_ns = self._called_ns = self._slow_turns = 0
        self._wander = 0.0

    def start(self, first_sample_ns: int, slow_turns: int = 0) -> None:
        """The first `slow_turns` are off speed, as when the motor has only just started."""
        self._next_ns, self._slow_turns = first_sample_ns, slow_turns

    @property
    def degrees_per_second(self) -> float:
        return 360 * self.turn_hz * (1 + self._wander + SPIN_UP_ERROR * self._slow_turns)

    def sweep(self, now_ns: int, multiple: int = 1) -> Sweep | None:
        """The samples taken since the last call, in whole multiples."""
        self._next_ns = max(self._next_ns, now_ns - MAX_CATCH_UP_NS)
        if self._by_degree:
            self.sample_ns = round(SECOND / self.degrees_per_second)
        count = ((now_ns - self._next_ns) // self.sample_ns + 1) // multiple * multiple
        step = 1.0 if self._by_degree else self.degrees_per_second * self.sample_ns / SECOND
        # In lockstep's long steps, samples wait for the end of their turn: scans come no later, and cost far less.
        coarse, self._called_ns = self._sends_whole_turns and now_ns - self._called_ns >= COARSE_STEP_NS, now_ns
        if count <= 0 or (coarse and self.phase + count * step < 360 + 3 * self._jitter_deg):
            return None
        index, phase = np.arange(count, dtype=np.float64), self.phase + step
        degrees, times_ns = index * step + phase, index * self.sample_ns + self._next_ns
        self._next_ns += count * self.sample_ns
        self._turn_to(self.phase + count * step)
        if self._jitter_deg:
            degrees += self.rng.normal(0, self._jitter_deg, count)
        return Sweep(phase, step, degrees % 360, self._raw_ranges(degrees, times_ns))

    def _turn_to(self, phase: float) -> None:
        if phase >= 360:
            self._wander = min(max(self._wander + self.rng.normal(0, SPEED_WANDER / 3), -SPEED_WANDER), SPEED_WANDER)
            self._slow_turns = max(self._slow_turns - 1, 0)
        self.phase = phase % 360

    def _raw_ranges(self, degrees: np.ndarray, times_ns: np.ndarray) -> np.ndarray:
        """What the unit reports at these raw angles. A triangulating beam's direction depends on its range."""
        if self._correct is SpinningLidar.correct:
            return self._measure(bearings(self._lidar, degrees), times_ns)
        guess = np.full(degrees.size, self._range_max)
        for _ in range(2):
            angles = bearings(self._lidar, self._correct(degrees, guess)[0])
            found = self._robot.cast(angles, times_ns, (self._lidar.x, self._lidar.y), self._range_max)
            guess = np.clip(found, self._range_min, self._range_max)
        true_degrees, corrected = self._correct(degrees, guess)
        metres = self._measure(bearings(self._lidar, true_degrees), times_ns)
        return np.where((metres > 0) & (np.abs(metres - guess) < EDGE_STEP), metres - (corrected - guess), 0.0)

    def _measure(self, angles: np.ndarray, times_ns: np.ndarray) -> np.ndarray:
        metres = self._robot.lidar_ranges(angles, times_ns, (self._lidar.x, self._lidar.y), self._range_max)
        for x, y in self._posts:
            distance = math.hypot(x, y)
            hit = np.cos(angles - math.atan2(y, x)) > math.cos(math.atan2(POST_RADIUS, distance))
            metres[hit] = distance - POST_RADIUS
        metres[(metres < self._range_min) | (metres > LONGEST_CODED_RANGE)] = 0.0
        return metres
