"""The mapper's journal. Every lasting change to the map is one of these records; an entry is a batch of them."""

from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from procs.nodes.mapper.pose_graph.covariance import Symmetric
from protocol import codec
from protocol.errors import InputError
from protocol.geometry import Transform
from protocol.messages import LidarScan

JOURNAL_VERSION = 1


class Record(msgspec.Struct, frozen=True, tag=True):
    """A record's `tag` is its name on disk, so it never changes."""


class Keyframe(Record, frozen=True, tag="Keyframe"):
    """The next pose of the graph, where it was first thought to be."""

    scan: LidarScan
    pose: Transform


class Edge(Record, frozen=True, tag="Edge"):
    """Keyframe `second` as seen from keyframe `first`, with the covariance in the first's axes."""

    first: int
    second: int
    step: Transform
    covariance: Symmetric


class GridScan(Record, frozen=True, tag="View"):
    """The latest scan from near a keyframe, which shows what has changed there. It replaces the one before.

    Those taken at rest are numbered by `still`, from 1. Each replaces only its own number.
    """

    keyframe: int
    step: Transform
    scan: LidarScan
    still: int = 0


class Anchor(Record, frozen=True, tag="Tie"):
    """At scan number `scan` of the run, the robot was `step` from a keyframe, and at `odom` in its own frame."""

    scan: int
    keyframe: int
    step: Transform
    covariance: Symmetric
    odom: Transform
    segment: int
    slack: tuple[float, float, float, float]


class TrajectoryChunk(Record, frozen=True, tag="Track"):
    """Further scans: rows of time and segment, and of the odom and live poses. The last was `index` of `life`."""

    stamps: np.ndarray
    poses: np.ndarray
    life: int
    index: int


class OptimisedPoses(Record, frozen=True, tag="Settled"):
    """Every keyframe's pose when the map was finished."""

    poses: np.ndarray


class Resumed(Record, frozen=True, tag="Resumed"):
    """What came before is an earlier run's map."""


AnyRecord = Keyframe | Edge | GridScan | Anchor | TrajectoryChunk | OptimisedPoses | Resumed


def write_entry(records: Iterable[AnyRecord]) -> bytes:
    return bytes([JOURNAL_VERSION]) + codec.pack(list(records))


def read_entries(entries: Iterable[bytes], source: str) -> Iterator[AnyRecord]:
    for number, entry in enumerate(entries, 1):
        if entry and entry[0] != JOURNAL_VERSION:
            raise InputError(f"{source}: version is {entry[0]}, and this release reads version {JOURNAL_VERSION}")
        try:
            yield from codec.unpack(entry[1:], list[AnyRecord])
        except codec.DecodeError as error:
            raise InputError(f"{source}: entry {number} is {error}") from None
