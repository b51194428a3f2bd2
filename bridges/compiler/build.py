"""Fills the kernel cache: `main` takes source files, and prints each one's module name when its kernels are ready.

numba takes longer to start than to compile most files. So it starts once, and each file is compiled in a forked copy
of this process, whose memory is then given back.
"""

import fcntl
import gc
import importlib
import os
import sys
import traceback
from pathlib import Path
from typing import NoReturn

import numba
import numpy as np

from bridges.compiler.cache import cache_folder, is_ready, mark_ready, sources_of
from bridges.compiler.jit import OPTIONS, SUBKERNEL_OPTIONS
from protocol.config.paths import SOURCE_ROOT

YOUNG_OBJECTS = 100_000  # between collections, since the compiler makes many objects that live on


def main(compilers: int, files: list[Path]) -> int:
    """The exit status. A file waits for those that it imports, or they would be compiled twice."""
    gc.set_threshold(YOUNG_OBJECTS)
    _warm_up()
    gc.freeze()
    waiting, running = list(files), dict[int, Path]()
    while waiting or running:
        unfinished = {*waiting, *running.values()}
        free = [file for file in waiting if unfinished.isdisjoint(sources_of(file)[1:])]
        if free and len(running) < compilers:
            waiting.remove(file := free[0])
            if (pid := os.fork()) == 0:
                _compile(file)
            running[pid] = file
            continue
        pid, status = os.wait()
        module = _module_of(running.pop(pid))
        if status:
            for other in running:
                os.waitpid(other, 0)
            cause = "; perhaps memory ran out" if os.WIFSIGNALED(status) else ""
            print(f"compiling {module} ended with status {os.waitstatus_to_exitcode(status)}{cause}", file=sys.stderr)
            return 1
        print(module, flush=True)
    return 0


def _warm_up() -> None:
    """Compiles the library functions that most kernels use."""

    def typical(size: int, length: float) -> float:
        rows, counts = np.zeros((size, size)), np.zeros(size, np.int32)
        short, table = np.empty(size, np.float32), np.empty((size, size), np.float32)
        return float(min(max(rows[0, 0], length), abs(length)) + min(max(counts[0], 0), size) + short[0] + table[0, 0])

    numba.njit("f8(i8, f8)", **OPTIONS, **SUBKERNEL_OPTIONS)(typical)


def _compile(file: Path) -> NoReturn:
    """Another command may be at work on the same file."""
    try:
        cache_folder(file).mkdir(parents=True, exist_ok=True)
        with (cache_folder(file) / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not is_ready(file):
                importlib.import_module(_module_of(file))
                mark_ready(file)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def _module_of(file: Path) -> str:
    return ".".join(file.relative_to(SOURCE_ROOT).with_suffix("").parts)
