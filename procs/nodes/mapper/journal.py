"""The mapper's journal. Every lasting change to the map is one of these records; an entry is a batch of them."""

from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from procs.nodes.mapper.packed_scan import StoredScan
from procs.nodes.mapper.pose_graph.covariance import Symmetric
from protocol import codec
from protocol.errors import InputError
from protocol.geometry import Transform
from protocol.messages import Stroke

JOURNAL_VERSION = 2  # 1 has whole scans, no fields with defaults but `still`, and no records after `Resumed`


class Record(msgspec.Struct, frozen=True, tag=True):
    """A record's `tag` is its name on disk, so it never changes."""


class Keyframe(Record, frozen=True, tag="Keyframe"):
    """A pose of the graph, where it was first thought to be. Its `index` shows whether one before it has been lost."""

    scan: StoredScan
    pose: Transform
    index: int | None = None


class Edge(Record, frozen=True, tag="Edge"):
    """Keyframe `second` as seen from keyframe `first`, with the covariance in the first's axes."""

    first: int
    second: int
    step: Transform
    covariance: Symmetric


class GridScan(Record, frozen=True, tag="View"):
    """The latest scan from near a keyframe, which shows what has changed there. It replaces the one before.

    Those taken at rest are numbered by `still`, and those on the way to the next anchor by `stage`. Each replaces only
    its own number. It is painted `weight` times, since it stands for several scans.
    """

    keyframe: int
    step: Transform
    scan: StoredScan
    still: int = 0
    weight: int = 1
    stage: int = 0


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
    """Further scans: rows of time and segment, and of the odom and live poses. The last was `index` of `life`.

    `numbers` are their numbers in the run, since a long run does not keep them all.
    """

    stamps: np.ndarray
    poses: np.ndarray
    life: int
    index: int
    numbers: np.ndarray | None = None


class OptimisedPoses(Record, frozen=True, tag="Settled"):
    """Every keyframe's pose when the map was finished or, unless `final`, when a part of it had been moved."""

    poses: np.ndarray
    final: bool = True


class Resumed(Record, frozen=True, tag="Resumed"):
    """What came before is an earlier run's map."""


class AnchorChunk(Record, frozen=True, tag="AnchorChunk"):
    """Earlier anchors in short: rows of scan, segment and keyframe, and of the odom frame's pose in that keyframe."""

    numbers: np.ndarray
    frames: np.ndarray


class EdgesRemoved(Record, frozen=True, tag="EdgesRemoved"):
    """The first and second keyframes of the edges of a loop closure that proved wrong."""

    ends: list[tuple[int, int]]


class Discarded(Record, frozen=True, tag="Discarded"):
    """The keyframes so far were a false start."""


class StrokeAdded(Record, frozen=True, tag="StrokeAdded"):
    stroke: Stroke


class StrokeRemoved(Record, frozen=True, tag="StrokeRemoved"):
    id: str


class SavedImage(Record, frozen=True, tag="SavedImage"):
    """The cells of the `map.pgm` that was last written, as signs packed with zlib, so that edits to it can be found."""

    rows: int
    columns: int
    cells: bytes


class ImageEdit(Record, frozen=True, tag="ImageEdit"):
    """The centres of the cells, `size` wide, that a person painted black and white in `map.pgm`."""

    walls: np.ndarray
    floor: np.ndarray
    size: float


AnyRecord = (
    Keyframe
    | Edge
    | GridScan
    | Anchor
    | TrajectoryChunk
    | OptimisedPoses
    | Resumed
    | AnchorChunk
    | EdgesRemoved
    | Discarded
    | StrokeAdded
    | StrokeRemoved
    | SavedImage
    | ImageEdit
)


def write_entry(records: Iterable[AnyRecord]) -> bytes:
    return bytes([JOURNAL_VERSION]) + codec.pack(list(records))


def read_entries(entries: Iterable[bytes], source: str) -> Iterator[AnyRecord]:
    for number, entry in enumerate(entries, 1):
        if entry and not 1 <= entry[0] <= JOURNAL_VERSION:
            raise InputError(f"{source}: version is {entry[0]}, and this release reads up to {JOURNAL_VERSION}")
        try:
            records = codec.unpack(entry[1:], list[AnyRecord])
        except codec.DecodeError as error:
            raise InputError(f"{source}: entry {number} is {error}") from None
        yield from _with_indices(records) if entry[0] == 1 else records


def _with_indices(records: list[AnyRecord]) -> Iterator[AnyRecord]:
    """In version 1 a keyframe's index shows only in the edge that follows it, from the robot's last keyframe."""
    for record, following in zip(records, [*records[1:], None], strict=False):
        if isinstance(record, Keyframe) and isinstance(following, Edge):
            record = msgspec.structs.replace(record, index=following.second)
        yield record
