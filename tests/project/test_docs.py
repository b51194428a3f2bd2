"""The manual matches the code."""

import re

import pytest

from procs.cli.main import COMMANDS
from tests.support.reference import MARK, pages
from tests.support.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_generated_tables_are_current():
    assert [path.name for path, text in pages().items() if path.read_text() != text] == [], MARK


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_and_command_is_listed():
    readme, manual = PAGES[0].read_text(), "".join(page.read_text() for page in PAGES)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in COMMANDS if not re.search(rf"(`|run\.py |tandemnav ){name}\b", manual)] == []


def test_the_layout_table_lists_every_folder():
    listed = set(re.findall(r"^\| `((?:procs|bridges)/\w+)/` \|", (ROOT / "docs/architecture.md").read_text(), re.M))
    packages = [*ROOT.glob("procs/*/__init__.py"), *ROOT.glob("bridges/*/__init__.py")]
    assert listed == {str(path.parent.relative_to(ROOT)) for path in packages}
