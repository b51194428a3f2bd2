"""Each safety or recovery mechanism of `motor` and `planner` is switched off in turn: its test must fail."""

from tests.benchmarks.figure import Figure
from tests.support.switches import SWITCHES
from tests.support.switching import NOTICED, UNNOTICED, verdict_on


def measure(quick):
    rows, missed, passes = list(enumerate(SWITCHES))[:: 12 if quick else 1], 0, {}
    for index, switch in rows:
        if switch.test not in passes:
            passes[switch.test] = verdict_on(index, is_off=False) == UNNOTICED
        verdict = verdict_on(index) if passes[switch.test] else "it has no test that passes while it is on"
        if verdict != NOTICED:
            missed += 1
            yield Figure(f"{switch.module}: {switch.name}", 1, note=verdict)
    yield Figure("mechanisms switched off", len(rows))
    yield Figure("that no test notices", missed, at_most=0)
