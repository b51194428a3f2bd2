"""How much faster than real time `explore --fast` runs: the whole command, kernels warm, median of five."""

import json
import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.support.command import tandemnav
from tests.support.shared import shared


def speed(world):
    with TemporaryDirectory() as folder:
        started = time.monotonic()
        tandemnav("explore", "--fast", "--sim", world, "--out", folder).check_returncode()
        wall_s = time.monotonic() - started
        return json.loads((Path(folder) / "summary.json").read_text())["duration_s"] / wall_s


def measure(quick):
    tandemnav("compile").check_returncode()
    for name in ("flat",) if quick else ("flat", "office", "aws_small_house"):
        world = shared(f"data/maps/{name}/map.yaml") if name.startswith("aws") else name
        speeds = [speed(world) for _ in range(5)]
        note = f"from {min(speeds):.0f} to {max(speeds):.0f}"
        yield Figure(f"{name}: robot time ÷ wall time", statistics.median(speeds), "×", at_least=30, note=note)
