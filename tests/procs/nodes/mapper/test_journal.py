"""The mapper's journal entries."""

import base64
import zlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from procs.nodes.mapper.journal import (
    Anchor,
    Edge,
    GridScan,
    Keyframe,
    OptimisedPoses,
    Resumed,
    TrajectoryChunk,
    read_entries,
    write_entry,
)
from procs.nodes.mapper.packed_scan import packed, unpacked
from procs.nodes.mapper.pose_graph.covariance import diagonal
from protocol.errors import InputError
from protocol.messages import LidarScan

SCAN = LidarScan(7, *np.float32([[0, 1], [2, np.inf]]), np.uint8([9, 0]), np.float32([-0.1, 0]), 12.0)
POSE, COVARIANCE = (1.0, 2.0, 0.5), diagonal(0.25, 0.125)
RECORDS = [
    TrajectoryChunk(np.int64([7, 1]), np.array(POSE * 2), 1, 0),
    Keyframe(SCAN, POSE, 1),
    Edge(0, 1, POSE, COVARIANCE),
    GridScan(0, POSE, SCAN, 2),
    Anchor(0, 1, POSE, COVARIANCE, POSE, 1, (0.0, 0.0, 0.0, 0.0)),
    OptimisedPoses(np.array([POSE])),
    Resumed(),
]
# As the first release wrote those records. Users' saved runs must go on loading.
VERSION_1 = (
    "eNrNUzFOwzAUdYpEYWPkCIwgMXRAShcmNqhYKyv5qazGTogdaCUkCgipaymCA9RJWu6AxNAtReIIPUKPQBKnLVVp2RBZ/P1e/J7fl7/28iBF04Wg"
    "4mGjHnKBqcu7vSNS6hSGO0WkPi1fA9fhkNJWqbM53FfgRM/ZslrG+ipc2sQCLSDMhAa6z3z7J9C0PExBcgOzdiQIhSrjxRCzmq2sDpObbCmJlh56"
    "CbGIJ/Ktm8GFj20iSEpd+wcJVdhGkWNZHMT874/R6C3VGWQqVYobcXlPSUfU8ZmoNuL80lOgOQNkGr4b6xO1jfNYKNbHqlCdlMdmDQKLeFygkIPh"
    "MFOTXIC77uir4Vxij2BmwHOsf+bs1HleLFP6+4L5OYGrfj3vKfrV9/93PeCC2HahncXrVYh6KGiW8S96Kx3ToessIg41CkxoAbeTMXr6QX2puMsS"
    "RWcghA3mt8l61DaGu6tG6FadOgXuUzC/AGLsFH4="
)


def test_an_entry_of_version_1_still_reads():
    entry = zlib.decompress(base64.b64decode(VERSION_1))
    assert repr(list(read_entries([entry], "journal"))) == repr(RECORDS)


@given(st.integers(0, len(write_entry(RECORDS)) - 1), st.binary(max_size=4))
def test_a_damaged_entry_reads_or_is_refused_by_name(at, damage):
    entry = write_entry(RECORDS)
    try:
        records = list(read_entries([entry[:at] + damage + entry[at + 2 :]], "journal"))
    except InputError as error:
        assert str(error).startswith("journal: ")
    else:
        assert len(records) <= len(RECORDS)


@given(st.lists(st.tuples(st.floats(-20, 20, width=32), st.floats(width=32)), max_size=20))
def test_a_packed_scan_keeps_each_beam_to_a_millimetre_and_its_kind(beams):
    angles, ranges = np.ascontiguousarray(np.float32(beams).reshape(-1, 2).T)
    scan = LidarScan(7, angles, ranges, np.zeros(len(beams), np.uint8), np.zeros(len(beams), np.float32), 12.0, 0.1)
    again = unpacked(packed(scan))
    assert (again.time_ns, again.range_max, again.mount_x) == (7, 12.0, 0.1) and packed(again) == packed(scan)
    assert np.allclose(np.exp(1j * again.angles), np.exp(1j * angles), atol=2e-4)
    returned = (ranges > 0.002) & (ranges < 100)
    assert np.allclose(again.ranges[returned], ranges[returned], atol=0.00101)
    assert (again.ranges[ranges > 100] > 99).all() and np.isnan(again.ranges[~(ranges > 0)]).all()
