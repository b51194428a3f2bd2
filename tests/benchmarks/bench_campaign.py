"""1,000 short runs across all bases, with random faults at random moments (tests/support/campaign.py)."""

import sys
from collections import Counter

from tests.benchmarks.figure import Figure
from tests.support.campaign import HARMS, harms_in, robots, trial


def measure(quick):
    runs, totals, harmed = 100 if quick else 1000, Counter(), Counter()
    for seed in range(runs):
        description, counts = trial(seed)
        totals.update(counts)
        harmed.update(harms_in(counts))
        if harms_in(counts):
            print(f"    {description}:", *harms_in(counts), file=sys.stderr, flush=True)
    yield Figure("runs", runs, note=f"on {len(robots())} robots")
    yield Figure("faults that met turning wheels", totals["faults in motion"], note=f"of {totals['faults']}")
    yield Figure("runs that met a drop", totals["drops met"])
    yield Figure("contacts with things below the lidar's plane", totals["unseen contacts"])
    yield Figure("runs cut short by the ESP car's own shuffle", totals["shuffles"], note="the host cannot stop it")
    for harm in HARMS:
        yield Figure(f"runs with {harm}", harmed[harm], at_most=0)
