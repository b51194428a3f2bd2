"""Scans come out of a recording byte for byte as they went in."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from protocol import codec, scan_packing
from protocol.messages import Battery, LidarScan, Pose2D, SyncedScan
from protocol.recording import Recording, RecordingWriter, segments
from tests.support.simulated import simulate


@st.composite
def messages(draw):
    count = draw(st.integers(0, 40))
    angles, offsets = (draw(arrays("f4", count, elements=st.floats(-7, 7, width=32))) for _ in range(2))
    ranges = draw(arrays("u4", count)).view("f4")  # any bits: infinities, NaNs, denormals
    scan = LidarScan(draw(st.integers(0, 2**40)), angles, ranges, draw(arrays("u1", count)), offsets, 12)
    return draw(st.sampled_from([scan, SyncedScan(scan, Pose2D(1, 2, 3, 4)), Battery(7.4)]))


def through_a_recording(frames):
    with tempfile.TemporaryDirectory() as scratch:
        with contextlib.closing(RecordingWriter(Path(scratch), 10**9, pack_scans=True)) as writer:
            for frame in frames:
                writer.add(frame, codec.decode(frame))
        return [frame for frame, _ in Recording(Path(scratch)).read()], segments(Path(scratch))[0].stat().st_size


@given(st.lists(messages(), min_size=1, max_size=6), st.sampled_from([1, 100]))
def test_any_scans_come_back(sent, repeats):
    frames = [codec.encode(message, "pose", number, number) for number, message in enumerate(sent)] * repeats
    assert through_a_recording(frames)[0] == frames


@given(messages(), st.data())
def test_damaged_arrays_raise_only_value_errors(message, data):
    if scan := scan_packing.scan_in(message):
        packed, (stripped,) = scan_packing.pack([codec.encode(message, "pose", 1, 1)], [scan])
        damaged = bytearray(packed)
        damaged[data.draw(st.integers(0, len(packed) - 1))] = data.draw(st.integers(0, 255))
        with contextlib.suppress(ValueError):
            assert isinstance(scan_packing.Unpacker(bytes(damaged)).restore(stripped), bytes)


def test_a_lidars_scans_take_under_a_quarter_of_their_size():
    with simulate("flat", "sim", "lidar.yaw_deg=1.37", only=["sensors"], watch=[LidarScan]) as sim:
        sim.run(12)
    frames = [codec.encode(scan, "sensors", 1, scan.time_ns) for scan in sim.seen[LidarScan]]
    read, size = through_a_recording(frames)
    assert read == frames and size < sum(map(len, frames)) / 4
    assert np.isinf(sim.seen[LidarScan][-1].ranges).any()
