"""The map's notes, in a JSON file beside it.

Version 1 holds zones and places. Version 2 adds the dock, strokes, room edits, learned hazards and zones to cover.
"""

import re
from pathlib import Path

import msgspec

from protocol.config.text import read_text
from protocol.errors import InputError
from protocol.messages import MapNotes

NOTES_FILE = "map.notes.json"
NOTES_VERSION = 2
MAX_NOTES_BYTES = 8 * 2**20  # holds the fullest `MapNotes`, indented
_READABLE_VERSIONS = (1, 2, "1", "2")


def notes_json(notes: MapNotes) -> bytes:
    """Written as version 1 while that can hold them, so that an older release can still open the map."""
    if notes == MapNotes(notes.zones, notes.places) and all(zone.keep_out for zone in notes.zones):
        document = {"version": 1, "zones": notes.zones, "places": notes.places}
    else:
        document = {"version": NOTES_VERSION, **msgspec.structs.asdict(notes)}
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
        return msgspec.convert(document, MapNotes)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a map's notes") from None
    except msgspec.DecodeError as error:
        if byte := re.search(r" \(byte (\d+)\)$", str(error)):
            line = data.count(b"\n", 0, int(byte[1])) + 1
            raise InputError(f"{path}, line {line}: {str(error)[: byte.start()]}") from None
        raise InputError(f"{path}: {error}") from None
