"""Tracking's doubts about the map: how much was lost or guessed, and whether odometry agrees with the scans."""

import math

from procs.nodes.pose.lidar_odometry import LidarOdometry
from procs.nodes.pose.odometry_check import Disagreement
from procs.nodes.pose.prediction import Source
from protocol.clock import SECOND
from protocol.messages import Doubt

MOST_GUESSED = 0.2  # metres: one standard deviation of the error that a stretch may put into the map
MOST_RESTARTS = 2  # new segments; being carried once or twice is the mapper's to mend
RESTART_EVERY = 3000  # scans; a long run may have one more in each so many


class TrackingVerdict:
    def __init__(self, live: bool) -> None:
        """Advice names settings if `live`, and otherwise the options of `map`."""
        self.doubts: dict[str, Doubt] = {}
        self._live = live
        self._first_ns: int | None = None
        self._scans = self._restarts = 0
        self._worst_guess = MOST_GUESSED
        self._disagreement: Disagreement | None = None

    def review(self, tracker: LidarOdometry, time_ns: int) -> list[Doubt]:
        """After each scan. Returns the doubts that are new, changed or withdrawn."""
        self._scans += 1
        if self._first_ns is None:
            self._first_ns = time_ns
        news = []
        if tracker.worst_guess > self._worst_guess:
            self._worst_guess = 1.25 * tracker.worst_guess  # said again only when it is clearly worse
            news.append(Doubt("guessed", self._guessed(tracker, time_ns), time_ns))
        if tracker.restarts != self._restarts:
            self._restarts = tracker.restarts
            if self._restarts > MOST_RESTARTS + self._scans // RESTART_EVERY:
                news.append(Doubt("lost", self._lost(time_ns), time_ns))
        if (disagreement := tracker.odometry_check.disagreement) is not self._disagreement:
            if _kind(disagreement) != _kind(self._disagreement):
                news.append(Doubt("odometry", self._disagrees(disagreement) if disagreement else ""))
            self._disagreement = disagreement
        for doubt in news:
            self.doubts[doubt.key] = doubt
        return news

    def warnings(self) -> list[str]:
        return [doubt.text for doubt in self.doubts.values() if doubt.text]

    def _guessed(self, tracker: LidarOdometry, time_ns: int) -> str:
        if tracker.source is Source.WHEELS:
            advice = "Drive closer to corners or furniture there"
        elif self._live:
            advice = "Wheel odometry, or `calibrate`, would measure it"
        else:
            advice = "A log with odometry, mapped without --no-odometry, would measure it"
        return (
            f"Around {self._clock(time_ns)} the scans showed too little to tell how far the robot moved, so the map may"
            f" be off there by {tracker.worst_guess:.1f} m or more. {advice}"
        )

    def _lost(self, time_ns: int) -> str:
        advice = "Check that the lidar is level and fixed, and move more slowly"
        return (
            f"Tracking was lost {self._restarts} times, last at {self._clock(time_ns)}, so parts of the map may be"
            f" misplaced. {advice if self._live else 'Check --mount and --sweep, or try --no-odometry'}"
        )

    def _disagrees(self, disagreement: Disagreement) -> str:
        if disagreement.mirrored:
            advice = "Check lidar.upside_down and imu.reversed" if self._live else "Try --upside-down"
        elif disagreement.yaw:
            where = "lidar.yaw_deg" if self._live else "the angle of --mount"
            advice = f"Try adding {math.degrees(disagreement.yaw):.0f}° to {where}"
        else:
            advice = "Run `calibrate`" if self._live else "Check the log's units, or try --no-odometry"
        return (
            f"Odometry is {'rescaled' if disagreement.is_mendable else 'ignored'}: {disagreement.describe()}. {advice}"
        )

    def _clock(self, time_ns: int) -> str:
        seconds = max(0, time_ns - (self._first_ns or 0)) // SECOND
        return f"{seconds // 60}:{seconds % 60:02d}"


def _kind(disagreement: Disagreement | None) -> tuple[bool, ...] | None:
    return disagreement and (disagreement.mirrored, disagreement.yaw != 0, disagreement.is_mendable)
