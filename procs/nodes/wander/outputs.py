"""The files of a wandering run: the track by odometry, and the mini grid as the map."""

from collections.abc import Sequence

import numpy as np

from bridges.firmware.navigator import minigrid
from bridges.firmware.navigator.minigrid import CELL_MM, SIZE, MiniGrid
from bridges.formats.maps import MAP_FILE, OccupancyMap, map_pgm, map_png, map_yaml, tum_lines
from protocol.geometry import Transform
from protocol.grid import FREE, OCCUPIED
from protocol.node import JournalEntry, WriteFile

MAX_POSES = 400_000  # eight hours of a ranger's frames
_ROW = np.dtype([("time_ns", "<i8"), ("pose", "<f8", 3)])
_CELLS = {minigrid.UNKNOWN: 0, minigrid.FREE: FREE, minigrid.VISITED: FREE, minigrid.BLOCKED: OCCUPIED}


class OdometryTrack:
    """A pose for each scan, up to `MAX_POSES`."""

    def __init__(self, journal: Sequence[bytes] = ()) -> None:
        self._rows = bytearray(b"".join(journal))
        self._journalled = len(self._rows)

    def add(self, time_ns: int, pose: Transform) -> bool:
        if has_room := len(self._rows) < MAX_POSES * _ROW.itemsize:
            self._rows += np.array((time_ns, pose), _ROW).tobytes()
        return has_room

    def journal(self) -> list[JournalEntry]:
        """Whatever was added since the last call."""
        new, self._journalled = bytes(self._rows[self._journalled :]), len(self._rows)
        return [JournalEntry(new)] if new else []

    def rows(self) -> np.ndarray:
        return np.frombuffer(bytes(self._rows), _ROW)


def occupancy(grid: MiniGrid) -> OccupancyMap:
    cells = [[_CELLS[grid.get(grid.column + column, grid.row + row)] for column in range(SIZE)] for row in range(SIZE)]
    size = CELL_MM / 1000
    return OccupancyMap(np.array(cells, np.int8), size, (grid.column * size, grid.row * size, 0.0))


def run_files(grid: MiniGrid, track: OdometryTrack) -> list[WriteFile]:
    rows, cells = track.rows(), occupancy(grid)
    # Nothing corrects the odometry afterwards, so the final track is the live one.
    poses = tum_lines(rows["time_ns"], rows["pose"])
    return [
        WriteFile("map.pgm", map_pgm(cells)),
        WriteFile(MAP_FILE, map_yaml(cells)),
        WriteFile("map.png", map_png(cells, rows["pose"] if len(rows) else None)),
        WriteFile("trajectory.tum", poses),
        WriteFile("live.tum", poses),
        WriteFile("grid.txt", "".join(grid.lines()).encode()),
    ]
