"""Compiles kernels before a run, with progress shown, so that no process has to."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable

from bridges.compiler.cache import KERNEL_FOLDERS, cache_root, is_ready, kernel_files
from procs.table import PROCESSES
from protocol.config.paths import SOURCE_ROOT
from protocol.config.run import RunSpec
from protocol.errors import TandemError

# Each compiler takes over a hundred megabytes, and a Pi may have only one gigabyte.
COMPILERS = 2
_BUILD = """
import pathlib, sys
sys.path.append(sys.argv[1])
from bridges.compiler.build import main
sys.exit(main(int(sys.argv[2]), [*map(pathlib.Path, sys.argv[3:])]))
"""


def add_compile(_: object) -> None:
    """It takes no options."""


def run_compile(_: object) -> int:
    compile_kernels(KERNEL_FOLDERS)
    print(f"The kernels are ready in {cache_root()}")
    return 0


def compile_for(spec: RunSpec, more_folders: Iterable[str] = ()) -> None:
    folders = {folder for row in PROCESSES if row.wanted(spec) for folder in row.kernels}
    compile_kernels(sorted(folders.union(more_folders)))


def compile_kernels(folders: Iterable[str]) -> None:
    """Returns at once when the kernels under these source folders are in the cache."""
    cold = [file for file in kernel_files(folders) if not is_ready(file)]
    if not cold:
        return
    print("Compiling for this computer. This happens once, and takes some minutes on a Pi.", file=sys.stderr)
    started = time.monotonic()
    compilers = min(COMPILERS, os.cpu_count() or 1)
    command = [sys.executable, "-P", "-c", _BUILD, *map(str, (SOURCE_ROOT, compilers, *cold))]
    with tempfile.TemporaryFile() as errors:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as build:
            for number, module in enumerate(map(str.strip, build.stdout or ()), start=1):
                print(f"  [{number}/{len(cold)}] {module} ({time.monotonic() - started:.0f} s)", file=sys.stderr)
        if build.returncode:
            errors.seek(0)
            cause = errors.read().decode(errors="replace").strip()[-1500:]
            raise TandemError(f"compiling failed: {cause or f'exit status {build.returncode}; perhaps memory ran out'}")
