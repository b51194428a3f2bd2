"""Marching squares: the lines along which a grid of values crosses a level."""

import numpy as np

# A square's corners in counter-clockwise order, as (row, column).
_CORNERS = ((0, 0), (0, 1), (1, 1), (1, 0))

Cell = tuple[int, int]


def contours(values: np.ndarray, level: float) -> list[np.ndarray]:
    """Closed lines of fractional (row, column). The outermost values must be below the level."""
    above = values >= level
    corners_above = above[:-1, :-1].astype(np.uint8) + above[:-1, 1:] + above[1:, 1:] + above[1:, :-1]

    # A crossing is a pair of neighbouring cells, the one above the level first. Each square leads from one to the next.
    following: dict[tuple[Cell, Cell], tuple[Cell, Cell]] = {}
    for row, column in np.argwhere(corners_above % 4).tolist():
        cells = [(row + up, column + across) for up, across in _CORNERS]
        is_above = [above[cell] for cell in cells]
        for index in range(4):
            if is_above[index] and not is_above[index - 1]:
                last = index
                while is_above[(last + 1) % 4]:
                    last = (last + 1) % 4
                following[cells[index], cells[index - 1]] = cells[last], cells[(last + 1) % 4]

    lines = []
    while following:
        crossings = [next(iter(following))]
        while crossings[-1] in following:
            crossings.append(following.pop(crossings[-1]))
        inner, outer = np.array(crossings).transpose(1, 0, 2)
        share = (values[*inner.T] - level) / (values[*inner.T] - values[*outer.T])
        lines.append(inner + share[:, None] * (outer - inner))
    return lines
