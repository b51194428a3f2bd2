"""Grows the pose graph: anchors the robot to a new keyframe, or to an old one where the map has enough."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from procs.nodes.mapper.journal import Anchor, Edge
from procs.nodes.mapper.keyframe_map import KeyframeMap, focus_of
from procs.nodes.mapper.loop_closure.gating import DRIFT
from procs.nodes.mapper.loop_closure.local import LocalLoopSearch, Recognition
from procs.nodes.mapper.loop_closure.review import MIN_CORRECTION, PROBATION, Probation
from procs.nodes.mapper.loop_closure.submap import LoopConstraint, QueryScan
from procs.nodes.mapper.parts import PartLayout
from procs.nodes.mapper.pose_graph.covariance import ZERO, Symmetric, added, diagonal, inverse, times, turned
from procs.nodes.mapper.trajectory import wrap_all
from procs.scan_matching.surfels import surfels_of
from protocol.geometry import IDENTITY, Transform, between, compose, wrap
from protocol.messages import SyncedScan

STEP, TURN = 0.6, 0.7  # metres and radians between anchors
ENOUGH_KEYFRAMES, SAME_POSE = 2, 0.8  # within this share of a step
OPEN_CHAIN = 3  # keyframes without a closure, after which the next one is worth an edge
STRAIN = 0.06  # m: a closure that moves the robot further than this asks for an optimisation
LEVER = 4.0  # m: a typical range, to compare turns with shifts
FIXES_POSITION = 1.0  # m²: a closure with more variance than this says nothing along some direction
PATIENCE, KEYFRAMES_AN_ANCHOR = 5, 8  # anchors that the least strain waits, and how that grows with the graph
STEPS, STEPS_AFTER_SEARCH = 2, 8  # of Gauss-Newton


class Keyframer:
    def __init__(self, keyframes: KeyframeMap, counts: Counter[str], loop_closure: bool) -> None:
        self.layout = PartLayout(keyframes)
        self._keyframes, self._counts = keyframes, counts
        self._finder = LocalLoopSearch(keyframes, counts) if loop_closure else None
        self._probation: Probation | None = None
        self._strain = 0.0
        self._unclosed = 0  # keyframes since the last closure
        self._optimised_at = 0  # anchors

    def progress(self, synced: SyncedScan) -> float:
        """The share of the way to the next anchor."""
        anchor, pose = self._keyframes.anchor, synced.pose
        assert anchor is not None
        x, y, theta = anchor.odom
        return max(math.hypot(pose.x - x, pose.y - y) / STEP, abs(wrap(pose.theta - theta)) / TURN)

    def begin(self, synced: SyncedScan, number: int, pose: Transform, covariance: Symmetric | None) -> Iterator[None]:
        """Starts a segment of the odom frame at this pose in the map or, with no covariance, in a new part."""
        keyframes, self._probation = self._keyframes, None
        if self._finder:
            self._finder.searcher.forget_trail()
        if covariance is None or not len(keyframes):
            surfels = surfels_of(synced.scan)
            self._anchor(synced, number, keyframes.add_keyframe(synced.scan, pose, surfels, focus_of(surfels)))
            return
        nearest = int(np.hypot(*(keyframes.graph.poses[:, :2] - pose[:2]).T).argmin())
        yield from self._place(synced, number, nearest, between(keyframes.graph.pose(nearest), pose), covariance)

    def advance(self, synced: SyncedScan, number: int) -> Iterator[None]:
        anchor = self._keyframes.anchor
        assert anchor is not None
        motion = between(anchor.odom, synced.pose.transform)
        travel = math.hypot(motion[0], motion[1]) + abs(motion[2])
        xx, xy, yy, tt = (now - then for now, then in zip(synced.slack, anchor.slack, strict=True))
        covariance = added(anchor.covariance, diagonal(DRIFT[0] ** 2 * travel, DRIFT[1] ** 2 * travel))
        if min(xx, yy, tt, xx * yy - xy * xy + 1e-9) >= 0:
            covariance = added(covariance, turned((xx, xy, 0.0, yy, 0.0, tt), anchor.step[2] - anchor.odom[2]))
        yield from self._place(synced, number, anchor.keyframe, compose(anchor.step, motion), covariance)

    def _place(
        self, synced: SyncedScan, number: int, last: int, step: Transform, covariance: Symmetric
    ) -> Iterator[None]:
        """The scan was taken `step` from keyframe `last`."""
        keyframes, graph = self._keyframes, self._keyframes.graph
        expected, loose = compose(graph.pose(last), step), turned(covariance, graph.pose(last)[2])
        surfels = surfels_of(synced.scan)
        query = QueryScan(surfels, focus_of(surfels), synced.pose.transform, expected)

        # Look for the place among the old keyframes, and refine the pose by what is found.
        crowded = self._is_crowded(expected)
        found = (yield from self._finder.find(query, last, loose, crowded)) if self._finder else Recognition()
        pose, sure = expected, loose
        for closure in found.closures:
            if not closure.wide:
                pose, sure = self._fused(pose, sure, closure)

        # Where the map has enough keyframes, only the view from one of them is renewed.
        if (old := self._stand_in(found, crowded)) is not None:
            self._counts["revisits"] += 1
            origin = graph.pose(old)
            keyframes.add_view(old, between(origin, pose), synced.scan, stage=1)
            self._anchor(synced, number, old, between(origin, pose), turned(sure, -origin[2]))
            return

        # Otherwise add a keyframe with its edges, and optimise.
        new = keyframes.add_keyframe(synced.scan, pose, surfels, query.focus)
        keyframes.add(Edge(last, new, step, covariance))
        self._unclosed = 0 if found.closures else self._unclosed + 1
        for closure in found.closures:
            self._close_loop(closure, new)
        self._anchor(synced, number, new)
        yield from self._relax(found.closures, expected)
        yield from self._review(found, new)

    def _stand_in(self, found: Recognition, crowded: bool) -> int | None:
        """The old keyframe that makes a new one needless. A closure on probation needs an unbroken chain behind it."""
        closures = found.closures
        if self._probation or len(closures) > 1 or any(closure.wide for closure in closures):
            return None
        if closures and self._unclosed >= OPEN_CHAIN:
            return None
        if found.covered_by is not None and all(closure.keyframe == found.covered_by for closure in closures):
            return found.covered_by
        return closures[0].keyframe if closures and crowded else None

    def _close_loop(self, closure: LoopConstraint, new: int) -> None:
        keyframes, graph = self._keyframes, self._keyframes.graph
        pose = compose(graph.pose(closure.keyframe), closure.step)
        joins = graph.part_of[closure.keyframe] != graph.part_of[new]
        if closure.wide and (joins or math.dist(pose[:2], graph.pose(new)[:2]) > MIN_CORRECTION):
            old = keyframes.first_recent
            self._probation = Probation(new, old, graph.poses.copy(), keyframes.anchors + PROBATION)
        if joins:
            self._counts["parts_joined"] += 1
            self.layout.bring_together(new, closure.keyframe, pose)
        keyframes.add(Edge(closure.keyframe, new, closure.step, closure.covariance))
        self._counts["loop_closures"] += 1

    def _relax(self, closures: list[LoopConstraint], expected: Transform) -> Iterator[None]:
        """Small strains wait their turn, the longer the larger the graph, so that the cost a scan stays level."""
        keyframes, graph = self._keyframes, self._keyframes.graph
        for closure in closures:
            x, y, theta = between(expected, compose(graph.pose(closure.keyframe), closure.step))
            if closure.covariance[0] + closure.covariance[3] < FIXES_POSITION:
                self._strain = max(self._strain, math.hypot(x, y) + LEVER * abs(theta))
        waited, wide = keyframes.anchors - self._optimised_at, any(closure.wide for closure in closures)
        overdue = waited * self._strain / STRAIN > PATIENCE + graph.size / KEYFRAMES_AN_ANCHOR
        if wide or (self._strain > STRAIN and overdue):
            self._strain, self._optimised_at = 0.0, keyframes.anchors
            self._counts["optimisations"] += 1
            yield
            yield from graph.optimise(STEPS_AFTER_SEARCH if wide else STEPS, len(closures))

    def _review(self, found: Recognition, new: int) -> Iterator[None]:
        if (probation := self._probation) is None or self._finder is None:
            return
        probation.note(found, new)
        if probation.has_failed:
            self._counts["loops_undone"] += 1
            probation.undo(self._keyframes)
            self._finder.searcher.ban([old for old, _ in probation.edges])
            yield from self._keyframes.graph.optimise(STEPS)
        if probation.has_failed or self._keyframes.anchors >= probation.until:
            self._probation = None

    def _fused(self, pose: Transform, covariance: Symmetric, closure: LoopConstraint) -> tuple[Transform, Symmetric]:
        """A Kalman update of the pose by the closure."""
        origin = self._keyframes.graph.pose(closure.keyframe)
        found, information = compose(origin, closure.step), inverse(turned(closure.covariance, origin[2]))
        fused = inverse(added(inverse(covariance), information))
        innovation = found[0] - pose[0], found[1] - pose[1], wrap(found[2] - pose[2])
        x, y, theta = times(fused, times(information, innovation))
        return (pose[0] + x, pose[1] + y, wrap(pose[2] + theta)), fused

    def _is_crowded(self, pose: Transform) -> bool:
        near = self._keyframes.near(pose, SAME_POSE * STEP)
        if len(near) < ENOUGH_KEYFRAMES:
            return False
        turns = np.abs(wrap_all(self._keyframes.graph.poses[near, 2] - pose[2]))
        return bool((turns < SAME_POSE * TURN).sum() >= ENOUGH_KEYFRAMES)

    def _anchor(
        self, synced: SyncedScan, number: int, keyframe: int, step: Transform = IDENTITY, covariance: Symmetric = ZERO
    ) -> None:
        odom = synced.pose.transform
        self._keyframes.add(Anchor(number, keyframe, step, covariance, odom, synced.segment, synced.slack))
