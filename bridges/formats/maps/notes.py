"""Keep-out zones and named places, in a JSON file beside the map."""

import re
from pathlib import Path

import msgspec

from config.text import read_text
from protocol.errors import InputError
from protocol.messages import MapNotes

NOTES_FILE = "map.notes.json"
NOTES_VERSION = 1
MAX_NOTES_BYTES = 2**20


def notes_json(notes: MapNotes) -> bytes:
    document = {"version": NOTES_VERSION, "zones": notes.zones, "places": notes.places}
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
        if (version := document.pop("version", NOTES_VERSION)) not in (NOTES_VERSION, str(NOTES_VERSION)):
            raise InputError(f"{path}: version is {version!r:.20}, and this release reads version {NOTES_VERSION}")
        if unknown := document.keys() - set(MapNotes.__struct_fields__):
            raise InputError(f"{path}: unknown key {min(unknown)!r:.40}; there are version, zones and places")
        return msgspec.convert(document, MapNotes)
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a list of zones and places") from None
    except msgspec.DecodeError as error:
        if byte := re.search(r" \(byte (\d+)\)$", str(error)):
            line = data.count(b"\n", 0, int(byte[1])) + 1
            raise InputError(f"{path}, line {line}: {str(error)[: byte.start()]}") from None
        raise InputError(f"{path}: {error}") from None
