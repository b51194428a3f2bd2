"""From a commanded twist to what the wheels and the body really do."""

import math

import numpy as np

from protocol.config.sections.body import Body
from protocol.config.sections.simulation import Simulation

Twist = tuple[float, float, float]  # forward, left, turn
SLIP_PERIOD_S = 0.1
TRACK_SHARE = 1.6  # of the body's half width
SETTLED = 1e-4  # m/s or rad/s from the target


class Drivetrain:
    """Dead band, limits and lag act on the wheels; wheel errors and slip lie between the wheels and the floor."""

    def __init__(self, body: Body, truth: Simulation, rng: np.random.Generator) -> None:
        self.wheel_velocity: Twist = (0.0, 0.0, 0.0)
        self._body, self._truth, self._rng = body, truth, rng
        self._track = TRACK_SHARE * body.footprint.half_width
        self._target: Twist = (0.0, 0.0, 0.0)
        self._curvature = self._target_curvature = 0.0
        self._slip = [0.0, 0.0, 0.0]
        self._slip_left_s = 0.0

    def command(self, forward: float, left: float, turn: float) -> None:
        body = self._body
        left = left if body.chassis == "mecanum" else 0.0
        speed = math.hypot(forward, left)
        if body.chassis == "ackermann" and forward:
            self._target_curvature = _clamp(turn / forward, body.max_curvature)
        if speed <= self._truth.dead_speed:
            self._target = (
                0.0,
                0.0,
                _clamp(turn, body.max_turn_rate) if abs(turn) >= self._truth.dead_turn_rate else 0.0,
            )
        else:
            scale = min(1.0, body.max_speed / speed)
            self._target = forward * scale, left * scale, _clamp(turn, body.max_turn_rate)

    def power(self, forward: float, left: float, turn: float) -> None:
        """As `command`, with no speed limits and no dead band."""
        self.command(forward, left, turn)
        self._target = forward, left if self._body.chassis == "mecanum" else 0.0, turn

    def step(self, seconds: float) -> tuple[Twist, Twist]:
        """The mean twists over the step: as the wheels turn, and as the body moves if nothing holds it."""
        before = self.wheel_velocity
        share = 1 - math.exp(-seconds / self._truth.motor_lag)
        target = self._target
        forward, left = _approach(before[0], target[0], share), _approach(before[1], target[1], share)
        turn = _approach(before[2], target[2], share)
        if self._body.chassis == "ackermann":
            self._curvature += (self._target_curvature - self._curvature) * share
            turn = forward * self._curvature
            left = turn * self._body.pivot_offset
        self.wheel_velocity = forward, left, turn
        wheels = (before[0] + forward) / 2, (before[1] + left) / 2, (before[2] + turn) / 2
        self._slip_left_s -= seconds
        if self._slip_left_s <= 0:
            self._slip, self._slip_left_s = self._rng.normal(0, self._truth.slip, 3).tolist(), SLIP_PERIOD_S
        return wheels, self._on_the_floor(*wheels)

    def _on_the_floor(self, forward: float, left: float, turn: float) -> Twist:
        truth, slip = self._truth, self._slip
        scale = 1 + truth.wheel_scale_error
        if self._body.chassis == "ackermann":
            turn *= scale * (1 + slip[1]) / (1 + truth.track_error)
            return forward * scale * (1 + slip[0]), turn * self._body.pivot_offset, turn
        left_side = (forward - turn * self._track / 2) * scale * (1 - truth.wheel_difference / 2 + slip[0])
        right_side = (forward + turn * self._track / 2) * scale * (1 + truth.wheel_difference / 2 + slip[1])
        true_track = self._track * (1 + truth.track_error)
        return (left_side + right_side) / 2, left * scale * (1 + slip[2]), (right_side - left_side) / true_track


def _clamp(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


def _approach(value: float, target: float, share: float) -> float:
    """Friction ends the exponential's tail, so that a stopped robot really stands."""
    return target if abs(target - value) < SETTLED else value + (target - value) * share
