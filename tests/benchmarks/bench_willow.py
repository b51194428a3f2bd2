"""The default robot in the Willow Garage office, 50 × 57 m."""

import pytest

from tests.benchmarks.figure import Figure
from tests.support.exploring import SAFE_AND_MAPPED, explore_each, worst
from tests.support.shared import shared


def measure(quick):
    if quick:
        pytest.skip("it has one long case, and no quick one")
    runs = explore_each([shared("data/maps/willow-2010-02-18-0.10.yaml")], limit=4 * 3600)
    yield from worst(runs, SAFE_AND_MAPPED)
    (run,) = runs.values()
    for key in ("floor_m2", "duration_s", "distance_m", "wall_precision", "trajectory_rmse_m", "home_error_m"):
        yield Figure(key, run[key])
