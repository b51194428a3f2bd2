"""The recorder's end of the fast processes' spools."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

from procs.runtime.replay.call_logger import FRAME_LENGTH
from procs.runtime.replay.spooled_tape import move_to_tape
from procs.runtime.spool import CALLS, FRAMES, Spool, spooling_processes
from protocol import codec
from protocol.bus import Received
from protocol.config.run import RunSpec

TAPE_BATCH_BYTES, TAPE_BATCH_S = 2**15, 30.0  # whichever comes first; smaller batches compress badly
LINGER_S = 2.0  # at the end of a run, for a fast process that is still stopping


class SpoolReader:
    def __init__(self, spec: RunSpec, folder: Path, warn: Callable[[str], None]) -> None:
        self._spec, self._warn = spec, warn
        self._calls, self._frames = (_open_all(folder, kind) for kind in (CALLS, FRAMES))
        self._positions = {name: spool.bookmark()[0] for name, spool in self._frames.items()}
        self._tapes_due = 0.0

    @property
    def senders(self) -> list[str]:
        """The processes whose messages come this way, and need not be taken from the bus."""
        return list(self._frames)

    def new_frames(self) -> Iterator[Received]:
        """A new recorder gets them again, unless `release_frames` has been called since."""
        for name, spool in self._frames.items():
            data, start = spool.read(self._positions[name]), 0
            self._positions[name] += len(data)
            while start < len(data):
                end = start + FRAME_LENGTH.size + FRAME_LENGTH.unpack_from(data, start)[0]
                frame, start = data[start + FRAME_LENGTH.size : end], end
                yield frame, codec.decode(frame)

    @property
    def unreleased_bytes(self) -> int:
        return sum(self._positions[name] - spool.bookmark()[0] for name, spool in self._frames.items())

    def release_frames(self) -> None:
        for name, spool in self._frames.items():
            spool.set_bookmark(self._positions[name])

    def write_tapes(self, everything: bool) -> None:
        if everything := everything or time.monotonic() >= self._tapes_due:
            self._tapes_due = time.monotonic() + TAPE_BATCH_S
        for name, spool in self._calls.items():
            if spool.end() - spool.bookmark()[0] >= (1 if everything else TAPE_BATCH_BYTES):
                move_to_tape(self._spec, name, spool, self._warn)

    def await_publishers(self) -> None:
        deadline = time.monotonic() + LINGER_S
        for spool in self._frames.values():
            while not spool.lock(wait=False) and time.monotonic() < deadline:
                time.sleep(0.02)


def _open_all(folder: Path, kind: str) -> dict[str, Spool]:
    return {name: spool for name in spooling_processes(folder, kind) if (spool := Spool.open(folder, name, kind))}
