"""The files that the mapper writes."""

from typing import Any

import numpy as np

from bridges.formats.maps import MAP_FILE, Remark, map_pgm, map_png, map_yaml, tum_lines
from procs.nodes.mapper.mode import MapperMode
from protocol.messages import Doubt, MapNotes


class ModeOutputs:
    """The members of `MapperMode` that follow from its others."""

    @property
    def newest(self: Any) -> tuple[int, int]:
        return self.trajectory.newest

    def files(self: Any) -> dict[str, bytes]:
        return map_files(self, MapNotes(), [], [], for_run_folder=True)


def map_files(
    mapping: MapperMode, notes: MapNotes, own_doubts: list[Remark], doubts: list[Doubt], for_run_folder: bool
) -> dict[str, bytes]:
    """By name. `doubts` are other nodes', which have a time and not a place."""
    grid, (poses, in_map_frame), times_ns = (
        mapping.saved_map(for_run_folder),
        mapping.track(),
        mapping.trajectory.times_ns,
    )
    remarks = list(own_doubts)
    for doubt in doubts:
        if doubt.time_ns is None or not in_map_frame or not len(poses):
            remarks.append(Remark(doubt.text))
        else:
            x, y, _ = poses[np.abs(times_ns - doubt.time_ns).argmin()].tolist()
            remarks.append(Remark(doubt.text, (x, y)))
    picture = map_png(grid, poses if in_map_frame else None, notes, remarks)
    files = {"map.pgm": map_pgm(grid), MAP_FILE: map_yaml(grid), "map.png": picture}
    if for_run_folder:
        files |= {
            "trajectory.tum": tum_lines(times_ns, poses),
            "live.tum": tum_lines(times_ns, mapping.trajectory.live),
        }
    return files
