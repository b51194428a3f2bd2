import bz2
import gzip
import itertools
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridges.formats.logs import LogOptions, carmen, open_log
from bridges.formats.logs.decimals import numbers_in
from protocol import codec
from protocol.errors import InputError
from protocol.geometry import transform_points
from protocol.messages import LidarScan, WheelState
from tests.support.logs import HALF_CIRCLE, carmen_line, carmen_text, drive, ranges_at


@pytest.fixture(scope="module")
def text():
    return carmen_text()


def read(folder, data, **options):
    (folder / "log").write_bytes(data.encode() if isinstance(data, str) else data)
    log = open_log(folder / "log", LogOptions(**options))
    readings = list(log.readings())
    return log, *([each for each in readings if isinstance(each, kind)] for kind in (LidarScan, WheelState))


@pytest.mark.parametrize("kind", ["FLASER", "ROBOTLASER1"])
def test_scans_carry_the_logs_stamps_odometry_and_mount(tmp_path, kind):
    mount = 0.1, -0.05, 0.3
    log, scans, wheels = read(tmp_path, carmen_text(kind, mount=mount))
    assert not log.warnings and log.scans == 40
    for scan, wheel, (time_ns, pose) in zip(scans, wheels, drive(), strict=True):
        assert scan.time_ns == wheel.time_ns == time_ns
        assert (wheel.x, wheel.y, wheel.theta) == pytest.approx(pose, abs=1e-5)
    ranges = ranges_at(pose, HALF_CIRCLE, mount)
    seen = transform_points(mount, np.column_stack([ranges * np.cos(HALF_CIRCLE), ranges * np.sin(HALF_CIRCLE)]))
    assert scans[-1].points() == pytest.approx(seen, abs=0.01)


def test_an_even_beam_count_stops_one_step_short_of_the_left_and_may_change_midway(tmp_path):
    layouts = HALF_CIRCLE[:-1], np.radians(np.arange(-90, 90.1, 0.5))
    lines = [carmen_line("FLASER", *step, bearings=layout) for step, layout in zip(drive(2), layouts, strict=True)]
    for scan, layout in zip(read(tmp_path, "".join(lines))[1], layouts, strict=True):
        assert scan.angles == pytest.approx(layout, abs=1e-6)


@pytest.mark.parametrize(
    "save",
    [
        *(lambda text, pack=module.compress: pack(text.encode()) for module in (gzip, bz2, lzma)),
        *(lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be")),
        lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(" ", "\t").replace("\n", " \n\n  "),
        lambda text: text.lower().rstrip(),
        lambda text: "# Hähnel\n".encode("latin-1") + text.encode(),
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, text, save):
    (_, clean, clean_wheels), (log, scans, wheels) = read(tmp_path, text), read(tmp_path, save(text))
    assert not log.warnings and wheels == clean_wheels
    assert np.array_equal([scan.ranges for scan in scans], [scan.ranges for scan in clean])


@pytest.mark.parametrize("marker", [81.83, 50.0, 51.1, 8.183, 4.0, 0.0, -1.0])
def test_the_mark_for_no_return_is_found_from_the_data(tmp_path, marker):
    _, scans, _ = read(tmp_path, carmen_text(no_return=marker, range_max=3.9))
    silent = [np.isinf(ranges_at(pose, HALF_CIRCLE, range_max=3.9)) for _, pose in drive()]
    assert np.any(silent) and np.array_equal([scan.ranges == np.inf for scan in scans], silent)


def test_two_marks_in_one_log_are_both_found(tmp_path):
    _, scans, _ = read(tmp_path, "".join(carmen_text(no_return=marker, range_max=3.9) for marker in (50.0, 51.1)))
    assert max(np.hypot(*scan.points().T).max() for scan in scans) < 4


@pytest.mark.parametrize(
    "codes", [(8.18, 8.19), (81.83, 81.91), (51.06, 51.1, 51.11, 51.12), (49.9, 49.97, 50.0, 50.1)]
)
@pytest.mark.parametrize("kind", ["FLASER", "ROBOTLASER1"])
def test_marks_that_lie_side_by_side_are_all_found(tmp_path, kind, codes):
    steps = zip(drive(), itertools.cycle(codes))
    _, scans, _ = read(tmp_path, "".join(carmen_line(kind, *s, no_return=code, range_max=3.9) for s, code in steps))
    assert 3.8 < max(np.hypot(*scan.points().T).max() for scan in scans) < 4


def test_robotlaser_lines_may_lack_the_turn_axis_but_not_their_end(tmp_path):
    lines = carmen_text("ROBOTLASER1", 3).splitlines()
    lines[1], lines[3] = lines[1].replace(" 0 0 0 0 0 ", " 0 0 0 0 "), lines[3].removesuffix(" 1.0")
    log, scans, _ = read(tmp_path, "\n".join(lines))
    assert [scan.time_ns for scan in scans] == [time_ns for time_ns, _ in drive(2)]
    assert log.warnings[0].endswith("line 4")


def test_a_far_wall_seen_by_a_parked_robot_is_no_mark(tmp_path):
    _, scans, _ = read(tmp_path, carmen_line("FLASER", 0, (3.0, 3.3, 0.0)) * 50)
    assert np.isfinite(scans[0].ranges).all() and scans[0].ranges.max() > 5


def test_scans_that_are_there_in_both_formats_count_once(tmp_path):
    twice = "".join(carmen_line(kind, *step) for step in drive(5) for kind in ("ROBOTLASER1", "FLASER"))
    assert len(read(tmp_path, twice)[1]) == 5
    assert len(read(tmp_path, carmen_text("FLASER", 5) + carmen_text("ROBOTLASER1", 5))[1]) == 10


def test_odometry_is_left_out_on_request_or_when_it_is_all_zero(tmp_path, text):
    assert read(tmp_path, text, odometry=False)[2] == []
    blank = [" ".join([*line.split()[:-9], "0 0 0 0 0 0", *line.split()[-3:]]) for line in text.splitlines()[1:]]
    _, scans, wheels = read(tmp_path, "\n".join(blank))
    assert (len(scans), wheels) == (40, [])


def test_bad_lines_are_skipped_and_named(tmp_path, text):
    lines = text.splitlines(keepends=True)
    lines[3] = lines[3].replace(" ", " x", 5)
    lines[6] = lines[6].replace(".", ",")
    lines[9] = "\0" * 3_000_000 + "\n"
    lines[12] = "some words\n"
    lines[-1] = lines[-1][:-14]
    log, scans, _ = read(tmp_path, "".join(lines))
    assert len(scans) == 35 and log.counts["bad_lines"] == 5
    assert log.warnings[0].endswith("lines 4, 7, 10, 13, 41")


def test_a_cut_archive_gives_what_comes_before(tmp_path, text):
    packed = gzip.compress(text.encode())
    log, scans, _ = read(tmp_path, packed[: len(packed) // 2])
    assert 10 < len(scans) < 40 and f"after line {len(scans) + 1}" in log.warnings[0]


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        ("", "holds nothing"),
        ("PARAM a b\nODOM 0 0 0\nODOM 0 0 0\n", "2 × ODOM, 1 × PARAM"),
        ("ODOM 0\nFLASER 3 1 2\n", "from line 2"),
        (gzip.compress(b"1" * 2**20) * 1000, "line 1 is longer than the limit"),
        (gzip.compress(b"\n" * 2**20) * 1000, "100000 lines"),
        (gzip.compress(b"FLASER 1\n" * 2**17) * 1000, "100000 lines"),
        (gzip.compress(b"#" * 500_000 + b"\n") * 1000, "32 MB without a scan"),
    ],
    ids=range(7),
)
def test_a_file_with_no_scans_says_what_it_holds(tmp_path, data, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, data)


WORDS = st.sampled_from(
    ["", "nan", "inf", "-inf", "-1", "0", "1e999", "1e39", "9" * 400, "2.5", "1 2", "[", "1_0", "٣"]
)


@given(st.sampled_from(["FLASER", "ROBOTLASER1"]), st.integers(-16, 9), WORDS)
def test_a_damaged_field_costs_at_most_its_own_line(tmp_path, kind, place, word):
    lines = carmen_text(kind, 3).splitlines()
    words = lines[2].split()
    words[place] = word
    log, scans, _ = read(tmp_path, "\n".join([*lines[:2], " ".join(words), lines[3]]))
    assert len(scans) + log.counts["bad_lines"] == 3 and len(scans) >= 2


PLAIN_WORDS = st.from_regex(r"-?[0-9]{0,9}\.?[0-9]{0,9}", fullmatch=True)
ODD_WORDS = st.sampled_from(["", "1e3", "nan", "-inf", "+1", "1-2", "1.2.3", "--1", "1,5", "\t7", "é", "1_0", "9" * 30])


@given(st.lists(PLAIN_WORDS | ODD_WORDS, max_size=6) | st.lists(PLAIN_WORDS, max_size=3))
def test_the_quick_reader_of_numbers_agrees_with_float(words):
    text = " ".join(words)
    try:
        expected = np.array([float(word) for word in text.split()])
    except ValueError:
        with pytest.raises(ValueError):
            numbers_in(text)
    else:
        assert numbers_in(text).tobytes() == expected.tobytes()


def test_a_log_too_large_to_keep_reads_the_same(tmp_path, text, monkeypatch):
    lines = text.splitlines(keepends=True)
    damaged = "".join([*lines[:9], "FLASER 3 1.0\n", "scribble\n", *lines[9:]])
    kept = read(tmp_path, damaged)
    monkeypatch.setattr(carmen, "_MOST_KEPT_BYTES", 5000)
    streamed = read(tmp_path, damaged)
    assert streamed[0].warnings == kept[0].warnings and "lines 10, 11" in kept[0].warnings[0]
    assert codec.pack(streamed[1:]) == codec.pack(kept[1:])
