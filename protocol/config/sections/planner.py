"""Goals and paths."""

from typing import Annotated, Literal

from protocol.config.sections import Section, about


class Planner(Section, frozen=True):
    strategy: Annotated[
        Literal["tour", "nearest"], about("Take frontiers in the order of the shortest tour, or the closest first")
    ] = "tour"
    min_frontier: Annotated[float, about("Frontiers shorter than this are left alone", ge=0, le=1)] = 0.3
    padding: Annotated[float, about("Room that paths always keep, beyond `motor.margin`", ge=0, le=0.5)] = 0.02
    comfort: Annotated[
        float, about("Further room that paths keep where they can; 0 gives the shortest paths", ge=0, le=1)
    ] = 0.3
    neighbours: Annotated[Literal[4, 8], about("Moves of A* from each cell")] = 8
    heuristic_weight: Annotated[
        float, about("Weight of A*'s heuristic; above 1 it is quicker and may find a longer path", ge=0, le=5)
    ] = 1.0
    max_expansions: Annotated[int, about("Most cells that one search expands", ge=1, le=100_000_000)] = 4_000_000
    max_queue: Annotated[int, about("Most entries in a search's queue", ge=1, le=10_000_000)] = 200_000
    max_waypoints: Annotated[
        int, about("Most waypoints in a path; a route that needs more is sent in legs", ge=2, le=2000)
    ] = 200
    patience: Annotated[float, about("How long to wait for a blocked way to open", ge=0, le=3600)] = 45.0
    open_range: Annotated[
        float, about("Exploring goes no farther than this from the nearest mapped wall or its start", ge=0, le=100)
    ] = 15.0
    mapped_only: Annotated[bool, about("Refuse goals off the mapped floor, and never plan through the unknown")] = False
