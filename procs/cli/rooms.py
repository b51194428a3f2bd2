"""The `rooms` command: divides a saved map into rooms, as the running robot does."""

import argparse
import colorsys
import io
from pathlib import Path

import msgspec
import numpy as np
from PIL import Image

from bridges.formats.maps import MAP_FILE, OccupancyMap, load_notes, read_ros_map
from bridges.formats.site.room_anchors import load_anchors
from procs.cli.display import Display, printable
from procs.nodes.planner.rooms.naming import divide
from protocol.errors import InputError
from protocol.files import write_atomically

LABELS_FILE, PICTURE_FILE, LIST_FILE = "rooms.png", "rooms-colour.png", "rooms.json"
LIST_VERSION = 1
_HUE_STEP = 0.618  # of the colour circle, which keeps near labels far apart


def add_rooms(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="MAP.yaml|RUN_DIR", help="a ROS map, a run folder or a site")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help=f"the folder for {LABELS_FILE}")
    parser.add_argument("--json", action="store_true", help="print the rooms as JSON")


def run_rooms(args: argparse.Namespace) -> int:
    source = args.map.expanduser()
    grid = read_ros_map(source / MAP_FILE if source.is_dir() else source)
    with Display() as display:
        for warning in grid.warnings:
            display.say(f"warning: {warning}")
    if not grid.free.any():
        raise InputError(f"{args.map}: the map has no free floor; check its negate and free_thresh")

    labels, rooms, _ = divide(grid, grid.free, load_notes(source).rooms, load_anchors(source))
    listing = msgspec.json.format(msgspec.json.encode({"version": LIST_VERSION, "rooms": rooms})) + b"\n"
    files = {LABELS_FILE: _png(labels), PICTURE_FILE: _png(_tinted(grid, labels)), LIST_FILE: listing}
    out = args.out.expanduser()
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            write_atomically(out / name, data, durable=False)
    except OSError as error:
        raise InputError(f"--out {args.out}: cannot write there: {error.strerror}") from None

    if args.json:
        print(listing.decode(), end="")
        return 0
    for room in rooms:
        print(f"{room.label:3}  {printable(room.name):<20} {room.area_m2:7.1f} m²  at {room.x:z.2f} {room.y:z.2f}")
    print(printable(f"Labels: {out / LABELS_FILE} (to look at: {PICTURE_FILE})"))
    return 0


def _tinted(grid: OccupancyMap, labels: np.ndarray) -> np.ndarray:
    colours = np.array([colorsys.hsv_to_rgb(label * _HUE_STEP % 1, 0.45, 0.95) for label in range(256)]) * 255
    colours[0] = 205
    picture = colours.astype(np.uint8)[labels]
    picture[grid.occupied] = 0
    return np.asarray(picture)


def _png(cells: np.ndarray) -> bytes:
    file = io.BytesIO()
    Image.fromarray(cells[::-1]).save(file, "PNG", compress_level=3)
    return file.getvalue()
