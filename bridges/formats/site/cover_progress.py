"""The file that keeps an unfinished cover."""

import zlib
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from protocol import codec
from protocol.grid import MAX_CELLS

PROGRESS_FILE = "cover.progress"
PROGRESS_VERSION = 1

_Size = Annotated[int, msgspec.Meta(ge=1, le=2 * MAX_CELLS)]
_Index = Annotated[int, msgspec.Meta(ge=-(2**31), le=2**31)]


class CoverProgress(msgspec.Struct, frozen=True):
    """The swept cells of a cover of `areas`: one bit each, deflated, and placed as in a `GridUpdate`."""

    areas: tuple[str, ...]
    resolution: float
    column: _Index
    row: _Index
    shape: tuple[_Size, _Size]
    bits: bytes

    def cells(self) -> np.ndarray:
        count = self.shape[0] * self.shape[1]
        packed = zlib.decompressobj().decompress(self.bits, min(count, 2 * MAX_CELLS) // 8 + 1)
        return np.unpackbits(np.frombuffer(packed, np.uint8))[:count].reshape(self.shape).astype(bool)


class _ProgressFile(msgspec.Struct):
    version: int
    progress: CoverProgress | None = None  # none once the cover has ended


def progress_bytes(progress: CoverProgress | None) -> bytes:
    return codec.pack(_ProgressFile(PROGRESS_VERSION, progress))


def load_progress(folder: Path) -> CoverProgress | None:
    """Raises `ValueError` for a file that is damaged or of a later version."""
    if not (folder / PROGRESS_FILE).exists():
        return None
    try:
        stored = codec.unpack((folder / PROGRESS_FILE).read_bytes(), _ProgressFile)
        if stored.version != PROGRESS_VERSION:
            raise ValueError(f"its version is {stored.version}")
        if stored.progress:
            stored.progress.cells()
    except (OSError, codec.DecodeError, zlib.error) as error:
        raise ValueError(str(error)) from None
    return stored.progress
