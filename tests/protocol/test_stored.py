"""Journals, checkpoints, tapes and recordings: cut anywhere, bounded, and on a full disk."""

import os
import tempfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader

from procs.runtime.parked import ParkedFilter
from procs.runtime.recorder import Recorder
from procs.runtime.replay.call_log import RecordKind, TapeWriter, read_tape, tapes_of
from protocol import codec
from protocol.clock import SECOND
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.errors import InputError
from protocol.messages import GridUpdate, LidarScan, Pose2D, Velocity
from protocol.recording import Recording, RecordingWriter, is_recording, segments
from protocol.state import StateStore, journal_path, read_checkpoint, read_journal


def noise(number):
    """A frame of 10 kB that does not compress, with its envelope."""
    cells = np.random.default_rng(number).integers(-128, 128, (100, 100), np.int8)
    frame = codec.encode(GridUpdate(number, True, 0.05, 0, 0, cells), "mapper", number, number)
    return frame, codec.decode(frame)


def record(folder, count, limit_bytes=10**9):
    with closing(RecordingWriter(folder, limit_bytes)) as writer:
        for number in range(count):
            writer.add(*noise(number))


def revisions(path):
    return [envelope.body.revision for _, envelope in Recording(path).read()]


def spec_in(folder, *overrides):
    return RunSpec("up", load_settings("sim", overrides), str(folder))


@given(st.lists(st.binary(max_size=20), min_size=1, max_size=5), st.floats(0, 1), st.integers(0, 30))
def test_a_journal_cut_anywhere_keeps_its_whole_entries_and_goes_on(entries, share, zeros):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with closing(StateStore(folder, "mapper")) as store:
            ends = [store.append(entry + b"!") or journal_path(folder, "mapper").stat().st_size for entry in entries]
        cut = max(13, round(share * ends[-1]))
        path = journal_path(folder, "mapper")
        path.write_bytes(path.read_bytes()[:cut] + bytes(zeros))
        with closing(StateStore(folder, "mapper")) as store:
            store.append(b"next")
        whole = [entry + b"!" for entry, end in zip(entries, ends, strict=True) if end <= cut]
        assert read_journal(folder, "mapper") == [*whole, b"next"]


def test_a_torn_checkpoint_gives_way_to_the_one_before_and_then_to_the_durable_one(tmp_path):
    with closing(StateStore(tmp_path, "motor")) as store:
        for data in (b"stopped", b"a longer one", b"newest"):
            store.save(data, durable=data == b"stopped")
    found = [read_checkpoint(tmp_path, "motor")]
    for slot in "01":
        os.truncate(tmp_path / f"state/motor.{slot}", 25)
        found.append(read_checkpoint(tmp_path, "motor"))
    assert found == [b"newest", b"a longer one", b"stopped"]


def test_newer_formats_are_refused(tmp_path):
    journal_path(tmp_path, "mapper").write_bytes(b"tandem-state\x02")
    (tmp_path / "tape").write_bytes(b"tandem-tape\x03")
    record(tmp_path, 1)
    (file,) = segments(tmp_path)
    file.write_bytes(file.read_bytes().replace(b"recording 1", b"recording 3"))
    for read in (
        lambda: read_journal(tmp_path, "mapper"),
        lambda: [*read_tape(tmp_path / "tape")],
        lambda: revisions(file),
    ):
        with pytest.raises(InputError, match="version"):
            read()


def test_a_recording_cut_anywhere_opens_up_to_its_last_whole_chunk(tmp_path):
    record(tmp_path, 45)
    (file,) = segments(tmp_path)
    with file.open("rb") as stream:
        summary = make_reader(stream).get_summary()
    assert is_recording(file)
    assert {index.compression for index in summary.chunk_indexes} == {"zstd"}
    chunks = [
        (index.chunk_start_offset + index.chunk_length, index.message_end_time) for index in summary.chunk_indexes
    ]
    cuts = {*range(60), *range(0, file.stat().st_size, 9973), *(end + step for end, _ in chunks for step in (-1, 0, 1))}
    for cut in sorted(cuts, reverse=True):
        os.truncate(file, cut)
        assert revisions(tmp_path) == list(range(max((last + 1 for end, last in chunks if end <= cut), default=0)))


def test_the_mcap_library_reads_a_recording_by_its_index(tmp_path):
    record(tmp_path, 45)
    with segments(tmp_path)[0].open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True)
        read = [b"grid\0" + message.data for _, _, message in reader.iter_messages("grid")]
        statistics = reader.get_summary().statistics
    assert read == [noise(number)[0] for number in range(45)]
    assert (statistics.message_count, statistics.message_end_time) == (45, 44)


@pytest.mark.parametrize("news", [Pose2D(0, 0.05, 0, 0), Pose2D(0, 0, 0, -0.05), Velocity(0.1)])
def test_a_parked_robot_records_one_scan_a_second_until_it_moves(news):
    parked, beams = ParkedFilter(), np.zeros(1, np.float32)
    scan = LidarScan(0, beams, beams, np.zeros(1, np.uint8), beams, 12.0)

    def kept(seconds, *others):
        count = 0
        for tenth in range(10 * seconds.start, 10 * seconds.stop):
            passed = [parked.passes(codec.Envelope(1, "x", 1, tenth * SECOND // 10, each)) for each in (*others, scan)]
            assert all(passed[:-1])
            count += passed[-1]
        return count

    assert kept(range(60), Pose2D(0, 0, 0, 0)) == 600
    assert kept(range(60, 90), Pose2D(0, 0.01, 0, 0.01), Velocity()) == 30
    assert kept(range(90, 92), news) == 20


def test_a_damaged_segment_does_not_hide_the_next(tmp_path):
    for _ in range(2):
        record(tmp_path, 3)
    first = segments(tmp_path)[0]
    first.write_bytes(first.read_bytes()[:500] + bytes(100) + first.read_bytes()[600:])
    recording = Recording(tmp_path)
    assert (len(list(recording.read())), recording.cut_files) == (3, [first])


def test_a_recording_drops_its_oldest_part_at_the_limit(tmp_path):
    record(tmp_path, 300, limit_bytes=10**6)
    assert 0.5e6 < sum(file.stat().st_size for file in segments(tmp_path)) < 1.15e6
    assert (kept := revisions(tmp_path)) == list(range(kept[0], 300))


@pytest.mark.parametrize("how", ["nearly", "utterly"])
def test_a_full_disk_ends_the_recording_with_one_warning(tmp_path, monkeypatch, how):
    warnings = []
    recorder = Recorder(spec_in(tmp_path), warnings.append)
    for number in range(100):
        if number == 30 and how == "nearly":
            monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_bavail=1, f_frsize=4096, f_blocks=10**6))
        elif number == 30:
            with open("/dev/full", "wb") as full:
                os.dup2(full.fileno(), recorder._writer._file._file.fileno())
        recorder.add(*noise(number))
    assert len(warnings) == 1
    assert recorder.counts["unrecorded"] > 30
    assert revisions(tmp_path)[:20] == list(range(20))


def test_a_tape_ends_at_the_limit_and_reads_when_cut(tmp_path):
    warnings = []
    with closing(TapeWriter(spec_in(tmp_path, "supervisor.record_limit_mb=2"), "pose", warnings.append)) as tape:
        for number in range(200):
            tape.add(RecordKind.MESSAGE, number, noise(number)[0])
            tape.flush()
    (file,) = tapes_of(tmp_path)
    *calls, last = read_tape(file)
    assert (len(warnings), last.mark) == (1, RecordKind.LIMIT)
    assert file.stat().st_size < 1.1e6
    os.truncate(file, 55_000)
    assert list(read_tape(file)) == calls[:5]
