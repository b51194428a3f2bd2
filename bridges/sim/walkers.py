"""People: discs that walk about."""

import math
from dataclasses import dataclass, field

import numpy as np

from bridges.sim.world import World
from protocol.footprint import Footprint
from protocol.geometry import Point, Transform, between

PERSONAL_SPACE = 0.1  # m from the robot at which a walker who yields stops


@dataclass
class Walker:
    """Walks its `route` once or, with none, straight on, turning at random before obstacles. World frame.

    One who `yields` stops short of the robot, so any contact is the robot's doing. Any other walks until they touch.
    """

    x: float
    y: float
    heading: float = 0.0
    speed: float = 0.5
    radius: float = 0.15
    route: list[Point] | None = None
    yields: bool = True
    _held: bool = field(default=False, init=False, repr=False)

    def gap(self, footprint: Footprint, pose: Transform) -> float:
        """The distance to a footprint standing at this pose."""
        x, y, _ = between(pose, (self.x, self.y, 0.0))
        if math.hypot(x, y) > footprint.outer_radius + self.radius + 1:
            return 1.0
        return float(footprint.distance(np.array([x]), np.array([y]))[0]) - self.radius

    def step(self, seconds: float, world: World, robot: Footprint, pose: Transform, rng: np.random.Generator) -> bool:
        """True if this step walked into the robot."""
        stride = self.speed * seconds
        if self.route is not None:
            if self.route and math.dist(self.route[0], (self.x, self.y)) <= stride:
                self.route.pop(0)
            if not self.route:
                return False
            self.heading = math.atan2(self.route[0][1] - self.y, self.route[0][0] - self.x)
        x, y, gap = self.x, self.y, self.gap(robot, pose)
        self.x, self.y = x + stride * math.cos(self.heading), y + stride * math.sin(self.heading)
        crowding = self.gap(robot, pose) < min(gap, PERSONAL_SPACE if self.yields else 0.0)
        if crowding or (self.route is None and not world.fits(Footprint(self.radius), (self.x, self.y, 0.0))):
            self.x, self.y, self.heading = x, y, rng.uniform(-math.pi, math.pi)
        was_held, self._held = self._held, crowding
        return crowding and not (was_held or self.yields)
