"""`map` on the real logs, with default settings, by the outside scorer."""

import json

import pytest

from tests.support.command import tandemnav
from tests.support.shared import relation_errors, shared


@pytest.mark.parametrize(
    ("log", "options", "scans", "metres", "degrees"),
    [
        ("intel", (), 13631, 0.0217, 0.45),
        ("intel", ("--no-odometry",), 13631, 0.05, 1.0),
        ("fr079", (), 4934, 0.045, 0.54),
    ],
)
def test_real_logs_are_mapped_as_well_as_the_best_published(tmp_path, log, options, scans, metres, degrees):
    tandemnav("map", shared(f"data/carmen/{log}.clf.gz"), *options, "--out", tmp_path).check_returncode()
    assert len((tmp_path / "trajectory.tum").read_text().splitlines()) == scans
    assert json.loads((tmp_path / "summary.json").read_text())["drops"] == 0
    errors = relation_errors(tmp_path / "trajectory.tum", log)
    assert errors[0] <= metres and errors[1] <= degrees
