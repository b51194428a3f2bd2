"""Reactive driving: cruises towards gaps, turns on the spot when there is none ahead, and escapes from corners."""

from typing import TYPE_CHECKING

from bridges.firmware.gaps import Resolve
from bridges.firmware.nearby import clearance
from bridges.firmware.surroundings import FAR_MM, Surroundings
from bridges.firmware.trig import sign, wrap

if TYPE_CHECKING:
    from bridges.maqueen.tuning import Tuning

Points = list[tuple[int, int]]

LOOKING = 0
CRUISING = 1
BACKING = 2
TURNING = 3
SWEEPING = 4  # turning until a way opens

_SET_OFF_MM = 500  # the room wanted ahead before setting off; less will do after a long search
_STEER_MM = 150  # the least room in a direction worth steering to
_BLOCKED_MM = 60
_BACK_MM = 150
_LEAST_SWEEP = 600
_PROGRESS_MM = 400  # a drive this long ends a series of escapes
_STALL_MS = 2000


class Navigator:
    """After each `step`, drive at `speed` (mm/s) and `turn` (tenths of a degree a second).

    During an exact move, `distance` or `angle` is what is left of it; a frame of standing still follows each move.
    """

    def __init__(self, tuning: "Tuning") -> None:
        self.around, self._resolve, self._tuning = Surroundings(tuning), Resolve(), tuning
        self.escapes = self._repeats = self._target = self._deadline = 0
        self._view: list[int] = []
        self.halt()

    def halt(self) -> None:
        """Drops whatever it was doing, as after a pause. It keeps what it has seen."""
        self._searched = self._trail = self._straight = 0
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
            self._follow_move(points)

    def _room(self, points: Points, direction: int) -> int:
        # After a whole turn with no way out, it squeezes through with half of the margin.
        return clearance(points, direction, self._tuning.radius + (self._tuning.margin >> (self._searched > 3600)))

    def _is_way_out(self, room: int) -> bool:
        return room >= max(_SET_OFF_MM - max(self._searched - 1800, 0) // 5, 2 * _BLOCKED_MM)

    def _stand(self) -> None:
        self.state = LOOKING
        self.speed = self.turn = self.distance = self.angle = 0

    def _look(self, points: Points, room: int) -> None:
        around = self.around
        if self._trail >= 0 and self._is_way_out(room):
            self.state, self._target, self._view, self._deadline = CRUISING, around.direction(0), [], 0
            self._trail = self._straight = 0
            self.speed = self._tuning.speed // 2
            return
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
        self._straight = min(self._straight + around.advanced, 2 * _BACK_MM) - abs(around.turned) // 2
        if self._trail > _PROGRESS_MM:
            self._repeats = 0
        if self._trail > _STEER_MM:
            self._searched = 0
        stalled = self._is_stalled(ranges)
        if room < _BLOCKED_MM or stalled:
            self.give_way(stalled)
            return
        sector = self._best_gap(points, 2, _STEER_MM, 60)
        proposal = self._target if sector is None else around.direction(sector)
        if self._resolve.agreed(proposal):
            self._target = proposal
        error = wrap(self._target - around.heading)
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
        self._searched, self._trail = 0, -1  # negative: it must turn before it sets off again
        if stalled:
            around.grid.trace(around.x, around.y, around.heading, 2 * self._tuning.radius)
        if stalled or cornered or self._repeats > 1:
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

    def _follow_move(self, points: Points) -> None:
        around, side = self.around, sign(self.turn)
        if side:
            self._resolve.turn(side, around.now, around.sectors)
            self.angle -= around.turned
            self._searched += abs(around.turned)
            self.turn = side * min(self._tuning.turn_rate, 300 + 3 * side * self.angle)
            done = side * self.angle < 30
            if self.state == SWEEPING and self._searched >= self._target:
                done = done or self._is_way_out(self._room(points, around.heading))
        else:
            self.distance -= around.advanced
            done = self.distance > -10 or self._room(points, around.heading + 1800) < _BLOCKED_MM
        if around.now > self._deadline:
            self._repeats += 1
            done = True
        if done:
            self._stand()
