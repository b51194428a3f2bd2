"""The simulated robot's body. Device emulators drive it and sense through it; no node ever sees it."""

import cmath
import math
import zlib
from collections import deque
from collections.abc import Sequence

import numpy as np

from bridges.sim.drivetrain import Drivetrain, Twist
from bridges.sim.hazards import bumpers_pressed, over_drop, touch_bearings
from bridges.sim.kernels import cast_rays, touched_material
from bridges.sim.walkers import Walker
from bridges.sim.world import Material, World
from protocol.clock import MILLISECOND, SECOND
from protocol.config.settings import Settings
from protocol.geometry import Point, Transform, arc, between, compose

MAX_STEP_NS = 25 * MILLISECOND
HISTORY_STEPS = 512
NEW_CONTACT_NS = SECOND // 2
REMEMBERED_IMPACTS = 1000
BUMPER_TRAVEL = 0.005  # m that the outline must move from a contact before a bumper springs back
WHEEL_SPREAD = 0.7  # the wheels' distance from the centre, as a share of the body's half width
_DROP = int(Material.DROP)
MECANUM_AXLE = 0.6  # as a share of the body's half length


class SimulatedRobot:
    """`pose`, `heading` (unwrapped) and `velocity` are the truth about the footprint's centre, in the world frame.

    `wheel_travel` and `wheel_velocity` are that centre's forward, left and turn as perfect encoders would count them.
    They keep counting while something holds the body, and while it is `lifted`, which a test may set at any time.
    `impact_speeds` holds how fast it was moving toward the walker at each of the last touches with one.
    A robot that puts a wheel over a drop has `fallen`, and stays so until it is carried somewhere.
    """

    def __init__(self, settings: Settings, world: World, pose: Transform, seed: int = 0, now_ns: int = 0) -> None:
        self.settings, self.world, self.now_ns = settings, world, now_ns
        self.footprint = settings.body.footprint
        self.velocity: Twist = (0.0, 0.0, 0.0)
        self.wheel_travel: Twist = (0.0, 0.0, 0.0)
        self.contacts = self.low_contacts = self.falls = 0
        self.impact_speeds: deque[float] = deque(maxlen=REMEMBERED_IMPACTS)
        self.lifted = False
        self.connected_ns: int | None = None  # when the host first opened a port
        self.walkers: list[Walker] = []
        self.heading = pose[2]
        self._seed = seed
        self._generators: dict[str, np.random.Generator] = {}
        self._drivetrain = Drivetrain(settings.body, settings.sim, self.rng("slip"))
        self._corners = self.footprint.corners / world.resolution
        axles = {"differential": 0.0, "ackermann": settings.body.pivot_offset}
        axle = axles.get(settings.body.chassis, MECANUM_AXLE * self.footprint.front)
        track = WHEEL_SPREAD * self.footprint.half_width
        self._wheels = {complex(x, y) / world.resolution for x in (axle, -axle) for y in (track, -track)}  # in cells
        self._held_ns = now_ns - NEW_CONTACT_NS
        self._history = np.zeros((2 * HISTORY_STEPS, 4))
        self._steps = 0
        self.carry_to(pose)

    @property
    def wheel_velocity(self) -> Twist:
        return self._drivetrain.wheel_velocity

    @property
    def wheel_dropped(self) -> bool:
        return self.lifted or self.fallen

    def bumpers_pressed(self, bumpers: Sequence[Point] | None = None) -> tuple[bool, ...]:
        """One answer for each of these places on the body; by default, for each of `hazards.bumpers`."""
        bumpers = self.settings.hazards.bumpers if bumpers is None else bumpers
        if self._contact is None:
            return (False,) * len(bumpers)
        return bumpers_pressed(bumpers, touch_bearings(self.world, self.walkers, self.footprint, self._contact))

    def cliffs_seen(self, sensors: Sequence[Point] | None = None) -> tuple[bool, ...]:
        """Which of these places on the body have no floor near; by default, which of `hazards.cliffs`."""
        sensors = self.settings.hazards.cliffs if sensors is None else sensors
        return (True,) * len(sensors) if self.wheel_dropped else over_drop(self.world, self.pose, sensors)

    def rng(self, name: str) -> np.random.Generator:
        """One stream for each device, so that fitting another changes no one else's noise."""
        if name not in self._generators:
            self._generators[name] = np.random.default_rng([self._seed, zlib.crc32(name.encode())])
        return self._generators[name]

    def command(self, forward: float, left: float, turn: float) -> None:
        """The twist that the wheels are asked for, from now on. A car steers by `turn / forward`."""
        self._drivetrain.command(forward, left, turn)

    def power(self, forward: float, left: float, turn: float) -> None:
        """As `command`, for an emulator that models its own motors' top speed and dead band."""
        self._drivetrain.power(forward, left, turn)

    def carry_to(self, pose: Transform) -> None:
        """Puts the robot down somewhere else. The wheels notice nothing."""
        self.pose, self.heading = pose, pose[2] + round((self.heading - pose[2]) / (2 * np.pi)) * 2 * np.pi
        self.fallen, self._grid_pose = False, self._in_grid(pose)
        self._contact: Transform | None = None  # the pose that an obstacle refused, while the body still rests on it
        self._contact_from = pose
        self._steps = 0
        self._remember(self.now_ns - MAX_STEP_NS)
        self._remember(self.now_ns)

    def advance(self, now_ns: int) -> None:
        while self.now_ns < now_ns:
            step_ns = min(now_ns - self.now_ns, MAX_STEP_NS)
            self.now_ns += step_ns
            self._move(step_ns / SECOND)
            for walker in self.walkers:
                if walker.step(step_ns / SECOND, self.world, self.footprint, self.pose, self.rng("walkers")):
                    self._note_impact(walker, self.velocity)
            self._remember(self.now_ns)

    def cast(
        self, bearings: np.ndarray, times_ns: np.ndarray, mount_xy: Point, range_max: float, low: bool = False
    ) -> np.ndarray:
        """True ranges along bearings in the base's axes, each at its own recent instant; inf where nothing answers.

        With `low`, obstacles below the lidar's plane are seen too.
        """
        cell = self.world.resolution
        ranges = np.empty(len(bearings))
        discs = [(*self._in_grid((walker.x, walker.y, 0.0))[:2], walker.radius / cell) for walker in self.walkers]
        cast_rays(
            self.world.cells,
            np.array(discs).reshape(-1, 3),
            self._history[: self._steps],
            np.array(bearings, np.float64),
            np.array(times_ns, np.float64),
            mount_xy[0] / cell,
            mount_xy[1] / cell,
            range_max / cell,
            int(Material.LOW if low else Material.SOLID),
            ranges,
        )
        return ranges * cell

    def lidar_ranges(self, bearings: np.ndarray, times_ns: np.ndarray, mount_xy: Point, range_max: float) -> np.ndarray:
        """As `cast`, with a cheap lidar's noise and lost returns."""
        truth, rng = self.settings.sim, self.rng("ranges")
        ranges = self.cast(bearings, times_ns, mount_xy, range_max)
        ranges = np.maximum(ranges + rng.normal(0, truth.range_noise, len(ranges)), 0.0)
        ranges[rng.random(len(ranges)) < truth.no_return_share] = np.inf
        return ranges

    def _move(self, seconds: float) -> None:
        wheels, body = self._drivetrain.step(seconds)
        forward, left, turn = self.wheel_travel
        self.wheel_travel = forward + wheels[0] * seconds, left + wheels[1] * seconds, turn + wheels[2] * seconds
        self.velocity = (0.0, 0.0, 0.0) if self.wheel_dropped else body
        if not any(self.velocity):
            return
        pose = compose(self.pose, arc(body[0] * seconds, body[1] * seconds, body[2] * seconds))
        grid_pose = self._in_grid(pose)
        if material := self._obstacle_at(pose, grid_pose):
            if self.now_ns - self._held_ns >= NEW_CONTACT_NS:
                self.contacts += 1
                self.low_contacts += material in (Material.LOW, Material.OVERHANG)
                for walker in self.walkers:
                    if walker.gap(self.footprint, pose) < 0:
                        self._note_impact(walker, body)
            self._held_ns, self.velocity = self.now_ns, (0.0, 0.0, 0.0)
            self._contact, self._contact_from = pose, self.pose
            return
        self.pose, self._grid_pose, self.heading = pose, grid_pose, self.heading + body[2] * seconds
        if self._contact is not None:
            x, y, turn = between(self._contact_from, pose)
            if math.hypot(x, y) + abs(turn) * self.footprint.outer_radius > BUMPER_TRAVEL:
                self._contact = None
        if self._has_wheel_over_drop():
            self.fallen, self.falls = True, self.falls + 1

    def _note_impact(self, walker: Walker, velocity: Twist) -> None:
        x, y, _ = between(self.pose, (walker.x, walker.y, 0.0))
        self.impact_speeds.append(max((velocity[0] * x + velocity[1] * y) / math.hypot(x, y), 0.0))

    def _has_wheel_over_drop(self) -> bool:
        """`over_drop` without numpy, since it is asked at every step."""
        (x, y, heading), cells = self._grid_pose, self.world.cells
        (rows, columns), centre, turn = cells.shape, complex(x, y), cmath.rect(1, heading)
        for wheel in self._wheels:
            at = centre + wheel * turn
            if 0 <= at.imag < rows and 0 <= at.real < columns and cells.item(int(at.imag), int(at.real)) == _DROP:
                return True
        return False

    def _obstacle_at(self, pose: Transform, grid_pose: Transform) -> int:
        if self.walkers and any(walker.gap(self.footprint, pose) < 0 for walker in self.walkers):
            return Material.SOLID
        radius = self.footprint.outer_radius / self.world.resolution
        return touched_material(self.world.cells, self._corners, radius, *grid_pose)

    def _in_grid(self, pose: Transform) -> Transform:
        x, y, theta = between(self.world.origin, pose)
        return x / self.world.resolution, y / self.world.resolution, theta

    def _remember(self, time_ns: int) -> None:
        if self._steps == len(self._history):
            self._history[:HISTORY_STEPS], self._steps = self._history[HISTORY_STEPS:], HISTORY_STEPS
        x, y, _ = self._grid_pose
        self._history[self._steps] = time_ns, x, y, self.heading - self.world.origin[2]
        self._steps += 1
