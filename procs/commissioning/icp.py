"""The lidar as a ruler: where it is, against what it saw while standing."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from protocol.errors import TandemError
from protocol.geometry import Transform, transform_points
from protocol.messages import LidarScan

FURTHEST = 6.0
NEIGHBOURS, PATCH_RADIUS, MAX_ROUGHNESS = 40, 0.25, 0.15
LEAST_POINTS, MAX_ANCHORS = 40, 700
LEAST_SPREAD = 0.04  # the share of surfaces that must face the least covered direction
WIDEST_GATE, FINEST_GATE, MAX_STEPS, SETTLED = 0.4, 0.05, 8, 0.004
LEAST_FIT = 0.45
GOOD_FIT = 0.7
OTHER_TURNS = (0.2, -0.2, 0.4, -0.4)


def points_of(scan: LidarScan, nearest: float, rates: Sequence[float] = (0.0, 0.0, 0.0)) -> np.ndarray:
    """The returns, as seen from the lidar at the scan's end, given how fast it moves."""
    keep = (scan.ranges > nearest) & (scan.ranges < FURTHEST)
    ranges, offsets = scan.ranges[keep].astype(np.float64), scan.offsets[keep]
    angles = scan.angles[keep] + rates[2] * offsets
    return np.column_stack([ranges * np.cos(angles) + rates[0] * offsets, ranges * np.sin(angles) + rates[1] * offsets])


class ScanMatcher:
    """Fits a short line through each point of a standing view, and matches later views to those lines."""

    def __init__(self, points: np.ndarray) -> None:
        if len(points) < LEAST_POINTS:
            raise TandemError(f"the lidar sees too little within {FURTHEST:g} m; put the robot in a smaller room")
        anchors = points[:: 1 + len(points) // MAX_ANCHORS]
        distances, near = cKDTree(points).query(anchors, min(NEIGHBOURS, len(points)))
        weights = (distances < PATCH_RADIUS)[..., None]
        centres = (points[near] * weights).sum(axis=1) / weights.sum(axis=1)
        spread = (points[near] - centres[:, None]) * weights
        sizes, axes = np.linalg.eigh(spread.transpose(0, 2, 1) @ spread)
        flat = sizes[:, 0] < MAX_ROUGHNESS * sizes[:, 1]
        self._centres, self._normals = centres[flat], axes[flat, :, 0]
        if np.linalg.eigvalsh(self._normals.T @ self._normals)[0] < LEAST_SPREAD * max(flat.sum(), LEAST_POINTS):
            raise TandemError(
                "the lidar needs walls in two directions to measure by; move the robot out of the corridor"
            )
        self._tree = cKDTree(anchors[flat])

    def locate(self, points: np.ndarray, guess: Transform) -> Transform | None:
        """The lidar's pose, with its angle not wrapped; None if the view does not fit."""
        fit, pose = self._refine(points, guess)
        if fit < GOOD_FIT:
            others = (self._refine(points, (*guess[:2], guess[2] + turn)) for turn in OTHER_TURNS)
            fit, pose = max((fit, pose), *others)
        return pose if fit >= LEAST_FIT else None

    def _refine(self, points: np.ndarray, pose: Transform) -> tuple[float, Transform]:
        gate = WIDEST_GATE
        for _ in range(MAX_STEPS):
            moved = transform_points(pose, points)
            distances, nearest = self._tree.query(moved)
            normals, arms = self._normals[nearest], moved - pose[:2]
            errors = ((moved - self._centres[nearest]) * normals).sum(axis=1)
            close = (np.abs(errors) < gate) & (distances < gate + PATCH_RADIUS / 2)
            if close.sum() < LEAST_POINTS / 2:
                return 0.0, pose
            slopes = np.column_stack([normals, arms[:, 0] * normals[:, 1] - arms[:, 1] * normals[:, 0]])[close]
            step = np.linalg.solve(slopes.T @ slopes + 1e-6 * np.eye(3), -slopes.T @ errors[close])
            pose = pose[0] + step[0], pose[1] + step[1], pose[2] + step[2]
            if (size := float(np.abs(step).max())) < SETTLED and gate == FINEST_GATE:
                break
            gate = max(min(gate, 8 * size), FINEST_GATE)
        return float(close.mean()), pose


def travel_between(before: Transform, after: Transform) -> np.ndarray:
    """Forward, left and turn along the way, as wheels would count them."""
    heading, dx, dy = (before[2] + after[2]) / 2, after[0] - before[0], after[1] - before[1]
    cos, sin = math.cos(heading), math.sin(heading)
    return np.array([cos * dx + sin * dy, cos * dy - sin * dx, after[2] - before[2]])
