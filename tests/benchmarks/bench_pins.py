"""From a signal to a process that drives GPIO motors at half duty, until every pin is low.

The real pin server and `gpiod` run on a stand-in chip that keeps its levels as a Pi's does. The signal goes in turn to
the driver's process and to the pin server, at a random moment of the PWM's period. Then the whole stack
drives the same chip, and two of its processes are lost together.
"""

import itertools
import os
import random
import signal
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from protocol.messages import Drive
from tests.benchmarks.figure import Figure
from tests.support.devices import plugged_in
from tests.support.live import live_run
from tests.support.pins import StandInChip, hit

CASES = [*itertools.product(("host", "server"), (signal.SIGKILL, signal.SIGSTOP))]
CAUGHT = [*itertools.product(("host", "server"), (signal.SIGTERM, signal.SIGINT))]
PAIRS = [("uart", "server", signal.SIGKILL), ("uart", "server", signal.SIGSTOP), ("supervisor", "uart", signal.SIGKILL)]


def hit_pair(folder, *victims, number):
    chip = StandInChip(folder)
    with (
        plugged_in("gpio") as (_, paths),
        live_run(
            Path(folder, "run"), "up", "--robot", "gpio", "--set", f"lidar.port={paths['lidar']}", env=chip.environment
        ) as run,
    ):
        while not chip.is_driving():
            run.robot.order(Drive("forward", speed=0.25, duration=10), wait=False)
            time.sleep(0.3)
        pids = {name: row["pid"] for name, row in run.processes().items()} | {"server": chip.server()}
        chip.until_driving()
        since = time.monotonic()
        for victim in victims:
            os.kill(pids[victim], number)
        return chip.seconds_until_low(since)


def measure(quick):
    rng = random.Random(0)
    for victim, number in CASES + CAUGHT:
        seconds = []
        for _ in range(2 if quick or (victim, number) in CAUGHT else 25):
            with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                seconds.append(hit(StandInChip(folder), victim, number, rng.uniform(0, 0.1)))
        yield Figure(f"{victim}, {number.name}: worst of {len(seconds)}", 1000 * max(seconds), "ms", at_most=300)
    for *victims, number in PAIRS:
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            seconds = hit_pair(folder, *victims, number=number)
        yield Figure(f"whole stack, {' and '.join(victims)}, {number.name}", 1000 * seconds, "ms", at_most=500)
