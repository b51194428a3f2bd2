"""Packs the arrays of a batch of scans without loss, into about a quarter of what zstd alone makes of them.

A lidar measures in whole steps, so each float is stored as its distance in steps from the one before, plus the
difference in bits between the float and the one that the steps give. That is mostly zero.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
import zstandard

from protocol.messages import LidarScan, SyncedScan
from protocol.messages.sensing import MAX_BEAMS

MAX_SCANS = 256  # in one batch; with `MAX_BEAMS` it bounds what a damaged file can make a reader allocate
TRIAL_VALUES = 200  # each grid is tried on this many

Compress = Callable[[bytes], bytes]


class Quantisation(NamedTuple):
    steps_per_unit: float
    through_zero: bool = True  # otherwise it passes through the first value, as when a mount's yaw has been added


# Quarter and whole millimetres, 64ths and hundredths of a degree, and the binary steps of a deskewed scan.
RANGE_STEPS = Quantisation(1000.0), Quantisation(1024.0), Quantisation(4000.0)
_PER_RADIAN = 64 * 180 / math.pi, 100 * 180 / math.pi
ANGLE_STEPS = Quantisation(8192.0), *(Quantisation(steps, zero) for steps in _PER_RADIAN for zero in (True, False))


class _Column(msgspec.Struct, array_like=True):
    steps_per_unit: float
    origin: float
    finite: bytes  # one bit for each value
    others: bytes  # the values that are not finite
    steps: list[bytes]
    corrections: list[bytes]


class _Batch(msgspec.Struct, array_like=True):
    beams: list[int]
    places: list[tuple[int, int, int, int]]  # where in each stripped frame its four arrays belong
    angles: _Column
    ranges: _Column
    qualities: bytes
    beam_periods: bytes
    offset_corrections: list[bytes]


def scan_in(message: object) -> LidarScan | None:
    return message.scan if isinstance(message, SyncedScan) else message if isinstance(message, LidarScan) else None


def pack(frames: Sequence[bytes], scans: Sequence[LidarScan]) -> tuple[bytes, list[bytes]]:
    """The packed arrays, and each frame stripped of them. Raises `ValueError` if a frame does not hold its scan."""
    arrays = [(scan.angles, scan.ranges, scan.qualities, scan.offsets) for scan in scans]
    stripped, places = zip(*map(_strip, frames, arrays), strict=True)
    angles, ranges, qualities, offsets = (np.concatenate(column) for column in zip(*arrays, strict=True))
    beams, compress = [scan.ranges.size for scan in scans], zstandard.ZstdCompressor(level=1).compress
    periods = np.array([-scan.offsets[-2] if scan.offsets.size > 1 else 0 for scan in scans], "<f4")
    corrections = _bits(offsets) - _bits(_even_offsets(beams, periods))
    batch = _Batch(
        beams,
        list(places),
        _pack_column(angles, ANGLE_STEPS, compress),
        _pack_column(ranges, RANGE_STEPS, compress),
        compress(qualities.tobytes()),
        periods.tobytes(),
        _pack_integers(corrections, compress),
    )
    return msgspec.msgpack.encode(batch), list(stripped)


class Unpacker:
    """Gives the stripped frames of one batch their arrays back, in order. Damage raises `ValueError`."""

    def __init__(self, packed: bytes) -> None:
        batch = msgspec.msgpack.decode(packed, type=_Batch)
        if not 0 < len(batch.beams) <= MAX_SCANS or not all(0 <= count <= MAX_BEAMS for count in batch.beams):
            raise ValueError("not a batch of scans")
        even = _even_offsets(batch.beams, np.frombuffer(batch.beam_periods, "<f4"))
        columns = (
            _unpack_column(batch.angles, even.size),
            _unpack_column(batch.ranges, even.size),
            _expand(batch.qualities),
            _bits(even) + _unpack_integers(batch.offset_corrections, even.size),
        )
        ends = np.cumsum(batch.beams)[:-1]
        self._scans = zip(batch.places, *(np.split(column, ends) for column in columns), strict=True)

    def restore(self, stripped: bytes) -> bytes:
        if (scan := next(self._scans, None)) is None:
            raise ValueError("the batch has no more scans")
        (places, *arrays), start = scan, 0
        parts: list[bytes] = []
        for place, array in zip(places, arrays, strict=True):
            parts += stripped[start:place], array.tobytes()
            start = place
        return b"".join([*parts, stripped[start:]])


def _strip(frame: bytes, arrays: Sequence[np.ndarray]) -> tuple[bytes, tuple[int, ...]]:
    rest, places, start = b"", [], 0
    for array in arrays:
        data = array.tobytes()
        found = start if frame.startswith(data, start) else _find(frame, data, start)
        rest += frame[start:found]
        places.append(len(rest))
        start = found + len(data)
    return rest + frame[start:], tuple(places)


def _find(frame: bytes, data: bytes, start: int) -> int:
    """Looking for the first bytes alone is far quicker, and nearly always right."""
    found = frame.index(data[:16], start)
    return found if frame.startswith(data, found) else frame.index(data, found)


def _even_offsets(beams: Sequence[int], periods: np.ndarray) -> np.ndarray:
    """The offsets of beams that are evenly spaced in time."""
    before_last = np.arange(1, sum(beams) + 1) - np.repeat(np.cumsum(beams), beams)
    with np.errstate(all="ignore"):
        offsets = before_last.astype("<f4") * np.repeat(periods, beams)
    return np.where(np.isfinite(offsets) & (offsets != 0), offsets, np.float32(0))


def _pack_column(values: np.ndarray, grids: Sequence[Quantisation], compress: Compress) -> _Column:
    finite = np.isfinite(values)
    numbers = values[finite]
    first = float(numbers[0]) if numbers.size else 0.0
    trials = [(grid.steps_per_unit, 0.0 if grid.through_zero else first) for grid in grids]
    steps_per_unit, origin = min(trials, key=lambda trial: _cost(*_on_grid(numbers[:TRIAL_VALUES], *trial)))
    steps, corrections = (_pack_integers(each, compress) for each in _on_grid(numbers, steps_per_unit, origin))
    mask, others = compress(np.packbits(finite).tobytes()), compress(values[~finite].tobytes())
    return _Column(steps_per_unit, origin, mask, others, steps, corrections)


def _unpack_column(column: _Column, count: int) -> np.ndarray:
    finite = np.unpackbits(_expand(column.finite), count=count).view(bool)
    steps, corrections = (_unpack_integers(each, int(finite.sum())) for each in (column.steps, column.corrections))
    bits = np.empty(count, "<i4")
    bits[finite] = _grid_bits(np.cumsum(steps, dtype="<i4"), column.steps_per_unit, column.origin) + corrections
    bits[~finite] = _expand(column.others).view("<i4")
    return bits


def _on_grid(numbers: np.ndarray, steps_per_unit: float, origin: float) -> tuple[np.ndarray, np.ndarray]:
    """Each number's steps from the one before, and its correction."""
    with np.errstate(invalid="ignore"):  # a number too large for the grid is all correction
        positions = np.rint((numbers.astype(np.float64) - origin) * steps_per_unit).astype("<i4")
    steps = positions.copy()
    steps[1:] -= positions[:-1]
    return steps, _bits(numbers) - _grid_bits(positions, steps_per_unit, origin)


def _grid_bits(positions: np.ndarray, steps_per_unit: float, origin: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        return _bits((positions / steps_per_unit + origin).astype("<f4"))


def _cost(steps: np.ndarray, corrections: np.ndarray) -> float:
    """About the bits that they need."""
    return float(np.log2(1.0 + np.abs(np.concatenate([steps, corrections]).astype(np.float64))).sum())


def _pack_integers(values: np.ndarray, compress: Compress) -> list[bytes]:
    """Zigzag coded, with each byte of the word compressed by itself. High bytes that are all zero are left out."""
    unsigned = ((values << 1) ^ (values >> 31)).view("<u4")
    planes = unsigned.view(np.uint8).reshape(-1, 4).T
    return [compress(plane.tobytes()) for plane in planes[: (int(unsigned.max(initial=0)).bit_length() + 7) // 8]]


def _unpack_integers(planes: Sequence[bytes], count: int) -> np.ndarray:
    words = np.zeros((count, 4), np.uint8)
    for index, plane in enumerate(planes[:4]):
        words[:, index] = _expand(plane)
    unsigned = words.view("<u4").ravel()
    return ((unsigned >> 1) ^ -(unsigned & 1)).view("<i4")


def _expand(data: bytes) -> np.ndarray:
    try:
        if not 0 <= zstandard.frame_content_size(data) <= 4 * MAX_SCANS * MAX_BEAMS:
            raise ValueError("an array is larger than any that Tandem writes")
        return np.frombuffer(zstandard.decompress(data), np.uint8)
    except zstandard.ZstdError as error:
        raise ValueError(str(error)) from None


def _bits(values: np.ndarray) -> np.ndarray:
    return values.view("<i4")
