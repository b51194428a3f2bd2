"""All that the navigator knows of its surroundings, and which way looks best."""

from typing import TYPE_CHECKING

from bridges.firmware.navigator.gaps import find_gaps
from bridges.firmware.navigator.minigrid import MiniGrid
from bridges.firmware.navigator.nearby import NEAR_MM, ROOMY_MM, Nearby
from bridges.firmware.navigator.sectors import OPEN_MM, SECTOR, SECTORS, DistanceMap
from bridges.firmware.navigator.trig import cos, sin, wrap

if TYPE_CHECKING:
    from bridges.firmware.bundle.tuning import Tuning

FAR_MM = 4000
_MOST_STEERING = 400
_VETO_MM = 240  # no turn towards a remembered obstacle nearer than this


class Surroundings:
    """The pose is the odometry's. `advanced` and `turned` are the motion since the frame before."""

    def __init__(self, tuning: "Tuning") -> None:
        self.sectors, self.grid, self._nearby = DistanceMap(), MiniGrid(), Nearby()
        self.x = self.y = self.heading = self.advanced = self.turned = self.now = 0
        self._tuning = tuning
        self._left_seen = self._right_seen = 0

    def update(
        self, now: int, pose: tuple[int, int, int], first: int, step: int, ranges: list[int]
    ) -> list[tuple[int, int]]:
        """Takes in a frame. Returns the near obstacles, seen or remembered, as offsets from the robot."""
        x, y, heading = pose
        self.advanced = (x - self.x) * cos(heading) + (y - self.y) * sin(heading) + 512 >> 10
        self.turned = wrap(heading - self.heading)
        self._left_seen = max(0, min(self._left_seen + self.advanced * 2 // 3 - self.turned, _MOST_STEERING))
        self._right_seen = max(0, min(self._right_seen + self.advanced * 2 // 3 + self.turned, _MOST_STEERING))
        self.sectors.move(self.advanced, self.turned, now - self.now)
        self.grid.visit(x, y, now - self.now)
        points = self._nearby.move(x - self.x, y - self.y, now - self.now)
        self.x, self.y, self.heading, self.now = x, y, heading, now
        first -= self.turned // 2  # on average a frame is half of its period old
        self.sectors.see(first, step, ranges)
        mount_x, mount_y = self._tuning.ranger_x * cos(heading) >> 10, self._tuning.ranger_x * sin(heading) >> 10
        ahead_x, ahead_y = cos(heading) >> 3, sin(heading) >> 3  # what lies ahead is the more worth remembering
        for index, distance in enumerate(ranges):
            direction = heading + first + index * step
            if distance > 0:
                self.grid.trace(x + mount_x, y + mount_y, direction, distance)
            if 0 < distance < ROOMY_MM + self._tuning.radius:
                dx, dy = mount_x + (distance * cos(direction) >> 10), mount_y + (distance * sin(direction) >> 10)
                points.append((dx, dy))
                if min(index, len(ranges) - 1 - index) <= (distance < NEAR_MM):
                    self._nearby.remember(dx, dy, ahead_x, ahead_y)
        return points

    def direction(self, sector: int) -> int:
        """Where a sector's centre points. It stays the same while the robot turns."""
        return (self.heading - self.sectors.remainder + sector * SECTOR) % 3600

    def has_seen(self, direction: int) -> bool:
        """Whether steering that way keeps to floor that has been in view.

        On a curve tighter than about 0.8 m, an obstacle can stay just outside 60 degrees until it touches the robot.
        So each millimetre driven earns the turn that such a curve would make, and turning spends it.
        """
        return -self._right_seen - 80 <= wrap(direction - self.heading) <= self._left_seen + 80

    def gaps(self, span: int) -> list[tuple[int, int]]:
        """The gaps within `span` sectors of ahead, as (worth, sector). Unvisited floor adds to the worth."""
        scores, unvisited = [0] * SECTORS, [0] * SECTORS
        for sector in range(-span, span + 1):
            length, known, unvisited[sector] = self.grid.look(self.x, self.y, self.direction(sector))
            in_view = self.sectors.entries[sector] and not self.sectors.entries[sector] & 15
            if in_view or length >= _VETO_MM:
                scores[sector] = self.sectors.score(sector) or min(known, 2 * OPEN_MM)
        scores = find_gaps(scores)
        return [(scores[k] // 4 + unvisited[k], k) for k in range(-span, span + 1) if scores[k]]
