"""The map's notes, in a JSON file beside it.

Version 1 holds zones and places. Version 2 adds the dock, strokes, room edits, learned hazards and zones to cover.
Version 3 adds marks, which are hazards with a cause.
"""

import re
from pathlib import Path

import msgspec
from msgspec.structs import asdict, replace

from protocol.config.text import read_text
from protocol.errors import InputError
from protocol.marks import MOST_POINTS, POLICY, hazards_of
from protocol.messages import MapNotes

NOTES_FILE = "map.notes.json"
NOTES_VERSION = 3
MAX_NOTES_BYTES = 8 * 2**20  # holds the fullest `MapNotes`, indented
_READABLE_VERSIONS = (1, 2, 3, "1", "2", "3")


def notes_json(notes: MapNotes) -> bytes:
    """Written in the oldest version that can hold them, so that an older release can still open the map."""
    # A pane is stored as its stroke, and a hazard of unknown cause as bare points.
    marks = [replace(mark, since=None) for mark in notes.marks if POLICY[mark.cause].saved]
    marks = [mark for mark in marks if mark.cause not in ("pane", "saved")]
    notes = replace(notes, marks=tuple(marks))
    document = {"version": NOTES_VERSION, **asdict(notes)}
    if notes == MapNotes(notes.zones, notes.places) and all(zone.keep_out for zone in notes.zones):
        document = {"version": 1, "zones": notes.zones, "places": notes.places}
    elif not marks:
        document["version"] = 2
        del document["marks"]
    return msgspec.json.format(msgspec.json.encode(document)) + b"\n"


def load_notes(saved_map: Path | str) -> MapNotes:
    """The notes of a run folder, or `NAME.notes.json` beside `NAME.yaml`; none if there is no such file."""
    saved_map = Path(saved_map)
    path = saved_map / NOTES_FILE if saved_map.is_dir() else saved_map.with_suffix(".notes.json")
    if not path.exists():
        return MapNotes()
    data = read_text(path, MAX_NOTES_BYTES).encode()
    try:
        document = msgspec.json.decode(data, type=dict)
        if (version := document.pop("version", NOTES_VERSION)) not in _READABLE_VERSIONS:
            raise InputError(f"{path}: version is {version!r:.20}, and this release reads up to {NOTES_VERSION}")
        if unknown := document.keys() - set(MapNotes.__struct_fields__):
            known = ", ".join(MapNotes.__struct_fields__)
            raise InputError(f"{path}: unknown key {min(unknown)!r:.40}; there are version, {known}")
        return _with_hazards(msgspec.convert(document, MapNotes), path)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a map's notes") from None
    except msgspec.DecodeError as error:
        if byte := re.search(r" \(byte (\d+)\)$", str(error)):
            line = data.count(b"\n", 0, int(byte[1])) + 1
            raise InputError(f"{path}, line {line}: {str(error)[: byte.start()]}") from None
        raise InputError(f"{path}: {error}") from None


def _with_hazards(notes: MapNotes, path: Path) -> MapNotes:
    if len({mark.id for mark in notes.marks}) < len(notes.marks):
        raise InputError(f"{path}: two marks have the same id")
    listed = set(notes.hazards)
    if len(hazards := notes.hazards + tuple(it for it in hazards_of(notes.marks) if it not in listed)) > MOST_POINTS:
        raise InputError(f"{path}: hazards and marks have {len(hazards)} points, and the limit is {MOST_POINTS}")
    return replace(notes, hazards=hazards)
