"""Reactive driving: cruises towards gaps, turns on the spot when there is none ahead, and escapes from corners."""

from typing import TYPE_CHECKING

from bridges.firmware.navigator.gaps import TurnHysteresis
from bridges.firmware.navigator.nearby import clearance
from bridges.firmware.navigator.surroundings import FAR_MM, Surroundings
from bridges.firmware.navigator.trig import sign, wrap

if TYPE_CHECKING:
    from bridges.firmware.bundle.tuning import Tuning

Points = list[tuple[int, int]]

LOOKING = 0
CRUISING = 1
BACKING = 2
TURNING = 3
SWEEPING = 4  # turning until a way opens

_SET_OFF_MM = 500  # the room wanted ahead before setting off, unless a whole turn finds none
_STEER_MM = 150  # the least room in a direction worth steering to
_BLOCKED_MM = 60
_BACK_MM = 150
_LEAST_SWEEP = 600
_PROGRESS_MM = 400  # a drive this long ends a series of escapes
_SQUEEZE_MM = 600  # after a whole turn with no way out, it keeps only half of the margin for this far
_STALL_MS = 2000


class Navigator:
    """After each `step`, drive at `speed` (mm/s) and `turn` (tenths of a degree a second).

    During an exact move, `distance` or `angle` is what is left of it; a frame of standing still follows each move.
    """

    def __init__(self, tuning: "Tuning") -> None:
        self.around, self._resolve, self._tuning = Surroundings(tuning), TurnHysteresis(), tuning
        self.escapes = self._repeats = self._target = self._deadline = self._squeeze = 0
        self._view: list[int] = []
        self.halt()

    def halt(self) -> None:
        """Drops whatever it was doing, as after a pause. It keeps what it has seen."""
        self._trail = self._straight = 0
        self._new_search()
        self._stand()

    def step(self, now: int, pose: tuple[int, int, int], first: int, step: int, ranges: list[int]) -> None:
        """One frame: range k lies at bearing `first + k * step`, and is `FAR_MM` for nothing or 0 for no reading."""
        points = self.around.update(now, pose, first, step, ranges)
        room = self._room(points, self.around.heading)
        if self.state == CRUISING:
            self._cruise(points, room, ranges)
        elif self.state == LOOKING:
            self._look(points, room)
        else:
            self._follow_move(points, room)

    def _room(self, points: Points, direction: int) -> int:
        return clearance(points, direction, self._tuning.radius + (self._tuning.margin >> (self._squeeze > 0)))

    def _stand(self) -> None:
        self.state = LOOKING
        self.speed = self.turn = self.distance = self.angle = 0

    def _new_search(self) -> None:
        self._searched, self._facing_best = 0, False
        self._best = -FAR_MM, 0  # the most room met while sweeping, and its direction

    def _look(self, points: Points, room: int) -> None:
        around = self.around
        if self._trail >= 0 and room >= (2 * _BLOCKED_MM if self._facing_best else _SET_OFF_MM):
            self.state, self._target, self._view, self._deadline = CRUISING, around.direction(0), [], 0
            self._trail = self._straight = 0
            self.speed = self._tuning.speed // 2
        elif self._searched >= 3600 and not self._facing_best:
            self._facing_best, self._squeeze = True, _SQUEEZE_MM
            self._start_move(TURNING, 0, wrap(self._best[1] - around.heading) or 1)
        else:
            if self._facing_best:
                self._new_search()
            self._search(points)

    def _search(self, points: Points) -> None:
        around = self.around
        # One turn to a gap has proved wrong if it has turned already: then it sweeps on, the same way.
        sector = None if self._searched else self._best_gap(points, 7, _SET_OFF_MM, 20)
        more_open = sign(around.sectors.openness(1) - around.sectors.openness(-1))
        wanted = sign(sector) if sector else 0 if self._searched else more_open
        side = self._resolve.turn(wanted or self._resolve.side, around.now, around.sectors)
        self._trail = 0
        if sector and side == wanted and self._repeats < 2:
            self._start_move(TURNING, 0, wrap(around.direction(sector) - around.heading))
        else:
            self._target = self._searched or _LEAST_SWEEP + 300 * min(self._repeats, 3)
            self._start_move(SWEEPING, 0, side * 1800)

    def _best_gap(self, points: Points, span: int, least_room: int, turn_cost: int) -> int | None:
        around, best, best_worth = self.around, None, -FAR_MM
        for worth, sector in around.gaps(span):
            direction = around.direction(sector)
            # Among equals, the side of the latest turn wins: neither left nor right is favoured.
            worth += (sign(sector) == self._resolve.side) - turn_cost * abs(sector)
            worth += 150 * (self.state == CRUISING and direction == self._target)
            allowed = around.has_seen(direction) or direction == self._target if self.state == CRUISING else sector
            allowed = allowed and self._resolve.allows(sign(sector), around.now)
            if allowed and worth > best_worth and self._room(points, direction) >= least_room:
                best, best_worth = sector, worth
        return best

    def _cruise(self, points: Points, room: int, ranges: list[int]) -> None:
        around, tuning = self.around, self._tuning
        self._trail += max(around.advanced, 0)
        self._squeeze = max(self._squeeze - abs(around.advanced), 0)
        self._straight = min(self._straight + around.advanced, 2 * _BACK_MM) - abs(around.turned) // 2
        if self._trail > _PROGRESS_MM:
            self._repeats = 0
        stalled = self._is_stalled(ranges)
        if room < _BLOCKED_MM or stalled:
            self.give_way(stalled)
            return
        sector = self._best_gap(points, 2, _STEER_MM, 60)
        proposal = self._target if sector is None else around.direction(sector)
        if self._resolve.agreed(proposal):
            self._target = proposal
        error = wrap(self._target - around.heading)
        if self._squeeze:  # sectors are too coarse for a narrow passage
            error = max([(self._room(points, around.heading + off) - abs(off) // 4, off) for off in (-80, 0, 80)])[1]
        side = sign(error) if abs(error) > (30 if self.turn else 70) else 0
        if side and self._resolve.turn(side, around.now, around.sectors) != side:
            side = 0
        self.turn = side * min(4 * abs(error), tuning.turn_rate * 2 // 3)
        if side:
            room = min(room, self._room(points, around.heading + side * 150))
        self.speed = min(tuning.speed * (4 - abs(side)) // 4, max(room, _BLOCKED_MM) + 30)

    def _is_stalled(self, ranges: list[int]) -> bool:
        """Whether the view has stayed the same through two seconds of driving: something unseen holds the robot."""
        if self.around.now < self._deadline:
            return False
        changes = [abs(old - new) for old, new in zip(self._view, ranges) if 0 < old < FAR_MM and 0 < new < FAR_MM]
        self._view, self._deadline = ranges, self.around.now + _STALL_MS
        return len(changes) > 3 and sorted(changes)[(len(changes) - 1) * 9 // 10] < 40

    def give_way(self, stalled: bool) -> None:
        """Turns away. From a corner, or soon after the last time, it first backs along the way that it came."""
        around = self.around
        self._repeats += self._trail < _PROGRESS_MM
        cornered = max(around.sectors.distance(-1), around.sectors.distance(1)) < 2 * _BLOCKED_MM + self._tuning.radius
        back = min(_BACK_MM + 50 * min(self._repeats, 3), self._straight)
        self._stand()
        self._new_search()
        self._trail = -1  # negative: it must turn before it sets off again
        if stalled:  # the gaps that it knows of may lead into the same unseen thing, so it sweeps well away
            self._repeats = max(self._repeats, 2)
        if cornered or self._repeats > 1:
            self.escapes += 1
            if back > _BLOCKED_MM:
                self._start_move(BACKING, -back, 0)

    def _start_move(self, state: int, distance: int, angle: int) -> None:
        tuning = self._tuning
        self.state, self.distance, self.angle = state, distance, angle
        self.speed, self.turn = sign(distance) * tuning.speed, sign(angle) * tuning.turn_rate
        self._deadline = (
            self.around.now + 1000 + 2000 * abs(distance) // tuning.speed + 2000 * abs(angle) // tuning.turn_rate
        )

    def _follow_move(self, points: Points, room: int) -> None:
        around, side = self.around, sign(self.turn)
        if side:
            self._resolve.turn(side, around.now, around.sectors)
            self.angle -= around.turned
            self._searched += abs(around.turned)
            self.turn = side * min(self._tuning.turn_rate, 300 + 3 * side * self.angle)
            done = side * self.angle < 30
            if self.state == SWEEPING:
                with_no_margin = clearance(points, around.heading, self._tuning.radius)
                self._best = max(self._best, (room + with_no_margin, around.heading))
                done = done or (self._searched >= self._target and room >= _SET_OFF_MM)
        else:
            self.distance -= around.advanced
            done = self.distance > -10 or self._room(points, around.heading + 1800) < _BLOCKED_MM
        if around.now > self._deadline:
            self._repeats += 1
            done = True
        if done:
            self._stand()
