"""Grows the graph: ties the robot to a new keyframe, or to an old one where the map has enough."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from procs.nodes.mapper.journal import Anchor, Edge, GridScan, Keyframe
from procs.nodes.mapper.keyframe_map import KeyframeMap, focus_of
from procs.nodes.mapper.loop_closure.gating import DRIFT
from procs.nodes.mapper.loop_closure.local import LocalLoopSearch
from procs.nodes.mapper.loop_closure.submap import LoopConstraint, QueryScan
from procs.nodes.mapper.pose_graph.covariance import ZERO, Symmetric, added, diagonal, inverse, times, turned
from procs.nodes.mapper.trajectory import wrap_all
from procs.scan_matching.surfels import surfels_of
from protocol.geometry import IDENTITY, Transform, between, compose, wrap
from protocol.messages import SyncedScan

STEP, TURN = 0.4, 0.45  # between ties
ENOUGH_KEYFRAMES = 2  # at one pose
STRAIN = 0.06  # a closure that moves the robot further than this asks for an optimisation
LEVER = 4.0


class Keyframer:
    def __init__(self, atlas: KeyframeMap, counts: Counter[str], loop_closure: bool) -> None:
        self._atlas, self._counts = atlas, counts
        self._finder = LocalLoopSearch(atlas, counts) if loop_closure else None
        self._strain = 0.0
        self._optimised_at = 0  # ties

    def progress(self, synced: SyncedScan) -> float:
        """The share of the way to the next tie."""
        tie, pose = self._atlas.tie, synced.pose
        assert tie is not None
        x, y, theta = tie.odom
        return max(math.hypot(pose.x - x, pose.y - y) / STEP, abs(wrap(pose.theta - theta)) / TURN)

    def begin(self, synced: SyncedScan, number: int, pose: Transform, covariance: Symmetric) -> Iterator[None]:
        """Starts a new segment of the odom frame at this pose in the map."""
        atlas = self._atlas
        if self._finder:
            self._finder.searcher.forget_trail()
        if not len(atlas):
            atlas.add(Keyframe(synced.scan, pose))
            self._tie(synced, number, 0, IDENTITY, ZERO)
            return
        anchor = int(np.hypot(*(atlas.graph.poses[:, :2] - pose[:2]).T).argmin())
        yield from self._place(synced, number, anchor, between(atlas.graph.pose(anchor), pose), covariance)

    def advance(self, synced: SyncedScan, number: int) -> Iterator[None]:
        tie = self._atlas.tie
        assert tie is not None
        motion = between(tie.odom, synced.pose.transform)
        travel = math.hypot(motion[0], motion[1]) + abs(motion[2])
        xx, xy, yy, tt = (now - then for now, then in zip(synced.slack, tie.slack, strict=True))
        covariance = added(tie.covariance, diagonal(DRIFT[0] ** 2 * travel, DRIFT[1] ** 2 * travel))
        if min(xx, yy, tt, xx * yy - xy * xy + 1e-9) >= 0:
            covariance = added(covariance, turned((xx, xy, 0.0, yy, 0.0, tt), tie.step[2] - tie.odom[2]))
        yield from self._place(synced, number, tie.keyframe, compose(tie.step, motion), covariance)

    def _place(
        self, synced: SyncedScan, number: int, anchor: int, step: Transform, covariance: Symmetric
    ) -> Iterator[None]:
        atlas, graph = self._atlas, self._atlas.graph
        expected, loose = compose(graph.pose(anchor), step), turned(covariance, graph.pose(anchor)[2])
        closures = []
        if self._finder:
            surfels = surfels_of(synced.scan)
            glimpse = QueryScan(surfels, focus_of(surfels), synced.pose.transform, expected)
            closures = yield from self._finder.find(glimpse, anchor, loose)
        pose, sure = expected, loose
        for closure in closures:
            if not closure.wide:
                pose, sure = self._fused(pose, sure, closure)
        if len(closures) == 1 and not closures[0].wide and self._crowded(pose):
            keyframe, origin = closures[0].keyframe, graph.pose(closures[0].keyframe)
            self._counts["revisits"] += 1
            atlas.add(GridScan(keyframe, between(origin, pose), synced.scan))
            self._tie(synced, number, keyframe, between(origin, pose), turned(sure, -origin[2]))
            return
        new = len(atlas)
        atlas.add(Keyframe(synced.scan, pose))
        atlas.add(Edge(anchor, new, step, covariance))
        for closure in closures:
            atlas.add(Edge(closure.keyframe, new, closure.step, closure.covariance))
            self._counts["loop_closures"] += 1
        self._tie(synced, number, new, IDENTITY, ZERO)
        yield from self._relax(closures, expected)

    def _relax(self, closures: list[LoopConstraint], expected: Transform) -> Iterator[None]:
        """Small strains wait their turn, the longer the larger the graph, so that the cost a scan stays level."""
        atlas = self._atlas
        for closure in closures:
            x, y, theta = between(expected, compose(atlas.graph.pose(closure.keyframe), closure.step))
            if closure.covariance[0] + closure.covariance[3] < 1:
                self._strain = max(self._strain, math.hypot(x, y) + LEVER * abs(theta))
        waited, wide = atlas.ties - self._optimised_at, any(closure.wide for closure in closures)
        if wide or (self._strain > STRAIN and waited * self._strain / STRAIN > 5 + len(atlas) / 8):
            self._strain, self._optimised_at = 0.0, atlas.ties
            self._counts["optimisations"] += 1
            yield
            yield from atlas.graph.optimise(8 if wide else 2, len(closures))

    def _fused(self, pose: Transform, covariance: Symmetric, closure: LoopConstraint) -> tuple[Transform, Symmetric]:
        origin = self._atlas.graph.pose(closure.keyframe)
        found, information = compose(origin, closure.step), inverse(turned(closure.covariance, origin[2]))
        fused = inverse(added(inverse(covariance), information))
        x, y, theta = times(
            fused, times(information, (found[0] - pose[0], found[1] - pose[1], wrap(found[2] - pose[2])))
        )
        return (pose[0] + x, pose[1] + y, wrap(pose[2] + theta)), fused

    def _crowded(self, pose: Transform) -> bool:
        near = self._atlas.near(pose, 0.8 * STEP)
        if len(near) < ENOUGH_KEYFRAMES:
            return False
        return bool(
            (np.abs(wrap_all(self._atlas.graph.poses[near, 2] - pose[2])) < 0.8 * TURN).sum() >= ENOUGH_KEYFRAMES
        )

    def _tie(self, synced: SyncedScan, number: int, keyframe: int, step: Transform, covariance: Symmetric) -> None:
        self._atlas.add(Anchor(number, keyframe, step, covariance, synced.pose.transform, synced.segment, synced.slack))
