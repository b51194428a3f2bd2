"""Integer trigonometry. Angles are tenths of a degree, counter-clockwise; sines are scaled by 1024."""

_SINES = (0, 134, 265, 392, 512, 623, 724, 812, 887, 946, 989, 1015, 1024, 1015)  # every 7.5 degrees


def sin(angle: int) -> int:
    half = angle % 1800
    index, rest = divmod(min(half, 1800 - half), 75)
    value = _SINES[index] + (_SINES[index + 1] - _SINES[index]) * rest // 75
    return value if angle % 3600 < 1800 else -value


def cos(angle: int) -> int:
    return sin(angle + 900)


def wrap(angle: int) -> int:
    return (angle + 1800) % 3600 - 1800


def sign(value: int) -> int:
    return (value > 0) - (value < 0)


def median(values: list[int]) -> int:
    """Of an even number, the lower of the middle two."""
    return sorted(values)[(len(values) - 1) // 2]
