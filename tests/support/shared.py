"""Outside data and scorers, which live beside the checkout and may be absent."""

import importlib.util
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, outside data that is not part of the project")
    return path


def scorer(name):
    """The module `score_run` or `score_relations`."""
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, shared(f"tools/{name}.py"))
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def relation_errors(trajectory, log):
    """The mean error in metres and degrees of a TUM file against a log's published relations."""
    tool = scorer("score_relations")
    metres, degrees, matched, _ = tool.errors(tool.load(trajectory), tool.load(shared(f"data/carmen/{log}.relations")))
    assert matched.all()
    return float(metres.mean()), float(degrees.mean())
