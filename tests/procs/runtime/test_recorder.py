"""Which runs' recordings are packed, and who can read them."""

import subprocess
import sys
from collections import Counter

import pytest
import tandemnav

from procs.cli.main import main
from protocol.recording import Recording
from tests.support.first_reader import read_plainly
from tests.support.release import unpack_release
from tests.support.shared import shared


def record(folder, *settings, site=None):
    with tandemnav.simulate("flat", "sim", *settings, site=site, out=folder) as robot:
        robot.move(0.2)
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain") / "run"
    assert main(["explore", "--fast", "--duration", "6", "--out", str(folder)]) == 0
    return folder


def test_a_plain_reader_gets_every_message_with_the_fields_of_the_first_release(run):
    topics = read_plainly(run)
    recorded = Counter(frame.partition(b"\0")[0].decode() for frame, _ in Recording(run).read())
    assert {topic: len(bodies) for topic, bodies in topics.items()} == recorded
    for topic, bodies in read_plainly(shared("released/ffb1d3b/recorded")).items():
        assert topics[topic] and all(body.keys() >= bodies[0].keys() for body in topics[topic]), topic


def test_the_first_release_reads_the_scans(run, tmp_path):
    program = (
        "import pathlib, sys; from protocol import messages, recording; assert recording.RECORDING_VERSION == 1;"
        " print(len(list(recording.Recording(pathlib.Path(sys.argv[1])).read([messages.LidarScan]))))"
    )
    scans = subprocess.check_output([sys.executable, "-c", program, run], cwd=unpack_release(tmp_path))
    assert int(scans) == len(read_plainly(run)["scan"]) > 30


@pytest.mark.parametrize(
    ("choice", "in_site", "is_packed"),
    [(None, False, False), (None, True, True), ("always", False, True), ("never", True, False)],
)
def test_only_a_site_or_the_setting_packs_and_both_kinds_replay(tmp_path, choice, in_site, is_packed):
    settings = [f"supervisor.pack_scans={choice}"] if choice else []
    run = record(tmp_path / "run", *settings, site=tmp_path / "site" if in_site else None)
    if is_packed:
        with pytest.raises(AssertionError, match="scan"):
            read_plainly(run)
    else:
        assert read_plainly(run)["scan"]
    assert main(["replay", str(run), "--check"]) == 0
    assert main(["map", str(run), "--out", str(tmp_path / "mapped")]) == main(["export", str(run)]) == 0
