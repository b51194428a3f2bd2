"""The motor alone on the bus, in a body and among things that a test moves by hand."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from protocol import messages as m
from protocol.clock import MILLISECOND
from protocol.geometry import arc, compose, into
from tests.procs.nodes.motor.test_safety_gate import AHEAD, ANGLES, Bench

BEAMS = np.exp(1j * ANGLES)


@dataclass
class Disc:
    place: complex
    velocity: complex = 0j
    radius: float = 0.1


def wall(start, end):
    """Of posts, 1 cm apart."""
    return [tuple(point) for point in np.linspace(start, end, round(math.dist(start, end) * 100) + 1)]


class Rigged(Bench):
    """`obey` turns a command into the true motion. `track` has the pose and that motion, 20 times a second."""

    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.discs, self.track, self.seen, self.obey = [], [], defaultdict(list), lambda *motion: motion
        self.bus.on_frame.append(lambda _, sent: self.seen[type(sent.body)].append(sent.body))

    @property
    def place(self):
        return complex(*self.pose[:2])

    @property
    def stands(self):
        return self.velocity == m.Velocity()

    def scan(self):
        ranges = np.full(ANGLES.size, self.fill, np.float32)
        posts = into(self.pose, np.array([complex(*post) for post in self.posts], complex))
        beams = np.round((np.angle(posts) + math.pi) / math.tau * ANGLES.size).astype(int) % ANGLES.size
        np.minimum.at(ranges, beams, np.abs(posts))
        for disc in self.discs:
            centre = complex(into(self.pose, np.array(disc.place))) / BEAMS
            hit = (np.abs(centre.imag) < disc.radius) & (centre.real > 0)
            ranges[hit] = np.minimum(ranges[hit], centre.real[hit] - np.sqrt(disc.radius**2 - centre.imag[hit] ** 2))
        scan = m.LidarScan(0, ANGLES, ranges, np.zeros(ANGLES.size, np.uint8), np.zeros_like(ANGLES), 12.0)
        return replace(scan, time_ns=self.bus.now_ns - self.delay_ns)

    def run(self, seconds, *wishes, without=None, until=None):
        """Sends the wishes, or else a straight path, ten times a second. True if the condition came to hold."""
        for _ in range(round(seconds * 10)):
            pose = m.Pose2D(self.bus.now_ns - self.delay_ns, *self.pose, state=self.tracking)
            for message in (self.scan(), pose, m.AppliedVelocity(self.bus.now_ns, 0, 0, 0), *(wishes or [AHEAD])):
                if type(message) is not without:
                    self.bus.send(message)
            for _ in range(2):
                self.bus.run(50 * MILLISECOND)
                motion = self.obey(self.velocity.forward, self.velocity.left, self.velocity.turn)
                self.pose = compose(self.pose, arc(*(value / 20 for value in motion)))
                self.track.append((*self.pose, *motion))
                for disc in self.discs:
                    disc.place += disc.velocity / 20
            if until and until():
                return True
        return False
