"""Compiles kernels before a run, with progress shown, so that no process has to."""

import fcntl
import os
import subprocess
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from bridges.compiler.cache import KERNEL_FOLDERS, cache_folder, cache_root, is_ready, kernel_files, mark_ready
from config.paths import SOURCE_ROOT
from config.run import RunSpec
from procs.table import PROCESSES
from protocol.errors import TandemError

# Each compiler takes a few hundred megabytes, and a Pi may have only one gigabyte.
COMPILERS = 2


def add_compile(_: object) -> None:
    """It takes no options."""


def run_compile(_: object) -> int:
    compile_kernels(KERNEL_FOLDERS)
    print(f"The kernels are ready in {cache_root()}")
    return 0


def compile_for(spec: RunSpec) -> None:
    compile_kernels(sorted({folder for row in PROCESSES if row.wanted(spec) for folder in row.kernels}))


def compile_kernels(folders: Iterable[str]) -> None:
    """Returns at once when the kernels under these source folders are in the cache."""
    cold = [file for file in kernel_files(folders) if not is_ready(file)]
    if not cold:
        return
    print("Compiling for this computer. This happens once, and takes some minutes on a Pi.", file=sys.stderr)
    started = time.monotonic()
    pool = ThreadPoolExecutor(min(COMPILERS, os.cpu_count() or 1))
    try:
        for number, job in enumerate(as_completed([pool.submit(_compile, file) for file in cold]), start=1):
            print(f"  [{number}/{len(cold)}] {job.result()} ({time.monotonic() - started:.0f} s)", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)


def _compile(file: Path) -> str:
    module = ".".join(file.relative_to(SOURCE_ROOT).with_suffix("").parts)
    cache_folder(file).mkdir(parents=True, exist_ok=True)
    with (cache_folder(file) / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not is_ready(file):
            program = f"import sys; sys.path.append(sys.argv[1]); import {module}"
            command = [sys.executable, "-P", "-c", program, str(SOURCE_ROOT)]
            result = subprocess.run(command, capture_output=True, text=True)
            if result.returncode:
                cause = result.stderr.strip()[-1500:] or f"exit status {result.returncode}; perhaps memory ran out"
                raise TandemError(f"compiling {module} failed: {cause}")
            mark_ready(file)
    return module
