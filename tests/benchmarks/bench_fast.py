"""How much faster than real time `explore --fast` runs: the whole command, kernels warm."""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.support.command import tandemnav
from tests.support.shared import shared


def measure(quick):
    tandemnav("compile").check_returncode()
    for name in ("flat",) if quick else ("flat", "office", "aws_small_house"):
        world = shared(f"data/maps/{name}/map.yaml") if name.startswith("aws") else name
        with TemporaryDirectory() as folder:
            started = time.monotonic()
            tandemnav("explore", "--fast", "--sim", world, "--out", folder).check_returncode()
            wall_s = time.monotonic() - started
            robot_s = json.loads((Path(folder) / "summary.json").read_text())["duration_s"]
        note = f"{robot_s:.0f} s in {wall_s:.1f} s"
        yield Figure(f"{name}: robot time ÷ wall time", robot_s / wall_s, "×", at_least=30, note=note)
