"""Goals and paths."""

from typing import Annotated

from config.sections import Section, about


class Planner(Section, frozen=True):
    strategy: Annotated[str, about("How frontiers are chosen")] = "tour"
