"""The last pass over a finished map: every keyframe is matched with the others that show the same surfaces."""

import math
from collections.abc import Iterator

import numpy as np

from procs.kernels.fusion import FINE
from procs.kernels.surface_map import SurfaceMap
from procs.mapper.atlas import Atlas
from procs.mapper.covariance import covariance_of
from procs.mapper.records import Edge, Settled
from protocol.geometry import between, wrap

RADIUS = 3.0
PARTNERS = 6
MIN_FIT = 0.35


def refine(atlas: Atlas) -> Iterator[None]:
    graph, surfaces = atlas.graph, SurfaceMap()
    yield from graph.optimise(4)
    for keyframe in range(len(atlas)):
        origin = graph.pose(keyframe)
        surfaces.clear()
        surfaces.add(atlas.surfels[keyframe], (0.0, 0.0, 0.0), FINE)
        for other in _partners(atlas, keyframe):
            guess = between(origin, graph.pose(other))
            match = surfaces.align(atlas.surfels[other], guess, sigmas=(0.05, 0.02, 1e-6), first_level=FINE)
            if (
                match.fit > MIN_FIT
                and math.dist(match[:2], guess[:2]) < 0.2
                and abs(wrap(match.theta - guess[2])) < 0.05
            ):
                graph.add_edge(Edge(keyframe, other, match.pose, covariance_of(match)))
        yield
    yield from graph.optimise(4)
    atlas.add(Settled(graph.poses.copy()))


def _partners(atlas: Atlas, keyframe: int) -> list[int]:
    """The likest few, then ever fewer of the less alike, whose longer edges stiffen the map."""
    pose = atlas.graph.pose(keyframe)
    near = atlas.near(pose, RADIUS)
    near = near[near != keyframe]
    ranked = near[np.argsort(atlas.unlikeness(near, pose, atlas.focus(keyframe)))].tolist()
    return [ranked[rank] for rank in (0, 1, 2, 4, 7, 12)[:PARTNERS] if rank < len(ranked)]
