"""Today's costs beside those of the first release, in the same run, with the same Python and libraries.

The two take turns, and each figure is a ratio of medians. CPU time is user and system time. The live stack is the
command and every process under it, the simulator aside, while it explores the flat, and after it has stood for
longer than `motor.rest_after`. What is written is the growth of the run folder, without the simulator's true track.
"""

import compileall
import json
import statistics
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

from packaging.requirements import Requirement

from tests.benchmarks.bench_stack import cpu_s, stack_of, written_mb
from tests.benchmarks.figure import Figure
from tests.support.command import COMMAND, cost_of, environment
from tests.support.live import live_run
from tests.support.release import unpack_release
from tests.support.shared import ROOT, shared

EXPLORING_S = 4, 40  # to settle, and then to measure
SETTLE_S = 70  # after this, a parked robot rests its lidar


class Version:
    def __init__(self, root, scratch):
        self.root, self._scratch, self._runs = root, scratch, 0
        self.env = {"PYTHONPATH": str(root), "XDG_CACHE_HOME": str(scratch / "cache")}
        scratch.mkdir()
        for package in ("protocol", "config", "bridges", "procs"):  # as an install does
            compileall.compile_dir(root / package, quiet=1)

    def cost(self, *words):
        return cost_of(*COMMAND, *words, env=environment() | self.env)

    def new_folder(self):
        self._runs += 1
        return self._scratch / f"run-{self._runs}"

    def map_cpu_s(self, log):
        return self.cost("map", log, "--out", self.new_folder())[0]

    def fast_speed(self, world):
        folder, started = self.new_folder(), time.monotonic()
        self.cost("explore", "--fast", "--sim", world, "--out", folder)
        return json.loads((folder / "summary.json").read_text())["duration_s"] / (time.monotonic() - started)

    def live(self, settle_s, seconds, *words):
        """Per cent of a core, megabytes of PSS, and megabytes written in an hour."""
        with live_run(folder := self.new_folder(), *words, env=self.env) as run:
            stack = stack_of(run, run.processes()["sim"]["pid"])
            time.sleep(settle_s)
            started, before_s, before_mb = time.monotonic(), sum(cpu_s(stack)), written_mb(folder)
            time.sleep(seconds)
            elapsed_s, used_s = time.monotonic() - started, sum(cpu_s(stack)) - before_s
            pss_mb = sum(process.memory_full_info().pss for process in stack) / 1e6
            return 100 * used_s / elapsed_s, pss_mb, (written_mb(folder) - before_mb) * 3600 / elapsed_s

    def installed_mb(self):
        """The core dependencies, with today's lock, and the project's own files."""
        wanted = tomllib.loads((self.root / "pyproject.toml").read_text())["project"]["dependencies"]
        target, lock = self.new_folder(), ROOT / "requirements.lock"
        pip = (
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-compile",
            "--constraint",
            lock,
            "--target",
            target,
        )
        subprocess.run([*pip, self.root, *(Requirement(each).name for each in wanted)], check=True, capture_output=True)
        return sum(path.stat().st_size for path in target.rglob("*")) / 1e6


def in_turn(versions, repeats, measure):
    """The median of each thing measured, for the release and for today."""
    results = zip(*([measure(version) for version in versions] for _ in range(repeats)), strict=True)
    return [tuple(map(statistics.median, zip(*each, strict=True))) for each in results]


def ratio(name, then, now, unit, **target):
    return Figure(f"{name} ÷ the release's", now / then, "×", note=f"{now:.3g} and {then:.3g} {unit}", **target)


def measure(quick):
    with TemporaryDirectory() as folder:
        scratch, repeats = Path(folder), 1 if quick else 3
        versions = Version(unpack_release(scratch / "code"), scratch / "then"), Version(ROOT, scratch / "now")

        then, now = in_turn(versions, 1, lambda version: version.cost("compile"))
        yield ratio("first compile: CPU", then[0], now[0], "s", at_most=1)
        yield Figure("first compile: peak memory of one compiler", now[1], "MB", at_most=300)

        for world in ("flat", "office"):
            then, now = in_turn(versions, repeats, lambda version, world=world: [version.fast_speed(world)])
            yield ratio(f"explore --fast, {world}: speed", then[0], now[0], "× real time", at_least=1.5)

        then, now = in_turn(versions, repeats, lambda version: version.live(*EXPLORING_S, "explore"))
        yield ratio("exploring: CPU", then[0], now[0], "% of a core", at_most=0.7)
        yield ratio("exploring: summed PSS", then[1], now[1], "MB", at_most=1)
        yield Figure("exploring with no site: written in an hour", now[2], "MB", note=f"the release: {then[2]:.0f}")
        written = versions[1].live(*EXPLORING_S, "explore", "--site", scratch / "site")[2]
        yield Figure("exploring in a site: written in an hour", written, "MB", at_most=150)

        then, now = in_turn(versions, 1, lambda version: version.live(SETTLE_S, 30 if quick else 120, "up"))
        yield ratio("parked: CPU", then[0], now[0], "% of a core", at_most=0.25)
        yield Figure("parked: written in an hour", now[2], "MB", at_most=5, note=f"the release: {then[2]:.0f}")

        then, now = in_turn(versions, 1, lambda version: [version.installed_mb()])
        yield ratio("core install: size", then[0], now[0], "MB", at_most=1)

        for name in ("intel", "fr079"):
            log = shared(f"data/carmen/{name}.clf.gz")
            then, now = in_turn(versions, repeats, lambda version, log=log: [version.map_cpu_s(log)])
            yield ratio(f"map, {name}: CPU", then[0], now[0], "s", at_most=0.5)
