"""Reads a line of plain decimal numbers, with the result of `float` but no Python object for each."""

import numpy as np

from bridges.compiler.jit import kernel
from bridges.formats.logs.carmen_lines import floats_in

MOST_DIGITS = 15  # so many are exact in a float64, which leaves the division as the only rounding
_SPACE, _MINUS, _POINT, _ZERO, _NINE = b" -.09"


def numbers_in(text: str) -> np.ndarray:
    """As `floats_in`, which takes over where there are exponents, tabs or words such as nan."""
    numbers = np.empty(len(text) // 2 + 1)
    count = _read(f"{text} ".encode(errors="replace"), numbers)
    return numbers[:count] if count >= 0 else floats_in(text)


@kernel("i8(Bytes(uint8, 1, 'C', readonly=True), f8[::1])")
def _read(text: bytes, numbers: np.ndarray) -> int:
    """Returns how many there are, or -1 if one is not plain. The text ends in a space."""
    count = digits = whole = length = 0
    sign, divisor, has_point = 1.0, 1.0, False
    for byte in text:
        if _ZERO <= byte <= _NINE:
            digits, whole = digits + 1, 10 * whole + (byte - _ZERO)
            divisor *= 10.0 if has_point else 1.0
        elif byte == _POINT and not has_point:
            has_point = True
        elif byte == _MINUS and not length:
            sign = -1.0
        elif byte == _SPACE and (0 < digits <= MOST_DIGITS or not length):
            if length:
                numbers[count] = sign * whole / divisor
                count += 1
            digits = whole = length = 0
            sign, divisor, has_point = 1.0, 1.0, False
            continue
        else:
            return -1
        length += 1
    return count
