"""What a run takes over from a site or a saved map, and what it gives back to a saved map's notes."""

from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from bridges.formats.maps import MAP_FILE, NOTES_FILE, load_notes, map_pgm, map_yaml, notes_json, read_ros_map
from bridges.formats.site.site import IMAGE_FILE, JOURNAL_FILE, SHOWN_FILES, Site
from procs.runtime.gating import GATE
from protocol import codec
from protocol.config.run import START_FOLDER, RunSpec
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.marks import is_guess, marks_in
from protocol.state import StateStore

LATCH_FILE = "motor.checkpoint"


class _Latch(msgspec.Struct):
    """The part of the motor's checkpoint that means something in another run."""

    stopped: bool
    answers: list[Any] = []


def inherit(spec: RunSpec) -> tuple[RunSpec, list[str]]:
    """Copies what the run begins with into its folder. Returns the spec that reads the copies, and any warnings.

    The caller holds the site's lock. Raises `OSError` when the disk refuses.
    """
    start = spec.path / START_FOLDER
    if spec.site:
        return _from_site(spec, Site(spec.site), start)
    if spec.saved_map:
        _fill(start, {NOTES_FILE: notes_json(load_notes(spec.saved_map))})
        return replace(spec, saved_notes=str(start)), []
    return spec, []


def with_notes_as_they_were(spec: RunSpec) -> RunSpec:
    """For the replay of a run that kept no copy of its map's notes, which may have been written back to since."""
    if spec.saved_map and not spec.saved_notes and _notes_path(original := _original_of(spec.saved_map)).exists():
        return replace(spec, saved_notes=str(original))
    return spec


def write_notes_back(saved_map: str, run: Path) -> None:
    """Gives the run's notes to its saved map if a person has changed them. Raises `OSError` if that is refused."""
    try:
        ours, theirs = load_notes(run), load_notes(saved_map)
    except InputError as error:
        raise OSError(0, str(error)) from None
    drops_removed = {it.id for it in marks_in(theirs) if not is_guess(it)} - {it.id for it in marks_in(ours)}
    if drops_removed or replace(ours, hazards=(), marks=()) != replace(theirs, hazards=(), marks=()):
        if not (original := _notes_path(_original_of(saved_map))).exists():
            write_atomically(original, notes_json(theirs))
        write_atomically(_notes_path(Path(saved_map)), notes_json(ours))


def keep_latch(site: Site, checkpoint: bytes, run: Path) -> None:
    """Gives the motor's checkpoint to the site, unless that has the same latch. Raises `OSError` if that is refused."""
    if _is_stop_latched(checkpoint) != _is_stop_latched(site.kept_files().get(LATCH_FILE)):
        site.keep(LATCH_FILE, checkpoint, run)


def _notes_path(saved_map: Path) -> Path:
    return saved_map / NOTES_FILE if saved_map.is_dir() else saved_map.with_suffix(".notes.json")


def _original_of(saved_map: str) -> Path:
    """The name of a map whose notes are those that `saved_map` had before anything was written back."""
    path = Path(saved_map)
    return (path / MAP_FILE if path.is_dir() else path).with_suffix(".original.yaml")


def _from_site(spec: RunSpec, site: Site, start: Path) -> tuple[RunSpec, list[str]]:
    site.hand_to(spec.path)
    warnings = []
    if spec.saved_map and site.states.all():
        warnings.append(f"--map is not used, because the site {site.folder} has a map already")
    elif spec.saved_map:
        site.keep(NOTES_FILE, notes_json(load_notes(spec.saved_map)))
        site.commit(_files_of(Path(spec.saved_map)), spec.saved_map, spec.settings.site.kept_states)
    state, kept = site.states.current(), site.kept_files()
    if _is_stop_latched(kept.pop(LATCH_FILE, None)):
        with closing(StateStore(spec.path, GATE)) as store:
            store.save(codec.pack(_Latch(stopped=True)))
    files = state.files() if state else {}
    files.pop(NOTES_FILE, None)
    if state and state != (newest := site.states.all()[-1]):
        warnings.append(f"state {newest.number} of the site is damaged, so this run begins in state {state.number}")
    if image := state and site.edited_image():
        files[IMAGE_FILE] = image
    _fill(start, files | kept)
    saved_map = start if JOURNAL_FILE in files else start / MAP_FILE
    return replace(spec, saved_map=str(saved_map) if state else None, saved_notes=str(start)), warnings


def _is_stop_latched(checkpoint: bytes | None) -> bool:
    try:
        return checkpoint is not None and codec.unpack(checkpoint, _Latch).stopped
    except codec.DecodeError:
        return True  # it may have held a stop


def _files_of(saved_map: Path) -> dict[str, bytes]:
    if saved_map.is_dir():
        paths = [saved_map / name for name in (JOURNAL_FILE, *SHOWN_FILES)]
        return {path.name: path.read_bytes() for path in paths if path.exists()}
    grid = read_ros_map(saved_map)
    return {MAP_FILE: map_yaml(grid), IMAGE_FILE: map_pgm(grid)}


def _fill(folder: Path, files: dict[str, bytes]) -> None:
    folder.mkdir(exist_ok=True)
    for name, data in files.items():
        write_atomically(folder / name, data, durable=False)
