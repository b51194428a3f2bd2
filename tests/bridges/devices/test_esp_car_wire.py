"""The two-ESP32 car's link, against bytes from its own firmware."""

import math
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridges.devices.bases import esp_car_wire as wire

POSE = bytes.fromhex("40 00 00 80 3F 00 00 00 C0 00 00 00 3F 00 00 00 00 E8 03 00 00 00 00 00 00")
PATH = bytes.fromhex("22 07 00 E8 03 00 00 00 00 00 00 00 00 00 00 00 00 00 3F 00 00 80 3F 00 00 C0 3F")


def test_the_pose_vector():
    pose = wire.decode_pose(POSE)
    assert pose == pytest.approx((1, -2, 0.5 + math.pi / 2, 1000))
    assert wire.encode_pose(pose) == POSE
    assert wire.decode_pose(POSE[:13] + b"\x40\xff\x01\x7f" + POSE[17:]) == pose


def test_the_path_vector():
    assert wire.encode_path(7, 1000, [(0, 0.5), (1, 1.5)]) == PATH


@pytest.mark.parametrize("count", [0, 16])
def test_a_path_that_the_car_would_mishandle_is_refused(count):
    with pytest.raises(ValueError, match="1 to 15"):
        wire.encode_path(1, 0, [(0.0, 0.0)] * count)


def stream(first, count, speed, padding=b"@@@@"):
    """Coordinates from 2 to 8 have 0x40 as their top byte, and so has this padding."""
    poses = (wire.CarPose(2 + speed * step / 100, 3.0, -2.0, 10 * step) for step in range(first, first + count))
    return b"".join(wire.encode_pose(pose, padding) for pose in poses)


def parse(data, chunk):
    parser, poses = wire.PoseParser(Counter()), []
    for start in range(0, len(data), chunk):
        poses += parser.feed(data[start : start + chunk])
        assert len(parser.unread) < 100
    return poses


@given(st.integers(0, 24), st.integers(1, 90), st.sampled_from([0, 0.2]), st.binary(min_size=4, max_size=4))
def test_it_aligns_from_any_byte_in_any_chunking(skipped, chunk, speed, padding):
    poses = parse(stream(0, 10, speed, padding)[skipped:], chunk)
    assert [pose.board_ms for pose in poses] == list(range(10 * bool(skipped), 100, 10))


@given(st.integers(0, 250), st.integers(0, 60), st.binary(max_size=200), st.integers(1, 90))
def test_it_realigns_after_loss_and_noise_and_invents_no_place(cut, lost, noise, chunk):
    data = stream(0, 20, 0.2)
    poses = parse(data[:cut] + noise + data[cut + lost :], chunk)
    assert [pose.board_ms for pose in poses[-5:]] == [150, 160, 170, 180, 190]
    assert all(math.dist(pose[:2], (2, 3)) < 0.15 for pose in poses)


def test_poses_may_have_no_padding():
    assert wire.decode_pose(POSE[:13] + POSE[17:], padding=0) == wire.decode_pose(POSE)


def test_it_follows_a_board_that_has_restarted():
    poses = parse(stream(500, 4, 0.2) + stream(0, 4, 0.2), 25)
    assert [pose.board_ms for pose in poses] == [5000, 5010, 5020, 5030, 0, 10, 20, 30]
