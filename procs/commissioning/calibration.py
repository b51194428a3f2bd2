"""The order of `calibrate`'s work: signs first, since every measurement depends on them."""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager

from bridges.devices.bases.mecanum import NOMINAL_SPEED_PER_DUTY
from config.loader import apply_overrides
from config.settings import Settings
from procs.commissioning import measures
from procs.commissioning import polarity as signs
from procs.commissioning.port_backends import PortBackend
from procs.commissioning.robot_file import Changes, value_of
from procs.commissioning.trials import NUDGE_REACH, NUDGE_S, Trials, scaled, trials_on
from protocol.errors import InputError, TandemError
from protocol.messages import Velocity

ROOM, ROOM_TO_GO_ON = 0.6, 0.2
RAW_DUTIES = dict.fromkeys(
    (f"base.{key}" for key in ("speed_per_duty", "strafe_per_duty", "turn_per_duty", "friction_duty", "min_duty")), 0
)
FIRST_DUTY, LAST_DUTY = 20, 60
FIRST_SPEED, LAST_SPEED = 0.06, 0.4
HEADROOM = 1.3  # from the first motion, which may be of one wheel, to a command that turns them all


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
        self._by_duty = settings.base.driver == "turbopi"
        self._settings = with_changes(settings, RAW_DUTIES if self._by_duty else {})
        self._room = ROOM

    def run(self) -> Changes:
        if not self._filed.body.can_reverse:
            with self._trials() as trials:
                return self._checked(measures.measure_one_way(trials, self._settings))
        self._say("Checking which way the wheels turn.")
        changes: Changes = {}
        while not isinstance(found := self._check_signs(), tuple):
            if changes:
                raise TandemError("told to go forward, the robot spins, whichever side is reversed; check the wiring")
            changes = found
            self._settings = with_changes(self._settings, changes)
        directions, speed, gain = found
        self._settings = with_changes(self._settings, directions)
        self._say("Measuring distance, turning and the dead band.")
        car = self._filed.body.chassis == "ackermann"
        measure = (
            measures.measure_duties if self._by_duty else measures.measure_car if car else measures.measure_wheeled
        )
        with self._trials() as trials:
            return self._checked(changes | directions | measure(trials, self._settings, speed, gain))

    def _check_signs(self) -> Changes | tuple[Changes, float, float]:
        """One side to reverse before trying again; or else the signs, a speed that moves the robot, and its gain."""
        settings, body = self._settings, self._settings.body
        first, most = FIRST_SPEED, LAST_SPEED / FIRST_SPEED
        if self._by_duty:
            first, most = FIRST_DUTY * NOMINAL_SPEED_PER_DUTY, LAST_DUTY / FIRST_DUTY
        with self._trials() as trials:
            forward = Velocity(first * HEADROOM * trials.first_motion(Velocity(first), most))
            ahead = trials.once(forward, 2 * NUDGE_S, NUDGE_REACH)
            if signs.spins(ahead, settings):
                return signs.mend_one_side(ahead, settings)
            went_forward = self._ask(trials, "Did the robot just drive towards its own front?")
            trials.once(scaled(forward, -1), 2 * NUDGE_S, NUDGE_REACH)
            if body.chassis == "ackermann":
                turning = Velocity(forward.forward, 0.0, forward.forward * body.max_curvature * 0.8)
            else:
                turning = Velocity(turn=forward.forward / body.footprint.half_width * (0.55 if self._by_duty else 1))
                turning = scaled(turning, trials.first_motion(turning, most))
            left = trials.once(turning, 2 * NUDGE_S, 2 * NUDGE_REACH)
            turned_left = self._ask(trials, "Did it just turn left: anticlockwise, seen from above?")
            trials.once(scaled(turning, -1), 2 * NUDGE_S, 2 * NUDGE_REACH)
        directions = signs.mend_directions(ahead, left, settings, went_forward, turned_left)
        return directions, forward.forward, max(ahead.speed / forward.forward, 0.05)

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
