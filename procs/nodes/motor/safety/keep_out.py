"""Keep-out zones, for motion that no person is steering. Points are complex numbers, x + iy."""

import cmath
import itertools
import math
from collections.abc import Sequence

import numpy as np

from procs.nodes.motor.perception.obstacle_buffer import into
from protocol.footprint import Footprint
from protocol.geometry import IDENTITY, Transform, compose
from protocol.messages import Zone

OUTLINE_STEP = 0.02  # m between the points that stand for a zone's outline
MOST_POINTS = 400
SHORTEST_EDGE = 1e-3  # m
PROBE = 0.03  # m along a motion, at which it is judged to lead in or out
SLACK = 0.01  # m of lost ground that a robot may have on its way out, for steering


class ZoneShape:
    """One zone in the map frame."""

    def __init__(self, zone: Zone) -> None:
        corners = [complex(*corner) for corner in zone.corners]
        corners = [a for a, b in itertools.pairwise([*corners, corners[0]]) if abs(a - b) >= SHORTEST_EDGE]
        corners = corners or [complex(*zone.corners[0]) + shift for shift in (0, SHORTEST_EDGE)]
        self.name = zone.name
        self._edges = list(itertools.pairwise([*corners, corners[0]]))
        self._polygon = Footprint(0.0, [(corner.real, corner.imag) for corner in corners])
        self._low, self._high = self._polygon.corners.min(axis=0).tolist(), self._polygon.corners.max(axis=0).tolist()
        self.best_distance: float | None = None  # while the body overlaps it: the farthest out that the centre has been

    def is_near(self, point: complex, reach: float) -> bool:
        (x0, y0), (x1, y1) = self._low, self._high
        return x0 - reach <= point.real <= x1 + reach and y0 - reach <= point.imag <= y1 + reach

    def distance(self, point: complex) -> float:
        """From the outline, negative inside."""
        return float(self._polygon.distance(np.array(point.real), np.array(point.imag)))

    def outline_near(self, point: complex, reach: float) -> list[complex]:
        points = []
        for start, end in self._edges:
            length = abs(end - start)
            direction = (end - start) / length
            offset = (point - start) / direction
            if abs(offset.imag) < reach:
                half_chord = math.sqrt(reach**2 - offset.imag**2)
                first = math.ceil(max(offset.real - half_chord, 0.0) / OUTLINE_STEP)
                last = math.floor(min(offset.real + half_chord, length) / OUTLINE_STEP)
                points += [start + direction * step * OUTLINE_STEP for step in range(first, last + 1)]
        return points


class KeepOut:
    """A zone that the body is clear of is a wall to the gate. One that it overlaps may only be left."""

    def __init__(self, footprint: Footprint, reach: float) -> None:
        self._footprint, self._reach = footprint, reach
        self.map_from_odom: Transform | None = None  # the last that was localised
        self.trusts_path = False  # the planner's way out of a zone: the nearest edge may have a wall behind it
        self._pose = IDENTITY  # in the map, at the last survey
        self._zones: dict[Zone, ZoneShape] = {}
        self._overlapped: list[ZoneShape] = []

    def __len__(self) -> int:
        return len(self._zones)

    def set_zones(self, zones: Sequence[Zone]) -> None:
        self._zones = {zone: self._zones.get(zone) or ZoneShape(zone) for zone in zones if zone.keep_out}
        self._overlapped = []

    def survey(self, odom_pose: Transform | None) -> list[complex]:
        """Sorts the zones round this pose. Returns the outlines of those that it is clear of, in the base frame.

        With no pose, zones do not bind until the next survey.
        """
        self._overlapped = []
        if odom_pose is None or self.map_from_odom is None:
            for zone in self._zones.values():
                zone.best_distance = None
            return []
        pose = self._pose = compose(self.map_from_odom, odom_pose)
        centre = complex(*pose[:2])
        walls: list[complex] = []
        for zone in self._zones.values():
            best, zone.best_distance = zone.best_distance, None
            if not zone.is_near(centre, self._reach):
                continue
            outline = into(pose, np.array(zone.outline_near(centre, self._reach), complex))
            distance = zone.distance(centre)
            if distance < 0 or (self._footprint.distance(outline.real, outline.imag) < 0).any():
                on_way_out = best is None or (self.trusts_path and distance < 0)
                zone.best_distance = distance if on_way_out else max(best or 0.0, distance)
                self._overlapped.append(zone)
            else:
                walls += outline.tolist()
        return walls if len(walls) <= MOST_POINTS else sorted(walls, key=abs)[:MOST_POINTS]

    def leads_deeper(self, velocity: complex) -> bool:
        """Whether this velocity of the centre, in the base frame, goes further into a zone that the body overlaps."""
        if not (self._overlapped and velocity):
            return False
        centre = complex(*self._pose[:2])
        probe = centre + PROBE * velocity / abs(velocity) * cmath.rect(1, self._pose[2])
        for zone in self._overlapped:
            now = zone.distance(centre)
            is_trusted = self.trusts_path and now < 0
            if not is_trusted and zone.distance(probe) < min(now, (zone.best_distance or 0.0) - SLACK):
                return True
        return False
