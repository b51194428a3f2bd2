"""Maps that we did not draw: three made by their owners' robots, and ten furnished plans of Bormann et al."""

from tests.benchmarks.figure import Figure
from tests.support.exploring import SAFE_AND_MAPPED, explore_each, mean, worst
from tests.support.shared import shared

REAL = ("linorobot_house", "seismic_home", "kobuki_lab")


def measure(quick):
    plans = [] if quick else sorted(shared("data/rooms").glob("*.yaml"))
    runs = explore_each([*(shared(f"data/maps/{name}.yaml") for name in REAL), *plans], limit=2 * 3600)
    yield from worst(runs, SAFE_AND_MAPPED | {"coverage": {"at_least": 0.99}})
    yield Figure("from 98 % mapped to turning home", mean(runs, "tail"), "of the run", None if quick else 0.1)
    yield Figure("mean robot time", mean(runs, "duration_s"), "s")
