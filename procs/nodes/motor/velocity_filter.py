"""From the motion wanted to the command for the base: limits, dead band and, last of all, the gate."""

import cmath
import math

from bridges.devices.lidars.models import blind_range
from config.settings import Settings
from procs.nodes.motor.gate import Gate
from procs.nodes.motor.input_watchdog import USUAL_AGE_S
from procs.nodes.motor.motion_predictor import MotionPredictor
from procs.nodes.motor.obstacle_buffer import BlindDisc, ObstacleBuffer
from procs.nodes.motor.response_estimator import ResponseEstimator
from procs.nodes.motor.twist import STILL, Twist, feasible, ramp

SIDES = ("ahead", "on the left", "behind", "on the right")


def in_the_way(obstacle: complex) -> str:
    return f"something is in the way {SIDES[round(cmath.phase(obstacle) / (math.pi / 2)) % 4]}"


class VelocityFilter:
    def __init__(self, settings: Settings) -> None:
        body, lidar = settings.body, settings.lidar
        blind = BlindDisc(complex(lidar.x, lidar.y), blind_range(lidar.model))
        self.body, self.footprint = body, body.footprint
        self.gate, self.traction = Gate(body, settings.motor, blind), ResponseEstimator(body)
        self.reckoning = MotionPredictor(settings.motor.lag, body.pivot_offset)
        reach = self.gate.sight(body.max_speed, USUAL_AGE_S)  # later than that, the robot slows down
        self.surroundings = ObstacleBuffer(self.footprint, blind, reach, self.reckoning)
        self.command = STILL
        self.obstacle: complex | None = None  # in the base frame, while the gate refuses the motion altogether
        self.last_motion = STILL  # the last that was let through, however long ago
        self._twist = STILL

    def drive(self, wanted: Twist, speed_share: float, lateness: float) -> None:
        wanted = feasible(wanted, self.body, speed_share)
        twist = ramp(self._twist, wanted, self.body)
        twist = twist if twist is wanted else feasible(twist, self.body)
        # A ramp cannot pass through the dead band, so it jumps to the far side.
        twist = twist if self.traction.strength(twist) >= 1 else self.traction.slowest(wanted)
        self._apply(self._allowed(twist, lateness))

    def halt(self) -> None:
        self._apply(self._allowed(STILL, 0.0))

    def look_again(self, lateness: float) -> bool:
        """Puts the command in force through the gate once more. True if that changed it."""
        if self.command == STILL:
            return False
        before, twist = self.command, self._allowed(self._twist, lateness)
        if twist is not self._twist:
            self._apply(twist)
        return self.command != before

    def refuses(self, twist: Twist) -> bool:
        """Whether the gate would stop this motion even at its slowest."""
        verdict = self.gate.judge(self.traction.slowest(twist), self.surroundings)
        return verdict.obstacle is not None and verdict.share < 1

    def _allowed(self, twist: Twist, lateness: float) -> Twist:
        """The same object, if the gate has nothing against it."""
        self.obstacle = None
        share, obstacle = self.gate.judge(twist, self.surroundings, lateness)
        if share >= 1:
            return twist
        twist = twist.scaled(share)
        if self.traction.strength(twist) < 1:
            # The base cannot go that slowly: it may go at its slowest if it can stop from there.
            twist = self.traction.slowest(twist)
            share, obstacle = self.gate.judge(twist, self.surroundings, lateness) if share > 0 else (0.0, obstacle)
            if obstacle is not None and share < 1:
                twist, self.obstacle = STILL, obstacle
        return twist

    def _apply(self, twist: Twist) -> None:
        self._twist, self.command = twist, self.traction.command_for(twist)
        self.reckoning.expected = self.traction.motion_from(self.command)
        if twist != STILL:
            self.last_motion = twist
