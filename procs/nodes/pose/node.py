"""The `pose` node: scans and motion in, poses and synced scans out."""

from collections import deque

import msgspec
import numpy as np

from procs.nodes.pose.lidar_odometry import LidarOdometry
from procs.nodes.pose.verdict import TrackingVerdict
from protocol import codec
from protocol.clock import SECOND
from protocol.config.run import RunSpec
from protocol.config.sections.pose import Pose
from protocol.geometry import Transform
from protocol.messages import (
    AppliedVelocity,
    ImuState,
    LidarScan,
    Message,
    MotorStatus,
    Pose2D,
    SyncedScan,
    Tracking,
    WheelState,
)
from protocol.messages.mapping import ScanRequest
from protocol.messages.system import Facts
from protocol.node import Checkpoint, Node, Notice, Output, Outputs

STATE_VERSION = 1
KEPT_SCANS = 600  # for a mapper that missed some
MISSES_AFTER_RESTART = 4  # the robot may have rolled on meanwhile, so the first match searches widely
WARNING_GAP_NS = 30 * SECOND


class PoseCheckpoint(msgspec.Struct, frozen=True):
    """What a restarted node needs to go on in the same odom frame."""

    version: int
    pose: Transform
    slack: tuple[float, float, float, float]
    segment: int
    wheels: tuple[int, Transform | None]
    imu: tuple[int, Transform | None]
    scans: list[tuple[np.ndarray, Transform]]


class PoseNode(Node):
    subscribes = (LidarScan, WheelState, ImuState, AppliedVelocity, MotorStatus, ScanRequest)
    deferrable = (WheelState, ImuState, AppliedVelocity, MotorStatus)

    def __init__(self, settings: Pose, driving: bool = True) -> None:
        """Unless `driving`, nobody reads bare poses and nothing restarts the node."""
        super().__init__()
        self._settings, self._driving = settings, driving
        self._tracker, self._verdict = LidarOdometry(self.counts), TrackingVerdict(live=driving)
        self._sent: deque[SyncedScan] = deque(maxlen=KEPT_SCANS if driving else 1)
        self._started_ns = self._index = self._saved_scans = 0
        self._warned_ns: dict[str, int] = {}

    def restore(self, checkpoint: bytes | None, journal: object) -> None:
        try:
            state = codec.unpack(checkpoint or b"", PoseCheckpoint)
        except codec.DecodeError:
            return
        if state.version != STATE_VERSION:
            return
        tracker = self._tracker
        tracker.pose, tracker.drift.slack, tracker.segment = state.pose, state.slack, state.segment
        tracker.predictor.wheels.epoch, tracker.predictor.wheels.taken = state.wheels
        tracker.predictor.imu.epoch, tracker.predictor.imu.taken = state.imu
        for surfels, pose in state.scans:
            tracker.local_map.add(surfels, pose)
        tracker.resume(MISSES_AFTER_RESTART)

    def start(self, now_ns: int) -> Outputs:
        self._started_ns = now_ns
        # Without a checkpoint the odom frame is a new one, and must not be taken for an earlier process's.
        self._tracker.segment = self._tracker.segment or now_ns + 1
        return ()

    def on_message(self, message: Message, now_ns: int) -> Outputs:
        predictor = self._tracker.predictor
        if isinstance(message, LidarScan):
            return self._on_scan(message, now_ns)
        if isinstance(message, WheelState) and self._settings.use_odometry:
            predictor.on_wheels(message)
        elif isinstance(message, ImuState) and self._settings.use_imu:
            predictor.on_imu(message)
        elif isinstance(message, AppliedVelocity) and self._settings.use_commands:
            predictor.on_command(message)
        elif isinstance(message, MotorStatus):
            self._tracker.tilted = message.tilted
        elif isinstance(message, ScanRequest) and message.life == self._started_ns:
            again = [synced for synced in self._sent if message.first <= synced.index <= message.last]
            self.counts["scans_sent_again"] += len(again)
            return again
        return ()

    def _on_scan(self, raw: LidarScan, now_ns: int) -> Outputs:
        tracker = self._tracker
        scan, pose = tracker.track(raw)
        synced = SyncedScan(
            scan, pose, self._index, self._started_ns, tracker.segment, tracker.drift.slack, tracker.matched
        )
        self._index += 1
        self._sent.append(synced)
        outputs: list[Output] = [pose, synced] if self._driving else [synced]
        if self._driving and tracker.local_map.added != self._saved_scans and tracker.matched:
            self._saved_scans = tracker.local_map.added
            outputs.append(self._checkpoint())
        if tracker.trouble and self._worth_a_warning(pose, now_ns):
            outputs.append(Notice(f"Tracking is {pose.state.lower()}: {tracker.trouble}", warning=self._driving))
        for doubt in self._verdict.review(tracker, raw.time_ns):
            outputs.append(doubt)
            if self._driving and doubt.text:
                outputs.append(Notice(doubt.text, warning=True))
        return outputs

    def _worth_a_warning(self, pose: Pose2D, now_ns: int) -> bool:
        if pose.state is Tracking.WARMING_UP:
            return False
        last_ns = self._warned_ns.get(self._tracker.trouble)
        self._warned_ns[self._tracker.trouble] = now_ns
        return last_ns is None or now_ns - last_ns > WARNING_GAP_NS

    def _checkpoint(self) -> Checkpoint:
        tracker = self._tracker
        wheels, imu = ((total.epoch, total.taken) for total in (tracker.predictor.wheels, tracker.predictor.imu))
        scans = list(tracker.local_map.newest)
        return Checkpoint(
            codec.pack(
                PoseCheckpoint(STATE_VERSION, tracker.pose, tracker.drift.slack, tracker.segment, wheels, imu, scans)
            )
        )

    def warnings(self) -> list[str]:
        return self._verdict.warnings()

    def facts(self) -> Facts:
        tracker = self._tracker
        return {
            "tracking": str(self._sent[-1].pose.state if self._sent else Tracking.WARMING_UP),
            "trouble": tracker.trouble,
            "prediction": str(tracker.source),
            "odom_calibrated": tracker.predictor.calibrated,
            "scans": self._index,
        }


def build(spec: RunSpec) -> PoseNode:
    return PoseNode(spec.settings.pose, driving=spec.mission != "map")
