"""Zones, drawn walls and drops, for motion that no person is steering. Points are complex numbers, x + iy."""

import cmath

from protocol.barriers import Barrier, Barriers, Shape, barriers
from protocol.footprint import Footprint
from protocol.geometry import IDENTITY, Transform, compose, into
from protocol.messages import MapCorrection, MapNotes

OUTLINE_STEP = 0.02  # m between the points that stand for a barrier's outline
MOST_POINTS = 400
PROBE = 0.03  # m along a motion, at which it is judged to lead in or out
SLACK = 0.01  # m of lost ground that a robot may have on its way out, for steering


class KeepOut:
    """A barrier that the body is clear of is a wall to the gate. One that it overlaps may only be left."""

    def __init__(self, footprint: Footprint, reach: float, gate_gap: float = 0.0) -> None:
        self._footprint, self._reach, self._gate_gap, self._barriers = footprint, reach, gate_gap, Barriers()
        self.map_from_odom: Transform | None = None  # the last that was localised
        self._pose = IDENTITY  # in the map, at the last survey
        self._overlapped: list[Barrier] = []
        self._best: dict[Shape, float] = {}  # for each of those, the farthest out that the centre has been

    def hear(self, message: MapNotes | MapCorrection) -> None:
        if isinstance(message, MapNotes):
            self._barriers = barriers(message)
        elif message.localised:
            self.map_from_odom = message.map_from_odom

    def survey(self, odom_pose: Transform | None, trusts_path: bool = False) -> list[complex]:
        """Sorts the barriers round this pose. Returns the outlines of those that it is clear of, in the base frame.

        With no pose, none binds until the next survey. The planner's way out from inside one is trusted, since the
        nearest edge may have a wall behind it.
        """
        before, self._best, self._overlapped = self._best, {}, []
        if odom_pose is None or self.map_from_odom is None or not self._barriers:
            return []
        pose = self._pose = compose(self.map_from_odom, odom_pose)
        centre, walls = complex(*pose[:2]), list[complex]()
        for barrier in self._barriers.around(pose[:2], self._reach):
            outline = into(pose, barrier.outline_near(centre, self._reach, OUTLINE_STEP))
            distance = barrier.distance(centre)
            if distance >= 0 and (self._footprint.distance(outline.real, outline.imag) >= 0).all():
                # The gate's gap is for a lidar's errors, and a user's own path may run right along a drawn wall.
                gap = self._gate_gap if trusts_path and barrier.kind == "drawn wall" else 0.0
                walls += (outline * (1 + gap / abs(outline))).tolist()
            elif distance >= 0 or not trusts_path:
                self._best[barrier.shape] = max(before.get(barrier.shape, distance), distance)
                self._overlapped.append(barrier)
        return walls if len(walls) <= MOST_POINTS else sorted(walls, key=abs)[:MOST_POINTS]

    def leads_deeper(self, velocity: complex) -> bool:
        """Whether this velocity of the centre, in the base frame, leads into a barrier that the body overlaps."""
        if not (self._overlapped and velocity):
            return False
        centre = complex(*self._pose[:2])
        probe = centre + PROBE * velocity / abs(velocity) * cmath.rect(1, self._pose[2])
        return any(
            it.distance(probe) < min(it.distance(centre), self._best[it.shape] - SLACK) for it in self._overlapped
        )

    def kind_at(self, place: complex) -> str:
        """What the barrier nearest to this point of the base frame is, in words."""
        point = complex(*compose(self._pose, (place.real, place.imag, 0.0))[:2])
        near = self._barriers.around(self._pose[:2], self._reach)
        return min(near, key=lambda barrier: barrier.distance(point)).kind if near else "keep-out zone"
