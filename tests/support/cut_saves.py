"""Kills a process at each step of saving a site, and checks what the next run would find."""

import itertools
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from bridges.formats.maps import NOTES_FILE, load_notes, notes_json, read_ros_map
from bridges.formats.site.site import JOURNAL_FILE, Site
from procs.runtime.inheritance import inherit
from protocol.config.loader import load_settings
from protocol.config.run import RunSpec
from protocol.messages import MapNotes, Zone
from protocol.state import read_journal

_DISK_CALLS = {"open", "write", "flush", "fsync", "replace", "rename", "mkdir", "unlink", "rmdir"}
KEPT_STATES = 2


def cut_every_step(folder, rounds):
    """Returns how many cuts were made. Each save adds a zone, and then a state of the map."""
    site, cuts = Site(folder), 0
    files = site.states.current().files()
    entries = len(read_journal(site.states.current().folder, "mapper"))
    for _ in range(rounds):
        for step in itertools.count(1):
            before = site.notes().zones[-50:]
            zones = (*before, Zone(f"zone {cuts}", ((0, 0), (1, 0), (1, 1))))
            acknowledged, finished = _save_until(step, site, files, zones, f"run {cuts}")
            found, journal = _open(site)
            assert found[-len(before) - 1 :] == zones if acknowledged else set(before) <= set(found), f"step {step}"
            assert journal == entries, f"step {step}"
            if finished:
                break
            cuts += 1
    return cuts


def _save_until(last_step, site, files, zones, origin):
    """In a child, which dies at its `last_step`th call to the disk. Whether the zones were acknowledged, and all."""
    reader, writer = os.pipe()
    if (pid := os.fork()) == 0:
        steps = itertools.count(1)

        def die_in_time(_, event, function):
            if event == "c_call" and function.__name__ in _DISK_CALLS and next(steps) == last_step:
                _lose_unsynced_bytes(site.folder)
                os._exit(1)

        try:
            with site.locked():
                sys.setprofile(die_in_time)
                site.keep(NOTES_FILE, notes_json(MapNotes(zones)))
                os.writev(writer, [b"!"])
                site.commit(files, origin, KEPT_STATES)
            os._exit(0)
        finally:
            os._exit(2)
    os.close(writer)
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    with os.fdopen(reader, "rb") as pipe:
        assert status in (0, 1), f"the save failed by itself at step {last_step}"
        return bool(pipe.read()), status == 0


def _lose_unsynced_bytes(folder):
    """As in a power cut, a file that is still being written keeps only a part."""
    for path in folder.rglob("*.partial"):
        os.truncate(path, path.stat().st_size // 2)


def _open(site):
    """The zones and the length of the journal that a run would begin with."""
    with TemporaryDirectory() as scratch, site.locked():
        spec, warnings = inherit(RunSpec("up", load_settings("sim", ()), scratch, site=str(site.folder)))
        start = Path(spec.saved_map)
        assert not warnings and (start / JOURNAL_FILE).exists() and read_ros_map(start / "map.yaml").free.any()
        return load_notes(spec.saved_notes).zones, len(read_journal(start, "mapper"))
