"""Compares the motion measured with the motion commanded: the base's true speed, its dead band, and being stuck.

It uses the scan-matched pose and never the encoders, which go on counting when the wheels slip.
"""

import math
from dataclasses import dataclass

from procs.nodes.motor.twist import STILL, Twist
from protocol.config.sections.body import Body
from protocol.geometry import Transform, between

TRIAL_S = 0.4
LONGEST_TRIAL_S = 3.0
TRIAL_M, TRIAL_RAD = 0.04, 0.12  # the least motion that a trial expects: well above the pose's noise
NO_MOTION = 1e-4  # m or rad between two poses
LEAST_SPEED, LEAST_TURN_RATE = 0.01, 0.05  # m/s and rad/s
DEAD_SPEED_SHARE, DEAD_TURN_SHARE = 0.3, 0.6  # of the top speeds: the widest dead band that is believed
STALLED_SHARE = 0.25  # of the expected motion
STALLS_WHEN_STUCK = 2
ASTRAY_SHARE, ASTRAY_TRIALS = 0.5, 3
FLOOR_STEP = 1.5  # by which the dead band is widened after a stall
NO_STRENGTH = 1e-6
LEARNING_RATE = 0.25
GAIN_LIMITS = (0.6, 3.0)


@dataclass
class AxisEstimator:
    """Travel or turning, judged in trials that each expect at least `quantum` of it."""

    quantum: float
    stated_floor: float
    highest_floor: float  # a command this strong that moves nothing is no dead band
    floor: float = 0.0
    gain: float = 1.0  # true speed for each unit commanded
    stalls: int = 0
    obeyed: int = 0  # trials
    astray: int = 0  # trials in which it moved well, but some other way
    _expected: complex = 0j
    _measured: complex = 0j
    _seconds: float = 0.0

    def __post_init__(self) -> None:
        self.floor = self.stated_floor

    def observe(self, expected: complex, measured: complex, seconds: float, may_stall: bool = True) -> None:
        self._expected += expected
        self._measured += measured
        self._seconds += seconds
        if self._seconds >= TRIAL_S and abs(self._expected) >= self.quantum:
            self._conclude(self._measured / self._expected, may_stall)
        elif self._seconds < LONGEST_TRIAL_S and abs(expected) > NO_MOTION:
            return
        self._begin_trial()

    def start_afresh(self) -> None:
        self.floor, self.stalls = self.stated_floor, 0
        self._begin_trial()

    def _begin_trial(self) -> None:
        self._expected, self._measured, self._seconds = 0j, 0j, 0.0

    def _conclude(self, ratio: complex, may_stall: bool) -> None:
        share, commanded = ratio.real, abs(self._expected) / self._seconds / self.gain
        # A gentle curve may go astray only because the robot veers.
        if share < STALLED_SHARE and abs(ratio) > ASTRAY_SHARE and (may_stall or commanded > self.highest_floor / 2):
            self.astray += 1
            if self.obeyed < ASTRAY_TRIALS:
                return  # more likely miswired than pushed aside
        if share >= STALLED_SHARE:
            self.stalls, self.obeyed = 0, self.obeyed + 1
            self.gain = min(max(self.gain * share**LEARNING_RATE, GAIN_LIMITS[0]), GAIN_LIMITS[1])
        elif may_stall and max(commanded, self.floor) < self.highest_floor:
            self.floor = min(max(commanded, self.floor) * FLOOR_STEP, self.highest_floor)
        elif may_stall:
            self.stalls += 1


class ResponseEstimator:
    def __init__(self, body: Body) -> None:
        self._steered = body.chassis == "ackermann"
        speed, turn_rate = max(body.min_speed, LEAST_SPEED), max(body.min_turn_rate, LEAST_TURN_RATE)
        self.travel = AxisEstimator(TRIAL_M, speed, max(body.min_speed, DEAD_SPEED_SHARE * body.max_speed))
        widest_dead_turn = max(body.min_turn_rate, DEAD_TURN_SHARE * body.max_turn_rate)
        self.turning = AxisEstimator(TRIAL_RAD, turn_rate, widest_dead_turn)
        self._last: tuple[float, Transform, Transform] | None = None

    def observe(self, time_s: float, on_trail: Transform, measured: Transform) -> None:
        """Takes the reckoned and the measured pose of one instant."""
        last, self._last = self._last, (time_s, on_trail, measured)
        if last is None or not 0 < (seconds := time_s - last[0]) < 1:
            return
        expected, moved = between(last[1], on_trail), between(last[2], measured)
        self.travel.observe(complex(*expected[:2]), complex(*moved[:2]), seconds)
        if not self._steered:
            on_the_spot = math.hypot(*expected[:2]) < self.travel.floor * seconds / 2
            self.turning.observe(expected[2], moved[2], seconds, on_the_spot)

    @property
    def is_miswired(self) -> bool:
        """Whether the robot has mostly gone some other way than it was told to, as with a lidar that faces back."""
        return any(axis.astray >= ASTRAY_TRIALS + 2 * axis.obeyed for axis in (self.travel, self.turning))

    def take_stuck(self) -> bool:
        """True once for each time that strong commands have failed to move the robot."""
        stuck = max(self.travel.stalls, self.turning.stalls) >= STALLS_WHEN_STUCK
        if stuck:
            self.start_afresh()
        return stuck

    def start_afresh(self) -> None:
        """What held the robot was no dead band, and is over."""
        self._last = None
        self.travel.start_afresh()
        self.turning.start_afresh()

    def command_for(self, twist: Twist) -> Twist:
        """Holds back a base that is faster than it is told to be. A slow one is never urged on."""
        travel, turning = self._gains()
        return Twist(twist.forward / max(travel, 1), twist.left / max(travel, 1), twist.turn / max(turning, 1))

    def motion_from(self, command: Twist) -> Twist:
        travel, turning = self._gains()
        return Twist(command.forward * travel, command.left * travel, command.turn * turning)

    def strength(self, twist: Twist) -> float:
        """The motion as a multiple of the weakest that gets through the dead band."""
        command = self.command_for(twist)
        travel = command.speed / self.travel.floor
        return travel if self._steered else max(travel, abs(command.turn) / self.turning.floor)

    def slowest(self, twist: Twist) -> Twist:
        """The same arc, just beyond the dead band."""
        strength = self.strength(twist)
        return twist.scaled(1 / strength) if strength > NO_STRENGTH else STILL

    def _gains(self) -> tuple[float, float]:
        return self.travel.gain, self.travel.gain if self._steered else self.turning.gain
