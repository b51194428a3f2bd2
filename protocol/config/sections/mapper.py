"""The grid and loop closure."""

from typing import Annotated

from protocol.config.sections import Section, about


class Mapper(Section, frozen=True):
    resolution: Annotated[float, about("Size of a grid cell", ge=0.02, le=0.5)] = 0.05
    limit: Annotated[float, about("Scans taken further than this from the start are not drawn", gt=0, le=5000)] = 500.0
    range_max: Annotated[float, about("Longer ranges are drawn as no return", ge=1, le=100)] = 30.0
    update_cells: Annotated[int, about("Most cells that one scan may update; past it, beams are left out", ge=1000)] = (
        400_000
    )
    loop_closure: Annotated[bool, about("Recognise places and correct the map")] = True
