"""The run folders that a site made, which are the only ones that Tandem ever deletes."""

import shutil
from contextlib import suppress
from pathlib import Path

import msgspec

from bridges.formats.site.site import Site
from protocol.config.run import load_run
from protocol.errors import InputError

MAX_RUNS = 1000  # bounds the list, however small the runs are


def prune_runs(site: Site, budget_bytes: float) -> list[Path]:
    """Deletes the oldest until the rest fit the budget, and returns those deleted. The newest always stays."""
    record = site.record()
    runs = [Path(run) for run in record.runs if _belongs_to(site, Path(run))]
    sizes, deleted = [_size_of(run) for run in runs], []
    while len(runs) > 1 and (sum(sizes) > budget_bytes or len(runs) > MAX_RUNS):
        del sizes[0]
        deleted.append(runs.pop(0))
        shutil.rmtree(deleted[-1], ignore_errors=True)
    if len(runs) < len(record.runs):
        with suppress(OSError):
            site.save_record(msgspec.structs.replace(record, runs=tuple(map(str, runs))))
    return deleted


def _belongs_to(site: Site, run: Path) -> bool:
    """A run that was moved away, or whose place something else has taken, is no longer the site's."""
    try:
        return not run.is_symlink() and load_run(run).site == str(site.folder)
    except InputError:
        return False


def _size_of(run: Path) -> int:
    return sum(path.lstat().st_size for path in run.rglob("*"))
