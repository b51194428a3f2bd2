"""The mini grid: 32 by 32 cells of two bits, in the odometry's frame, kept round the robot."""

from collections.abc import Iterator

from bridges.firmware.navigator.trig import cos, sin

SIZE = 32
CELL_MM = 120
UNKNOWN = 0
FREE = 1
VISITED = 2
BLOCKED = 3
_BORDER = 6  # the grid shifts when the robot is fewer cells than this from its edge
_RAY_CELLS = 10
_ROW_MS = 4000  # a row is aged this often, so a cell that nothing confirms lasts 128 to 256 s


class MiniGrid:
    """Covers `SIZE` cells from (`column`, `row`). Cells are stored modulo `SIZE`, so a shift copies nothing."""

    def __init__(self) -> None:
        self.cells = bytearray(SIZE * SIZE // 4)
        self.column = self.row = -SIZE // 2
        self._confirmed = bytearray(SIZE * SIZE // 8)  # a bit a cell: written since its row was last aged
        self._age_ms = 0

    def get(self, column: int, row: int) -> int:
        if 0 <= column - self.column < SIZE and 0 <= row - self.row < SIZE:
            return self.cells[(row & 31) << 3 | (column & 31) >> 2] >> (column & 3) * 2 & 3
        return UNKNOWN

    def put(self, column: int, row: int, state: int) -> None:
        if 0 <= column - self.column < SIZE and 0 <= row - self.row < SIZE:
            index, shift = (row & 31) << 5 | column & 31, (column & 3) * 2
            self.cells[index >> 2] = self.cells[index >> 2] & ~(3 << shift) | state << shift
            self._confirmed[index >> 3] |= 1 << (index & 7)

    def visit(self, x: int, y: int, elapsed_ms: int) -> None:
        """Follows the robot to here, marks the floor under it and lets old cells expire."""
        column, row = x // CELL_MM, y // CELL_MM
        while not _BORDER <= column - self.column < SIZE - _BORDER:
            onward = column - self.column >= _BORDER
            for k in range(SIZE):
                self.put(self.column + (0 if onward else SIZE - 1), self.row + k, UNKNOWN)
            self.column += 1 if onward else -1
        while not _BORDER <= row - self.row < SIZE - _BORDER:
            onward = row - self.row >= _BORDER
            for k in range(SIZE):
                self.put(self.column + k, self.row + (0 if onward else SIZE - 1), UNKNOWN)
            self.row += 1 if onward else -1
        for corner in range(4):
            self.put((x - 50 + corner % 2 * 100) // CELL_MM, (y - 50 + corner // 2 * 100) // CELL_MM, VISITED)
        due = self._age_ms // _ROW_MS
        self._age_ms = (self._age_ms + min(elapsed_ms, _ROW_MS)) % (SIZE * _ROW_MS)
        if self._age_ms // _ROW_MS != due:
            self._age(due)

    def trace(self, x: int, y: int, direction: int, distance: int) -> None:
        """A ray from here frees the cells that it crosses, and blocks the one that it ends in."""
        across, up = cos(direction), sin(direction)
        for along in range(0, min(distance - CELL_MM, _RAY_CELLS * CELL_MM), CELL_MM):
            column, row = (x + (along * across >> 10)) // CELL_MM, (y + (along * up >> 10)) // CELL_MM
            if self.get(column, row) != VISITED:
                self.put(column, row, FREE)
        if distance <= _RAY_CELLS * CELL_MM:
            self.put((x + (distance * across >> 10)) // CELL_MM, (y + (distance * up >> 10)) // CELL_MM, BLOCKED)

    def look(self, x: int, y: int, direction: int) -> tuple[int, int, int]:
        """Along a ray up to the first obstacle: its length, how much is known floor and how much is unvisited."""
        across, up = cos(direction), sin(direction)
        length = known = unvisited = 0
        for along in range(CELL_MM, (_RAY_CELLS + 1) * CELL_MM, CELL_MM):
            state = self.get((x + (along * across >> 10)) // CELL_MM, (y + (along * up >> 10)) // CELL_MM)
            if state == BLOCKED:
                break
            if state and known == length:
                known = along
            length = along
            unvisited += -CELL_MM // 2 if state == VISITED else CELL_MM
        return length, known, unvisited

    def lines(self) -> Iterator[str]:
        """As text: a version and the lower left corner in mm, then the rows from the top."""
        yield "tandem-grid 1 %d %d\n" % (self.column * CELL_MM, self.row * CELL_MM)
        for row in range(self.row + SIZE - 1, self.row - 1, -1):
            yield "".join([" .o#"[self.get(self.column + k, row)] for k in range(SIZE)]) + "\n"

    def _age(self, stored_row: int) -> None:
        for index in range(stored_row * SIZE, (stored_row + 1) * SIZE):
            if not self._confirmed[index >> 3] & 1 << (index & 7):
                self.cells[index >> 2] &= ~(3 << (index & 3) * 2)
            self._confirmed[index >> 3] &= ~(1 << (index & 7))
