"""From the motion wanted to the command for the base: limits, dead band, hazards, barriers and, last, the gate."""

import math
from typing import NamedTuple

from bridges.devices.lidars.models import blind_range
from procs.nodes.motor.perception.driven_track import RecentTrack
from procs.nodes.motor.perception.motion_predictor import MotionPredictor
from procs.nodes.motor.perception.obstacle_buffer import BlindDisc, ObstacleBuffer
from procs.nodes.motor.perception.response_estimator import ResponseEstimator
from procs.nodes.motor.safety.gate import Gate
from procs.nodes.motor.safety.hazard_guard import HazardGuard
from procs.nodes.motor.safety.input_watchdog import USUAL_AGE_S
from procs.nodes.motor.safety.keep_out import KeepOut
from procs.nodes.motor.twist import STILL, Twist, feasible, ramp, side_of
from protocol.config.settings import Settings


class Veto(NamedTuple):
    """Why a motion is not allowed at any speed, and the `place` in the base frame of what forbids it."""

    reason: str
    place: complex


def in_the_way(obstacle: complex) -> str:
    return f"something is in the way {side_of(obstacle)}"


class VelocityFilter:
    """Every command to the base is made here."""

    def __init__(self, settings: Settings) -> None:
        body, lidar = settings.body, settings.lidar
        blind = BlindDisc(complex(lidar.x, lidar.y), blind_range(lidar.model))
        self.body, self.footprint = body, body.footprint
        self.gate, self.response = Gate(body, settings.motor, blind), ResponseEstimator(body)
        self.predictor = MotionPredictor(settings.motor.lag, body.pivot_offset)
        reach = self.gate.sight(body.max_speed, USUAL_AGE_S)  # later than that, the robot slows down
        self.obstacles = ObstacleBuffer(self.footprint, blind, reach, self.predictor)
        self.hazards, self.track = HazardGuard(settings), RecentTrack()
        self.zones = KeepOut(self.footprint, reach, 1.5 * settings.motor.margin)  # what the gate leaves head-on
        self.command = STILL
        self.refusal: Veto | None = None  # while the motion is refused altogether
        self.last_motion = STILL  # the last that was let through, however long ago
        self.twist = STILL  # the motion in force, before it is scaled to the base's response

    def survey_zones(self, binding: bool, trusts_path: bool = False) -> None:
        """Puts the outlines of nearby barriers among the obstacles or, unless they are `binding`, takes them away."""
        self.obstacles.set_virtual(self.zones.survey(self.predictor.pose if binding else None, trusts_path))

    def drive(self, wanted: Twist, speed_share: float, lateness: float, speed_limit: float = math.inf) -> None:
        """One tick's step towards `wanted`. Unlike a slower wish, a `speed_limit` holds at once."""
        if wanted == STILL:
            self.halt()
            return
        wanted = feasible(wanted, self.body, speed_share)
        twist = ramp(self.twist, wanted, self.body)
        twist = twist if twist is wanted else feasible(twist, self.body)
        twist = twist.limited_to(min(speed_limit, self.hazards.speed_limit(twist)))
        # A ramp cannot pass through the dead band, so it jumps to the far side.
        twist = twist if self.response.strength(twist) >= 1 else self.response.slowest(wanted)
        self._apply(twist, lateness)

    def halt(self) -> None:
        self._apply(STILL, 0.0)

    def look_again(self, lateness: float) -> bool:
        """Checks the command in force once more. True if that changed it."""
        if self.command == STILL:
            return False
        before = self.command
        twist, self.refusal = self._allowed(self.twist, lateness)
        if twist is not self.twist:
            self._command(twist)
        return self.command != before

    def refuses(self, twist: Twist) -> bool:
        """Whether this motion would be stopped even at its slowest."""
        return self._allowed(self.response.slowest(twist), 0.0)[1] is not None

    def _allowed(self, twist: Twist, lateness: float) -> tuple[Twist, Veto | None]:
        """As much of the motion as is safe: the same object, if nothing is against it."""
        if twist == STILL:
            return twist, None

        # From a pressed bumper or a drop, only retreat.
        if contact := self.hazards.objector(twist):
            return STILL, Veto(contact.reason, contact.place)

        # From a barrier that the body overlaps, only the way out.
        velocity = complex(twist.forward, twist.left + twist.turn * self.body.pivot_offset)
        if self.zones.leads_deeper(velocity):
            return STILL, self._barrier_at(velocity / abs(velocity) * self.footprint.outer_radius)

        # No faster than can stop short of every point.
        share, obstacle = self.gate.judge(twist, self.obstacles, lateness)
        if share >= 1:
            return twist, None
        twist = twist.scaled(share)
        if self.response.strength(twist) >= 1:
            return twist, None

        # The base cannot go that slowly: it may go at its slowest if it can stop from there.
        twist = self.response.slowest(twist)
        share, obstacle = self.gate.judge(twist, self.obstacles, lateness) if share > 0 else (0.0, obstacle)
        if obstacle is None or share >= 1:
            return twist, None
        is_zone = self.obstacles.is_virtual(obstacle)
        return STILL, self._barrier_at(obstacle) if is_zone else Veto(in_the_way(obstacle), obstacle)

    def _barrier_at(self, place: complex) -> Veto:
        return Veto(f"a {self.zones.kind_at(place)} is in the way {side_of(place)}", place)

    def _apply(self, twist: Twist, lateness: float) -> None:
        twist, self.refusal = self._allowed(twist, lateness)
        self._command(twist)

    def _command(self, twist: Twist) -> None:
        self.twist, self.command = twist, self.response.command_for(twist)
        self.predictor.expect(self.response.motion_from(self.command))
        if twist != STILL:
            self.last_motion = twist
