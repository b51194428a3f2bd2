"""Ray tracing of 500 beams, beside the same loop in C at -O3.

Both paint one simulated scan over and over, in turns, and must leave the same cells. Each time is the least CPU time
of the rounds. The kernel's includes its call from Python; the C loop repeats without leaving C.
"""

import ctypes
import shutil
import subprocess
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from bridges.sim.worlds import flat, hall
from procs.nodes.mapper.occupancy import log_odds, rays
from tests.benchmarks.figure import Figure
from tests.support.courses import Course, Scanner, record

SIDE, REPEATS = 600, 100


def measure(quick):
    in_c = _compiled()
    for world in flat, hall:
        _, [scan] = next(record(world(), Course(*world().start), Scanner(silent_share=0), wheels=False))
        ends = rays.aim(scan.angles, scan.ranges, scan.range_max, 0.0, 0.0, 0.0, 0.05)[0]
        ours, theirs = np.zeros((2, SIDE * SIDE), np.int8)
        place, times = (SIDE, (SIDE + 1) * SIDE // 2, 0, 0), []
        for _ in range(10 if quick else 60):
            started = time.process_time()
            for _ in range(REPEATS):
                rays.trace(ours, *place, ends)
            between = time.process_time()
            in_c(theirs.ctypes.data, *place, ends.ctypes.data, len(ends), REPEATS)
            times.append((between - started, time.process_time() - between))
        assert len(ends) > 300 and np.array_equal(ours, theirs)
        kernel_us, c_us = np.min(times, axis=0) / REPEATS * 1e6
        note = f"{kernel_us:.0f} µs and {c_us:.0f} µs"
        yield Figure(f"{world.__name__}: time ÷ that of C", kernel_us / c_us, "×", at_most=1.2, note=note)


def _compiled():
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler, `cc`")
    constants = [f"-D{name}=({getattr(rays, name)})" for name in ("SILENT", "BETWEEN", "MOVABLE", "DRAWN")]
    tables = {name: table for name, table in vars(log_odds).items() if name.startswith("AFTER_")}
    constants += [f"-D{name}_VALUES={','.join(map(str, table))}" for name, table in tables.items()]
    with TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("trace.c"), f"{folder}/trace.so"
        subprocess.run(["cc", "-O3", "-shared", "-fPIC", *constants, source, "-o", library], check=True)
        trace = ctypes.CDLL(library).trace
    trace.argtypes = [ctypes.c_void_p, *[ctypes.c_int64] * 4, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64]
    return trace
