"""Halls wider than the lidar sees: entered by a door, and from a start beside a lone pillar."""

from tests.benchmarks.figure import Figure
from tests.support.exploring import SAFE_AND_MAPPED, explore_each, worst
from tests.support.halls import lone_pillar, room_off_a_hall


def measure(quick):
    runs = explore_each({"door": room_off_a_hall()} | ({} if quick else {"pillar": lone_pillar()}))
    yield from worst(runs, SAFE_AND_MAPPED | {"coverage": {"at_least": 0.98}})
    for name, run in runs.items():
        yield Figure(f"{name}: robot time", run["duration_s"], "s")
