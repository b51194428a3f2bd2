"""In `motor` and `planner`, an object is told what has happened. Nothing else sets its attributes."""

import ast

from tests.support.shared import ROOT


def foreign_stores(source):
    stores = [
        it for it in ast.walk(ast.parse(source)) if isinstance(it, ast.Attribute) and isinstance(it.ctx, ast.Store)
    ]
    # An array's `real` and `imag` are its contents.
    return [ast.unparse(it) for it in stores if ast.unparse(it.value) != "self" and it.attr not in ("real", "imag")]


def test_nothing_sets_the_attributes_of_another_object():
    assert foreign_stores("self.a = self.b.c = d.e = 1") == ["self.b.c", "d.e"]
    files = [file for name in ("motor", "planner") for file in (ROOT / "procs/nodes" / name).rglob("*.py")]
    assert not {file.name: found for file in files if (found := foreign_stores(file.read_text()))}
