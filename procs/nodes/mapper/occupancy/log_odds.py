"""What a cell's byte means, and what each kind of evidence makes of it.

A cell holds log-odds from `LOWEST` to `HIGHEST`. Once they have reached `LOWEST` the cell is known floor for good, and
they are stored offset by `MOVABLE`: whatever occupies it later is thereby told from the building's lasting structure.
"""

from collections.abc import Callable

import numpy as np

from protocol.grid import DRAWN, MOVABLE

HIT, MISS = 14, 3
LOWEST, HIGHEST = -30, 60
LOWEST_BESIDE_WALL = -6  # one hit outweighs any number of rays that only grazed a cell
INFERRED = 4  # of a cell on the straight line between two returns
FLOOR = LOWEST - MOVABLE  # the value of known floor that is surely free


def _table(rule: Callable[[int, bool], int]) -> np.ndarray:
    """The new value for each old one, by its byte. `rule` maps log-odds and whether it is known floor to log-odds."""
    table = np.arange(256).astype(np.int8)
    for value in range(FLOOR, DRAWN):
        floor = abs(value) >= MOVABLE
        before = value if not floor else value + MOVABLE if value < 0 else value - MOVABLE + 1
        after = min(max(rule(before, floor), LOWEST), HIGHEST)
        if floor or after == LOWEST:
            after += MOVABLE - 1 if after > 0 else -MOVABLE
        table[value] = after
    return table


# Evidence never leaves a cell at zero, which means unknown.
AFTER_HIT = _table(lambda odds, floor: odds + HIT or 1)
AFTER_CROSSING = _table(lambda odds, floor: odds - MISS or -1)
AFTER_GRAZING = _table(lambda odds, floor: odds - (LOWEST_BESIDE_WALL < odds <= 0))
AFTER_INFERENCE = _table(lambda odds, floor: max(odds, INFERRED) if odds >= LOWEST_BESIDE_WALL and not floor else odds)
# A beam with no return may have met a black wall, so it clears only what stands on known floor.
AFTER_SILENCE = _table(lambda odds, floor: odds - MISS if floor and odds > 0 else odds if floor else odds or -1)
