"""The order of `calibrate`'s work: encoders, then signs, then the measurements that depend on them."""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager

from procs.commissioning import measures
from procs.commissioning import polarity as signs
from procs.commissioning.encoder_checks import check_encoders
from procs.commissioning.port_backends import PortBackend
from procs.commissioning.robot_file import Changes, value_of
from procs.commissioning.trials import NUDGE_REACH, NUDGE_S, Trials, scaled, trials_on
from protocol.config.loader import apply_overrides
from protocol.config.settings import Settings
from protocol.errors import InputError, TandemError
from protocol.messages import Velocity

ROOM, ROOM_TO_GO_ON = 0.6, 0.2  # metres clear all round
# With these settings, a base that takes duties turns each command into a known duty.
RAW_DUTIES = dict.fromkeys(
    (f"base.{key}" for key in ("speed_per_duty", "strafe_per_duty", "turn_per_duty", "friction_duty", "min_duty")), 0
)
# The weakest and the strongest command that is tried, until the robot moves.
FIRST_SPEED, LAST_SPEED = 0.06, 0.4
FIRST_NOMINAL_SPEED, LAST_DUTY = 0.1, 60
HEADROOM = 1.3  # from the first motion, which may be of one wheel, to a command that turns them all
MECANUM_TURN_SHARE = 0.55  # its rollers turn it faster than its width suggests
CAR_CURVE_SHARE = 0.8  # of its tightest curve
LEAST_GAIN = 0.05


def with_changes(settings: Settings, changes: Changes) -> Settings:
    return apply_overrides(settings, [f"{key}={json.dumps(value)}" for key, value in changes.items()])


class Calibration:
    def __init__(
        self,
        settings: Settings,
        wires: PortBackend,
        report_moving: Callable[[bool], None],
        onlooker: signs.AskUser,
        say: Callable[[str], None],
    ) -> None:
        self._filed, self._wires, self._report_moving = settings, wires, report_moving
        self._onlooker, self._say = onlooker, say
        self._settings, self._room, self._by_duty = settings, ROOM, False
        self._changes: Changes = {}

    def run(self) -> Changes:
        # Learn what kind of base it is, and check its encoders with no speed loop.
        with self._trials() as trials:
            if not self._filed.body.can_reverse:
                return self._checked(measures.measure_one_way(trials, self._settings))
            self._by_duty = trials.legs.base.by_duty
            if trials.legs.base.takes_duties:
                self._say("Checking each motor against its encoder.")
                self._adopt(check_encoders(trials.legs, self._settings))
        if self._by_duty:
            self._settings = with_changes(self._settings, RAW_DUTIES)

        # Find the signs. A robot that spins has one side reversed, which is mended first.
        self._say("Checking which way the wheels turn.")
        if not isinstance(found := self._check_signs(), tuple):
            self._adopt(found)
            if not isinstance(found := self._check_signs(), tuple):
                raise TandemError("told to go forward, the robot spins, whichever side is reversed; check the wiring")
        directions, speed, gain = found
        self._adopt(directions)

        # Measure.
        self._say("Measuring distance, turning and the dead band.")
        if self._filed.body.chassis == "ackermann":
            measure = measures.measure_esc_car if self._by_duty else measures.measure_car
        else:
            measure = measures.measure_duties if self._by_duty else measures.measure_wheeled
        with self._trials() as trials:
            return self._checked(self._changes | measure(trials, self._settings, speed, gain))

    def _adopt(self, changes: Changes) -> None:
        self._changes |= changes
        self._settings = with_changes(self._settings, changes)

    def _check_signs(self) -> Changes | tuple[Changes, float, float]:
        """One side to reverse before trying again; or else the signs, a speed that moves the robot, and its gain."""
        settings, body = self._settings, self._settings.body
        first, last = FIRST_SPEED, LAST_SPEED
        if self._by_duty:
            first, last = (
                FIRST_NOMINAL_SPEED,
                max(LAST_DUTY * settings.base.nominal_speed_per_duty, FIRST_NOMINAL_SPEED),
            )
        with self._trials() as trials:
            forward = Velocity(first * HEADROOM * trials.first_motion(Velocity(first), last / first))
            ahead = trials.once(forward, 2 * NUDGE_S, NUDGE_REACH)
            if signs.spins(ahead, settings):
                return signs.mend_one_side(ahead, settings)
            went_forward = self._ask(trials, "Did the robot just drive towards its own front?")
            trials.once(scaled(forward, -1), 2 * NUDGE_S, NUDGE_REACH)
            if body.chassis == "ackermann":
                turning = Velocity(forward.forward, 0.0, forward.forward * body.max_curvature * CAR_CURVE_SHARE)
            else:
                share = MECANUM_TURN_SHARE if self._by_duty and body.chassis == "mecanum" else 1
                turning = Velocity(turn=forward.forward / body.footprint.half_width * share)
                turning = scaled(turning, trials.first_motion(turning, last / first))
            left = trials.once(turning, 2 * NUDGE_S, 2 * NUDGE_REACH)
            turned_left = self._ask(trials, "Did it just turn left: anticlockwise, seen from above?")
            trials.once(scaled(turning, -1), 2 * NUDGE_S, 2 * NUDGE_REACH)
        directions = signs.mend_directions(ahead, left, settings, went_forward, turned_left)
        return directions, forward.forward, max(ahead.speed / forward.forward, LEAST_GAIN)

    def _ask(self, trials: Trials, question: str) -> bool | None:
        if (answer := self._onlooker(question)) is not None:
            trials.legs.look_again()
        return answer

    def _trials(self) -> AbstractContextManager[Trials]:
        room, self._room = self._room, ROOM_TO_GO_ON
        return trials_on(self._settings, self._wires, self._report_moving, room)

    def _checked(self, changes: Changes) -> Changes:
        """Rounded, without the signs that were right already, and known to load."""
        kept = {
            key: value if isinstance(value, bool) else _rounded(key, value)
            for key, value in sorted(changes.items())
            if not isinstance(value, bool) or value != value_of(self._filed, key)
        }
        try:
            with_changes(self._filed, kept)
        except InputError as error:
            raise TandemError(f"a measurement is not believable, so nothing was saved: {error}") from None
        return kept


def _rounded(key: str, value: float) -> float:
    return float(f"{value:.2f}" if key.endswith("_deg") else f"{value:.4g}") + 0.0
