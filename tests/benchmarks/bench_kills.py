"""From `kill -9` of a process, with the wheels turning, to a stop on the base's wire.

The stack runs as on real ports, against emulators in this process, which notes when it reads the first stop.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.support.killing import running
from tests.support.robots import MORE_PROFILES


def measure(quick):
    for robot in ("turbopi",) if quick else ("turbopi", "arduino", "car", "esp-car", *MORE_PROFILES):
        seconds = {"motor": [], "uart": [], "supervisor": []}
        for _ in range(1 if quick else 3):
            with (
                TemporaryDirectory(ignore_cleanup_errors=True) as folder,
                running(robot, Path(folder, "run")) as victim,
            ):
                for process, times in seconds.items():
                    times.append(victim.seconds_to_stop(process))
        for process, times in seconds.items():
            yield Figure(f"{robot}: {process} killed, worst of {len(times)}", 1000 * max(times), "ms", at_most=300)
