"""What `run.py` decides to install."""

import pytest

from run import extras_for


@pytest.mark.parametrize(
    ("files", "given", "extras"),
    [
        ({"log": b"#ROSBAG V2.0\n"}, "log", ["bags"]),
        ({"a.db3": b"SQLite format 3\0"}, "", ["bags"]),
        ({"a.mcap.zstd": b"\x28\xb5\x2f\xfd"}, "a.mcap.zstd", ["bags"]),
        ({"log.clf": b"FLASER 180"}, "log.clf", []),
        ({"run.json": b"{}", "recording-0001.mcap": b"\x89MCAP0"}, "", []),
        ({}, "absent.bag", []),
    ],
)
def test_only_a_bag_needs_the_extra(files, given, extras, tmp_path):
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    assert extras_for(["map", str(tmp_path / given)]) == extras
