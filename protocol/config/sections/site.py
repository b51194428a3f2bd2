"""The robot's lasting memory of one building."""

from typing import Annotated

from protocol.config.sections import Section, about


class SiteLimits(Section, frozen=True):
    kept_states: Annotated[int, about("States of the map that a site keeps, one for each run", ge=2, le=100)] = 4
    run_budget_mb: Annotated[
        float, about("Disk space for a site's earlier runs; the oldest are deleted to stay within it", ge=0, le=10**7)
    ] = 1000.0
