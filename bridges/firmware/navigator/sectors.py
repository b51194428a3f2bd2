"""The distance map: what lay round the robot in the last second and a half."""

from array import array

from bridges.firmware.navigator.trig import cos, median

SECTORS = 16
SECTOR = 225
OPEN_MM = 350
_ENOUGH_MM = 700  # more room than this is no better
_AGE_STEP_MS = 100
_OLDEST = 15


class DistanceMap:
    """Sector k is centred `k * SECTOR - remainder` left of ahead. An entry is `mm << 4 | age`, or 0 for unknown."""

    def __init__(self) -> None:
        self.entries = array("H", [0] * SECTORS)
        self.remainder = 0
        self._spare_ms = 0

    def move(self, forward: int, turned: int, elapsed_ms: int) -> None:
        shift, rest = divmod(self.remainder + turned + SECTOR // 2, SECTOR)
        self.remainder = rest - SECTOR // 2
        older, self._spare_ms = divmod(self._spare_ms + elapsed_ms, _AGE_STEP_MS)
        before = list(self.entries)
        for sector in range(SECTORS):
            entry = before[(sector + shift) % SECTORS]
            age = (entry & _OLDEST) + older
            if entry and age <= _OLDEST:
                self._put(sector, (entry >> 4) - (forward * cos(sector * SECTOR) + 512 >> 10), age)
            else:
                self.entries[sector] = 0

    def see(self, first: int, step: int, ranges: list[int]) -> None:
        """Range k lies at bearing `first + k * step`. A sector takes the median of those that fall in it."""
        seen: dict[int, list[int]] = {}
        for index, distance in enumerate(ranges):
            if distance > 0:
                sector = (first + index * step + self.remainder + SECTOR // 2) // SECTOR % SECTORS
                seen.setdefault(sector, []).append(distance)
        for sector in seen:
            self._put(sector, median(seen[sector]), 0)

    def distance(self, sector: int) -> int:
        return self.entries[sector % SECTORS] >> 4

    def score(self, sector: int) -> int:
        """How good a gap it is, from 0 to 900: by its distance, its freshness and its open neighbours."""
        entry = self.entries[sector % SECTORS]
        neighbours = (self.distance(sector - 1) >= OPEN_MM) + (self.distance(sector + 1) >= OPEN_MM)
        return entry and (min(entry >> 4, _ENOUGH_MM) + 100 * neighbours) * (32 - (entry & _OLDEST)) // 32

    def openness(self, side: int) -> int:
        """The room on the left (1) or the right (-1). What is unknown counts as barely open."""
        return sum([self.distance(side * sector) or OPEN_MM for sector in range(1, 5)])

    def _put(self, sector: int, distance: int, age: int) -> None:
        self.entries[sector] = max(1, min(distance, 4095)) << 4 | age
