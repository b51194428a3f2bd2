"""From a signal to a process that drives GPIO motors at half duty, until every pin is low.

The real pin server and `gpiod` run on a stand-in chip that keeps its levels as a Pi's does. The signal goes in turn to
the driver's process and to the pin server, at a random moment of the PWM's period.
"""

import itertools
import random
import signal
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.support.pins import StandInChip, hit

CASES = [*itertools.product(("host", "server"), (signal.SIGKILL, signal.SIGSTOP))]
CAUGHT = [*itertools.product(("host", "server"), (signal.SIGTERM, signal.SIGINT))]


def measure(quick):
    rng = random.Random(0)
    for victim, number in CASES + CAUGHT:
        seconds = []
        for _ in range(2 if quick or (victim, number) in CAUGHT else 25):
            with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                seconds.append(hit(StandInChip(folder), victim, number, rng.uniform(0, 0.1)))
        yield Figure(f"{victim}, {number.name}: worst of {len(seconds)}", 1000 * max(seconds), "ms", at_most=300)
