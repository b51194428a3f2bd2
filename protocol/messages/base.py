"""What all messages share."""

import math

import msgspec
import numpy as np


class Message(msgspec.Struct, frozen=True):
    """Travels as a msgpack map. New fields take defaults, so that older recordings still decode."""


def require_finite(*values: float) -> None:
    if not math.isfinite(sum(values)):
        raise ValueError("a number is NaN or infinite")


def require_array(name: str, array: np.ndarray, dtype: type, shape: tuple[int, ...]) -> None:
    if array.dtype != dtype or array.shape != shape:
        raise ValueError(f"{name} must be {np.dtype(dtype)} of shape {shape}, not {array.dtype} of {array.shape}")
