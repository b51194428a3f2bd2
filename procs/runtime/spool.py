"""Ring buffers in shared memory, by which the fast processes record without ever waiting for the disk.

The supervisor owns the memory, so what a process has put there outlives both it and the recorder that takes it out.
"""

import contextlib
import fcntl
import os
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

CALLS, FRAMES = "calls", "frames"  # a process's tape, and what it publishes
# Half a minute of a C1's scans, which outlasts a restart of the recorder. Calls are far smaller.
CAPACITY_BYTES = {CALLS: 2**20, FRAMES: 3 * 2**20}
_WRITTEN = struct.Struct("<Q")  # at the start: all the bytes that were ever appended
_READER = struct.Struct("<QqQ")  # next: the bytes consumed, and two numbers that the reader keeps with them
_DATA_AT = _WRITTEN.size + _READER.size


@contextlib.contextmanager
def spools_for(folder: Path, processes: Iterable[str]) -> Iterator[None]:
    """For the supervisor. Each spool is reached by a link in the robot's runtime folder."""
    with contextlib.ExitStack() as stack:
        for process in processes if hasattr(os, "memfd_create") else ():
            for kind, capacity in CAPACITY_BYTES.items():
                descriptor = os.memfd_create(f"{process}.{kind}")
                stack.callback(os.close, descriptor)
                os.ftruncate(descriptor, _DATA_AT + capacity)
                _link(folder, process, kind).symlink_to(f"/proc/{os.getpid()}/fd/{descriptor}")
        yield


def spooling_processes(folder: Path, kind: str) -> list[str]:
    return sorted(path.name.partition(".")[0] for path in folder.glob(f"*.{kind}.spool") if path.exists())


def _link(folder: Path, process: str, kind: str) -> Path:
    return folder / f"{process}.{kind}.spool"


class Spool:
    """One process appends, and one at a time reads. Positions count bytes from the start of the run."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._capacity = os.fstat(descriptor).st_size - _DATA_AT
        self._written, self._consumed = self.end(), 0

    @classmethod
    def open(cls, folder: Path, process: str, kind: str) -> Self | None:
        try:
            return cls(os.open(_link(folder, process, kind), os.O_RDWR))
        except OSError:
            return None

    def append(self, data: bytes | bytearray, spare: int = 0) -> bool:
        """All of it or, if that would leave less than `spare` bytes free, none."""
        end = self._written + len(data)
        if end + spare - self._consumed > self._capacity:
            self._consumed = self.bookmark()[0]
            if end + spare - self._consumed > self._capacity:
                return False
        start = self._written % self._capacity
        room = self._capacity - start
        os.pwrite(self._descriptor, data if len(data) <= room else data[:room], _DATA_AT + start)
        if len(data) > room:
            os.pwrite(self._descriptor, data[room:], _DATA_AT)
        os.pwrite(self._descriptor, _WRITTEN.pack(end), 0)
        self._written = end
        return True

    def end(self) -> int:
        return int(_WRITTEN.unpack(os.pread(self._descriptor, _WRITTEN.size, 0))[0])

    def read(self, position: int) -> bytes:
        """All that has been appended since then. It stays until a bookmark is set beyond it."""
        length, start = self.end() - position, position % self._capacity
        data = os.pread(self._descriptor, min(length, self._capacity - start), _DATA_AT + start) if length else b""
        return data + os.pread(self._descriptor, length - len(data), _DATA_AT) if len(data) < length else data

    def bookmark(self) -> tuple[int, int, int]:
        return _READER.unpack(os.pread(self._descriptor, _READER.size, _WRITTEN.size))

    def set_bookmark(self, position: int, first: int = 0, second: int = 0) -> None:
        os.pwrite(self._descriptor, _READER.pack(position, first, second), _WRITTEN.size)

    def lock(self, wait: bool = True) -> bool:
        """Held until `unlock`, or the end of the process."""
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            return True
        return False

    def unlock(self) -> None:
        fcntl.flock(self._descriptor, fcntl.LOCK_UN)

    def close(self) -> None:
        os.close(self._descriptor)
