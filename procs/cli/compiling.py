"""Compiles kernels before a run, with progress shown, so that no process has to."""

import fcntl
import os
import subprocess
import sys
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from bridges.compiler.cache import cache_folder, cache_root
from config.paths import SOURCE_ROOT
from config.run import RunSpec
from procs.table import PROCESSES
from protocol.errors import TandemError

READY_MARK = "ready"
# Each compiler takes a few hundred megabytes, and a Pi may have only one gigabyte.
COMPILERS = 2


def add_compile(_: object) -> None:
    """It takes no options."""


def run_compile(_: object) -> int:
    compile_kernels(["procs", "bridges"])
    print(f"The kernels are ready in {cache_root()}")
    return 0


def compile_for(spec: RunSpec) -> None:
    compile_kernels(sorted({folder for row in PROCESSES if row.wanted(spec) for folder in row.kernels}))


def compile_kernels(folders: Iterable[str]) -> None:
    """Returns at once when the kernels under these source folders are in the cache."""
    files = [file for folder in folders for file in sorted((SOURCE_ROOT / folder).rglob("*.py"))]
    cold = [file for file in files if b"\n@kernel(" in file.read_bytes() and not _mark(file).exists()]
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


def _mark(file: Path) -> Path:
    return cache_folder(file) / READY_MARK


def _compile(file: Path) -> str:
    module = ".".join(file.relative_to(SOURCE_ROOT).with_suffix("").parts)
    cache_folder(file).mkdir(parents=True, exist_ok=True)
    with (cache_folder(file) / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not _mark(file).exists():
            program = f"import sys; sys.path.append(sys.argv[1]); import {module}"
            command = [sys.executable, "-P", "-c", program, str(SOURCE_ROOT)]
            result = subprocess.run(command, capture_output=True, text=True)
            if result.returncode:
                cause = result.stderr.strip()[-1500:] or f"exit status {result.returncode}; perhaps memory ran out"
                raise TandemError(f"compiling {module} failed: {cause}")
            _mark(file).touch()
    return module
