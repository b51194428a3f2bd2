"""The first pass over a bag: which topics to use, and where the lidar sits."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bridges.formats.logs.bags.bag import IMU_TYPE, ODOMETRY_TYPE, SCAN_TYPES, TF_TYPES, Bag, decode, stamp_of
from bridges.formats.logs.bags.containers import RawMessage
from bridges.formats.logs.bags.imu import has_turns
from bridges.formats.logs.bags.tf_tree import TfTree, frame_name, matrix_of, pose_parts
from bridges.formats.logs.log import LogOptions, inventory
from bridges.formats.logs.scans import Sample
from protocol.errors import InputError

TF = "tf"
_BASE_NAMES = ("base_link", "base_footprint")
# After this many, only some transforms are decoded. The stride is prime, so that it meets every publisher.
_ALL_TRANSFORMS, _TRANSFORM_STRIDE = 2000, 13


@dataclass(frozen=True)
class OdometrySource:
    """A topic, or with `TF` the link above `frame`. `lag_ns` is how long after its stamp a message was received."""

    topic: str
    frame: str
    lag_ns: int
    imu: bool = False  # the topic gives the heading alone

    def describe(self) -> str:
        return f"{self.topic}, heading only" if self.imu else f"{self.topic}, frame {self.frame}"


class TopicSelection:
    def __init__(self, path: Path, bag: Bag, options: LogOptions) -> None:
        self.frames = TfTree()
        self.remarks: list[str] = []
        self._path, self._options = path, options
        self._pairs: dict[str, Sample[tuple[RawMessage | None, RawMessage]]] = defaultdict(Sample)
        self._link_lags: dict[str, Sample[int]] = defaultdict(Sample)
        self._read(bag)
        topics = {topic: kind for (topic, kind), count in bag.census.items() if count and topic in self._pairs}
        scan_topics = [topic for topic, kind in topics.items() if kind in SCAN_TYPES]
        if not scan_topics:
            holds = inventory({f"{topic} ({kind})": count for (topic, kind), count in bag.census.items()})
            problem = f"{path}: no scans. A bag needs a topic of {SCAN_TYPES[0]}; this holds {holds}"
            raise InputError("; ".join([problem, *bag.damage.values()]))
        self.scan_topic = self._choose("--scan-topic", options.scan_topic, scan_topics, "scan")
        self.scan_count = self._pairs[self.scan_topic].seen
        self.scans = self._decoded(self.scan_topic)
        if not self.scans:
            raise InputError(f"{path}: no scans. The messages on {self.scan_topic} cannot be decoded")
        self.scan_lag_ns = _median_lag(self.scans)
        self.laser_frame = frame_name(self.scans[0][1].header.frame_id)
        imus = [topic for topic, kind in topics.items() if kind == IMU_TYPE and options.odometry]
        self.odometry = None
        if frame_name(options.odom_topic or "") not in map(frame_name, imus):
            self.odometry = self._find_odometry([topic for topic, kind in topics.items() if kind == ODOMETRY_TYPE])
        self.odometry = self.odometry or self._find_imu(imus)
        self.base_frame = self._find_base()

    def successive_scans(self) -> list[tuple[Any, Any]]:
        pairs = [(decode(earlier), decode(later)) for earlier, later in self._pairs[self.scan_topic].items if earlier]
        return [pair for pair in pairs if None not in pair]

    def _read(self, bag: Bag) -> None:
        latest: dict[str, RawMessage] = {}
        transforms: Counter[str] = Counter()
        for stored in bag.read(lambda _, kind: kind in (*SCAN_TYPES, ODOMETRY_TYPE, IMU_TYPE, *TF_TYPES)):
            if stored.type not in TF_TYPES:
                self._pairs[stored.topic].offer((latest.get(stored.topic), stored))
                latest[stored.topic] = stored
                continue
            transforms[stored.topic] += 1
            if transforms[stored.topic] < _ALL_TRANSFORMS or transforms[stored.topic] % _TRANSFORM_STRIDE == 0:
                for transform in getattr(decode(stored), "transforms", ()):
                    self.frames.add(transform, static=stored.topic.endswith("static"))
                    if (child := frame_name(transform.child_frame_id)) in self.frames.links:
                        self._link_lags[child].offer(stored.received_ns - stamp_of(transform, stored))

    def _decoded(self, topic: str) -> list[tuple[RawMessage, Any]]:
        return [(stored, message) for _, stored in self._pairs[topic].items if (message := decode(stored)) is not None]

    def _choose(self, option: str, asked: str | None, topics: list[str], usual: str) -> str:
        listed = ", ".join(sorted(topics)) or "none"
        if chosen := [topic for topic in topics if frame_name(topic) == frame_name(asked or usual)]:
            if asked is None and len(topics) > 1:
                self.remarks.append(f"{self._path}: using {chosen[0]} of {listed}; {option} chooses another")
            return chosen[0]
        if asked is not None:
            raise InputError(f"{option} {asked}: {self._path} has no such topic of that type; it has {listed}")
        if len(topics) > 1:
            raise InputError(f"{self._path}: choose one of {listed} with {option}")
        return topics[0]

    def _find_odometry(self, topics: list[str]) -> OdometrySource | None:
        asked = self._options.odom_topic
        if not self._options.odometry:
            return None
        if asked is None:
            topics = [topic for topic in topics if _moves(message for _, message in self._decoded(topic))]
        if (asked is None and topics) or (asked is not None and frame_name(asked) != TF):
            beside_scan = self.scan_topic.rpartition("/")[0] + "/odom"
            topic = self._choose("--odom-topic", asked, topics, beside_scan if beside_scan in topics else "odom")
            if messages := self._decoded(topic):
                return OdometrySource(topic, frame_name(messages[0][1].child_frame_id), _median_lag(messages))
        # With no link to the laser at all, the robot's frame can still be known by its name.
        for frame in (self.laser_frame, *self._named_bases()):
            top = self.frames.body_of(frame)[0]
            if top in self.frames.links and self.frames.links[top].moves:
                return OdometrySource(TF, top, int(np.median(self._link_lags[top].items)))
        if asked is not None:
            raise InputError(f"--odom-topic {asked}: {self._path} has no odometry there for {self.laser_frame}")
        return None

    def _find_imu(self, topics: list[str]) -> OdometrySource | None:
        """An IMU often has a raw topic and a filtered one, and either will do."""
        asked = self._options.odom_topic
        for topic in sorted(topics):
            messages = self._decoded(topic) if asked is None or frame_name(asked) == frame_name(topic) else []
            if has_turns([message for _, message in messages]):
                return OdometrySource(topic, frame_name(messages[0][1].header.frame_id), _median_lag(messages), True)
        return None

    def samples_of(self, topic: str) -> list[Any]:
        return [message for _, message in self._decoded(topic)]

    def _named_bases(self) -> list[str]:
        return [name for usual in _BASE_NAMES for name in self.frames.names() if name.rpartition("/")[2] == usual]

    def _find_base(self) -> str | None:
        """None when the bag does not say how the lidar is mounted."""
        if (asked := self._options.base_frame) is not None:
            if self.frames.fixed(frame_name(asked), self.laser_frame) is None:
                known = ", ".join(self.frames.names()[:20]) or "none"
                raise InputError(f"--base-frame {asked}: not fixed to {self.laser_frame}; the frames are {known}")
            return frame_name(asked)
        top = self.frames.body_of(self.laser_frame)[0]
        of_odometry = [self.odometry.frame] if self.odometry and not self.odometry.imu else []
        candidates = itertools.chain(self._named_bases(), of_odometry, [top] * (top != self.laser_frame))
        return next((frame for frame in candidates if self.frames.fixed(frame, self.laser_frame) is not None), None)


def _median_lag(messages: list[tuple[RawMessage, Any]]) -> int:
    return int(np.median([stored.received_ns - stamp_of(message, stored) for stored, message in messages]))


def _moves(messages: Iterable[Any]) -> bool:
    """Some drivers fill in only the velocity."""
    return len({matrix_of(*pose_parts(message)).tobytes() for message in messages}) > 1
