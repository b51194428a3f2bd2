"""Compares the wheels' counts with their commands, on any base that reports `WheelState`.

A board that closes its own speed loop answers a reversed or dead encoder with full power, so the monitor acts on a
few centimetres of disagreement. A wheel that counts nothing may also be held by an obstacle, and one that counts
against its command may be pushed. The wheels are then stopped first, and the scan-matched pose decides which it was.
"""

import math
from collections import Counter, deque
from enum import Enum, auto
from itertools import filterfalse

from protocol.clock import MILLISECOND, SECOND
from protocol.config.settings import Settings
from protocol.geometry import Transform, between
from protocol.messages import AppliedVelocity, Pose2D, Tracking, Velocity, WheelState

# Counting against the command.
COMMAND_MEMORY_NS = 400 * MILLISECOND  # a wheel may still be following a command of this age
DRIFT_SPEED = 0.03  # m/s that a wheel may roll in a direction that nobody asked for
OVERSPEED_FACTOR, OVERSPEED_MARGIN = 3.0, 0.1  # a board with no speed loop may run well above its command
OBEYED_TRAVEL = 0.1  # metres counted along its commands, after which a wheel's motor is known to be wired right
NAMED_SHARE = 1 / 3  # of the allowance: a second wheel that is this far out is named too
AGREEMENT, AGREEMENT_SHARE = 0.02, 0.3  # metres, and of the travel, by which a pushed wheel and the lidar may differ
# Not counting.
LEAST_TRAVEL = 0.003  # metres; less is an encoder that flickers on one edge
STALL_TRAVEL = 0.03  # metres commanded; by then ros_arduino_bridge has reached almost half power
REVERSAL_TRAVEL = 0.02  # more, in which a speed loop unwinds the power that it gave the other way
STALL_NS, STALL_FROM_REST_NS = 140 * MILLISECOND, 390 * MILLISECOND  # from rest, the motor must first break away
VERDICT_NS = 350 * MILLISECOND  # for the robot to stand, and the pose to show it
SLOW_LIDAR_NS = 500 * MILLISECOND
SLIDE_FACTOR = 2.0  # one wheel that runs away takes the robot less than half as far sideways
SEEN_TRAVEL = 0.03  # metres; well above the noise of scan matching
STALLS_TO_REPORT = 5  # by then `motor` would have backed away from an obstacle
FORCING_NS = 4 * SECOND  # likewise
RETRY_NS = 5 * SECOND
POSE_PERIOD_NS, LEAST_POSES = 100 * MILLISECOND, 3
POSES_KEPT, STATES_KEPT = 50, 100

CLEAR_IT = "When it is mended, `tandemnav stop` and then `tandemnav resume` clear this"
REVERSED = (
    "{wheel} counts against its command: its encoder's A and B leads, or its motor's leads, are probably swapped. "
    f"`tandemnav calibrate` says which. {CLEAR_IT}"
)
DEAD = f"{{wheel}} turns but does not count: its encoder is probably unplugged or has no power. {CLEAR_IT}"
SILENT = f"{{wheel}} does not count: its encoder is unplugged, its motor has no power, or it is jammed. {CLEAR_IT}"
HELD = "{wheel} does not turn: it is held, or its motor has no power. It is tried again in a few seconds"


class _Seen(Enum):
    """What the lidar saw a wheel do while it counted nothing."""

    MOVE = auto()
    STAND = auto()
    NOTHING = auto()


class _Wheel:
    """One wheel, or one side of the robot, `offset` metres to the left of its centre."""

    def __init__(self, name: str, offset: float) -> None:
        self.name, self.offset = name, offset
        self.commands: deque[tuple[int, float]] = deque([(0, 0.0)], maxlen=64)  # from when, and m/s
        self.excess = {1: 0.0, -1: 0.0}  # by direction: metres counted beyond what the commands allow
        self.has_excess = False
        self.obeyed = 0.0  # metres counted along its commands
        self.stalls = 0  # since it last counted
        self.barred: set[int] = set()  # directions in which it may not be driven
        self.verdict_ns: int | None = None
        self.forced_ns = 0  # how long a barred direction has been asked for
        self._way, self._unwinding = 0.0, False
        self.begin_trial(0, rolling=False)

    def share(self, forward: float, turn: float) -> float:
        """This wheel's part of the robot's speed or travel."""
        return forward - turn * self.offset

    def begin_trial(self, time_ns: int, rolling: bool) -> None:
        self.trial_ns, self._rolling, self.expected, self._counted = time_ns, rolling, 0.0, 0.0

    def count_excess(self, travel: float, time_ns: int, seconds: float, calibrated: bool) -> None:
        """A cumulative sum of the travel beyond the recent commands, which travel within them pays back."""
        while len(self.commands) > 1 and self.commands[1][0] < time_ns - COMMAND_MEMORY_NS:
            self.commands.popleft()
        if (asked := self.commands[-1][1]) and self.obeyed < OBEYED_TRAVEL:
            self.obeyed += travel * math.copysign(1, asked)
        if not self.has_excess and travel * asked >= 0 and abs(travel) <= OVERSPEED_FACTOR * abs(asked) * seconds:
            return
        for way in self.excess:
            allowed = max(0.0, *(way * speed for _, speed in self.commands))
            if way * asked > 0:
                allowed = allowed * OVERSPEED_FACTOR + OVERSPEED_MARGIN if calibrated else math.inf
            self.excess[way] = max(self.excess[way] + way * travel - (allowed + DRIFT_SPEED) * seconds, 0.0)
        self.has_excess = any(self.excess.values())

    def forget_excess(self) -> None:
        self.excess, self.has_excess = dict.fromkeys(self.excess, 0.0), False

    def has_stalled(self, travel: float, time_ns: int, seconds: float) -> bool:
        """Whether it has now been driven for long enough without counting."""
        speed = self.commands[-1][1]
        self._counted += travel
        if speed * self._way < 0:  # the command has reversed
            self.trial_ns, self._rolling, self.expected, self._unwinding = time_ns, False, 0.0, True
        self._way = speed
        if abs(self._counted) >= LEAST_TRAVEL:
            self.stalls, self.verdict_ns, self.forced_ns = 0, None, 0
            self.barred.clear()
            self._unwinding &= speed * self._counted < 0
            self.begin_trial(time_ns, rolling=speed * self._counted > 0)
        elif self.verdict_ns is None and speed:
            self.expected += speed * seconds
            patience_ns = STALL_NS if self._rolling else STALL_FROM_REST_NS
            allowance = STALL_TRAVEL + REVERSAL_TRAVEL * self._unwinding
            return abs(self.expected) >= allowance and time_ns - self.trial_ns >= patience_ns
        elif self.verdict_ns is None:
            self.trial_ns, self._rolling, self.expected = time_ns, False, 0.0
            self._unwinding = False
        return False


class WheelMonitor:
    """`fault` says what is wrong with the wheels. One that only wiring can explain stays until `clear`.

    `reverse_allowance` is how far a wheel may count against its command, in metres.
    """

    def __init__(self, settings: Settings, counts: Counter[str], reverse_allowance: float) -> None:
        self._settings, self._counts, self._allowance = settings, counts, reverse_allowance
        self._poses: deque[Pose2D] = deque(maxlen=POSES_KEPT)
        self._states: deque[WheelState] = deque(maxlen=STATES_KEPT)
        self._calibrated = True
        self.clear()

    def clear(self) -> None:
        half_track = self._settings.base.track / 2
        sides = [_Wheel("the left wheel", half_track), _Wheel("the right wheel", -half_track)]
        self._wheels = [_Wheel("the drive motor", 0.0)] if self._settings.body.chassis == "ackermann" else sides
        self._states.clear()
        self._suspects: list[_Wheel] = []  # have counted against their commands, and await the lidar's word
        self._sound_ns = self._suspects_verdict_ns = 0
        self._retry_ns: int | None = None
        self._asked = Velocity()
        self._new_stall = False
        self.fault = ""

    def allows(self, velocity: Velocity) -> bool:
        self._asked = velocity
        # A wheel that awaits its verdict has a barred direction too.
        doubted = [wheel for wheel in self._wheels if wheel.barred]
        is_held = doubted and any(wheel.verdict_ns or self._is_forced(wheel) for wheel in doubted)
        return not (self.fault or self._suspects or is_held)

    def take_stall(self) -> bool:
        """True once for each stall or suspicion, which must cut the power without waiting for the next command."""
        stalled, self._new_stall = self._new_stall, False
        return stalled

    def on_applied(self, applied: AppliedVelocity) -> None:
        self._calibrated = applied.calibrated
        for wheel in self._wheels:
            if (speed := wheel.share(applied.forward, applied.turn)) != wheel.commands[-1][1]:
                wheel.commands.append((applied.time_ns, speed))

    def on_pose(self, pose: Pose2D) -> None:
        if self._settings.lidar.model != "none":  # otherwise the pose comes from these same wheels
            self._poses.append(pose)

    def on_wheels(self, state: WheelState) -> None:
        if self._retry_ns is not None and state.time_ns >= self._retry_ns:
            self.clear()
        last = self._states[-1] if self._states else None
        self._states.append(state)
        if self.fault or last is None or last.epoch != state.epoch:
            for wheel in self._wheels:
                wheel.begin_trial(state.time_ns, rolling=False)
            return
        elapsed_ns = max(state.time_ns - last.time_ns, 0)
        step = between((last.x, last.y, last.theta), (state.x, state.y, state.theta))
        self._check_direction(step, state.time_ns, elapsed_ns / SECOND)
        self._check_counting(step, state.time_ns, elapsed_ns)
        if self._suspects:
            self._judge_suspects(state.time_ns)
        if self._wheels[0].barred or self._wheels[-1].barred:
            self._judge_stalls(state.time_ns)

    def _check_direction(self, step: Transform, time_ns: int, seconds: float) -> None:
        for wheel in self._wheels:
            wheel.count_excess(wheel.share(step[0], step[2]), time_ns, seconds, self._calibrated)
        if self._suspects:
            return
        if not (self._wheels[0].has_excess or self._wheels[-1].has_excess):
            self._sound_ns = time_ns
        elif not any(speed for wheel in self._wheels for _, speed in wheel.commands):
            # A standing robot may be pushed by hand. One zero on the way to a reversal is no standing.
            for wheel in self._wheels:
                wheel.forget_excess()
            self._sound_ns = time_ns
        elif max((excess := {wheel: max(wheel.excess.values()) for wheel in self._wheels}).values()) > self._allowance:
            self._suspects = [wheel for wheel in self._wheels if excess[wheel] > NAMED_SHARE * self._allowance]
            self._suspects_verdict_ns, self._new_stall = time_ns + VERDICT_NS, True

    def _judge_suspects(self, time_ns: int) -> None:
        """A wheel that has obeyed before, and whose counts the lidar bears out, was only pushed."""
        if self._is_due(self._suspects_verdict_ns, self._sound_ns, time_ns):
            if not self._report(REVERSED, [*filterfalse(self._was_pushed, self._suspects)]):
                self._counts["wheels_pushed"] += 1
            self._suspects = []
            for wheel in self._wheels:
                wheel.forget_excess()

    def _was_pushed(self, wheel: _Wheel) -> bool:
        poses = [pose for pose in self._poses if pose.time_ns >= self._sound_ns - POSE_PERIOD_NS]
        if (
            wheel.obeyed < OBEYED_TRAVEL
            or len(poses) < LEAST_POSES
            or any(pose.state is Tracking.LOST for pose in poses)
        ):
            return False
        first, last = (
            min(self._states, key=lambda state: abs(state.time_ns - pose.time_ns)) for pose in (poses[0], poses[-1])
        )
        seen = between(poses[0].transform, poses[-1].transform)
        counted = between((first.x, first.y, first.theta), (last.x, last.y, last.theta))
        seen_travel, counted_travel = wheel.share(seen[0], seen[2]), wheel.share(counted[0], counted[2])
        # A wheel that is shoved hard skids, and so goes further than it counts. A reversed one goes the other way.
        has_skidded = abs(counted_travel) > AGREEMENT and seen_travel / counted_travel > 1
        return has_skidded or abs(seen_travel - counted_travel) < AGREEMENT + AGREEMENT_SHARE * abs(seen_travel)

    def _check_counting(self, step: Transform, time_ns: int, elapsed_ns: int) -> None:
        for wheel in self._wheels:
            if wheel.has_stalled(wheel.share(step[0], step[2]), time_ns, elapsed_ns / SECOND):
                self._counts["wheel_stalls"] += 1
                self._new_stall = True
                wheel.stalls, wheel.verdict_ns = wheel.stalls + 1, time_ns + VERDICT_NS
                wheel.barred.add(1 if wheel.expected > 0 else -1)
            elif wheel.barred and self._is_forced(wheel):
                wheel.forced_ns += elapsed_ns

    def _judge_stalls(self, time_ns: int) -> None:
        """With no word from the lidar, a stalled wheel may only retreat, which shows whether it can count."""
        due = [
            wheel
            for wheel in self._wheels
            if wheel.verdict_ns and self._is_due(wheel.verdict_ns, wheel.trial_ns, time_ns)
        ]
        dead = [wheel for wheel in due if self._seen(wheel) is _Seen.MOVE]
        for wheel in due:
            if self._seen(wheel) is _Seen.STAND:
                wheel.barred.clear()
            wheel.verdict_ns = None
            wheel.begin_trial(time_ns, rolling=False)
        self._report(DEAD, dead)
        self._report(SILENT, [wheel for wheel in self._wheels if len(wheel.barred) > 1 or wheel.forced_ns > FORCING_NS])
        if self._report(HELD, [wheel for wheel in due if wheel.stalls >= STALLS_TO_REPORT]):
            self._retry_ns = time_ns + RETRY_NS

    def _is_due(self, verdict_ns: int, since_ns: int, time_ns: int) -> bool:
        """A verdict waits a little longer for the poses of a slow lidar."""
        has_evidence = not self._poses or sum(pose.time_ns >= since_ns for pose in self._poses) >= LEAST_POSES
        return time_ns >= verdict_ns + (0 if has_evidence else SLOW_LIDAR_NS)

    def _seen(self, wheel: _Wheel) -> _Seen:
        poses = [pose for pose in self._poses if pose.time_ns >= wheel.trial_ns]
        if len(poses) < LEAST_POSES:
            return _Seen.NOTHING
        forward, left, turn = between(poses[0].transform, poses[-1].transform)
        # A robot that stands does not lose track of itself.
        lost_track = poses[0].state is not Tracking.LOST and any(pose.state is Tracking.LOST for pose in poses)
        # A wheel that turns carries the robot the way that it was driven. Any other motion is a shove.
        carried = wheel.share(forward, turn) * math.copysign(1, wheel.expected)
        slid = abs(left) if self._settings.body.chassis == "differential" else 0.0
        if lost_track or carried > max(SEEN_TRAVEL, slid * SLIDE_FACTOR):
            return _Seen.MOVE
        return _Seen.STAND if poses[-1].state in (Tracking.TRACKING, Tracking.DEGRADED) else _Seen.NOTHING

    def _is_forced(self, wheel: _Wheel) -> bool:
        return any(way * wheel.share(self._asked.forward, self._asked.turn) > 0 for way in wheel.barred)

    def _report(self, text: str, wheels: list[_Wheel]) -> bool:
        if self.fault or not wheels:
            return False
        self._counts["wheel_faults"] += 1
        self.fault = text.format(wheel=wheels[0].name if len(wheels) == 1 else "each wheel, left and right,")
        return True
