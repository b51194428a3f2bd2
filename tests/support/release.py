"""The first release, unpacked from the repository's history, to measure today's code against."""

import io
import subprocess
import tarfile

import pytest

from tests.support.shared import ROOT

RELEASE = "ffb1d3b"


def unpack_release(folder):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs commit {RELEASE} in this clone's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder
