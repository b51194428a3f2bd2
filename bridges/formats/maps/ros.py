"""Maps in the format of ROS map_server: a YAML file and the image that it names."""

import warnings
import zlib
from pathlib import Path, PurePosixPath

import numpy as np

from bridges.formats.maps.description import (
    CHECKSUM_COMMENT,
    FREE_THRESH,
    OCCUPIED_THRESH,
    Description,
    read_description,
)
from bridges.formats.maps.occupancy import OccupancyMap
from protocol.errors import InputError
from protocol.grid import FREE, MAX_CELLS, OCCUPIED

MAP_FILE = "map.yaml"
FREE_GREY, UNKNOWN_GREY, OCCUPIED_GREY = 254, 205, 0
_IMAGE_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "GIF", "TIFF")


def map_yaml(grid: OccupancyMap) -> bytes:
    x, y, yaw = grid.origin
    return (
        f"image: map.pgm\nmode: trinary\nresolution: {grid.resolution:.9g}\norigin: [{x:.6f}, {y:.6f}, {yaw:.6f}]\n"
        f"negate: 0\noccupied_thresh: {OCCUPIED_THRESH}\nfree_thresh: {FREE_THRESH}\n"
        + (f"{CHECKSUM_COMMENT}{_checksum(grid.cells)}\n" if grid.as_measured else "")
    ).encode()


def map_pgm(grid: OccupancyMap) -> bytes:
    pixels = grid.free * np.uint8(FREE_GREY) + (grid.cells == 0) * np.uint8(UNKNOWN_GREY)  # occupied cells are black
    height, width = grid.cells.shape
    return b"P5\n%d %d\n255\n" % (width, height) + pixels[::-1].tobytes()


def read_ros_map(path: Path | str) -> OccupancyMap:
    """Its cells are `FREE`, 0 or `OCCUPIED`. Show the user its `warnings`."""
    path = Path(path)
    if path.suffix.lower() in (".pgm", ".png"):
        raise InputError(f"{path} is the map's image; give the .yaml file that goes with it")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a file; give a map's .yaml file")
    description = read_description(path)
    greys, hidden = _read_image(_find_image(path, description.image))
    table = _cell_of_grey(description)
    remarks = []
    unknown_grey = 255 - UNKNOWN_GREY if description.negate else UNKNOWN_GREY
    if description.mode != "raw" and table[unknown_grey] == FREE:
        table[unknown_grey] = 0
        if (greys == unknown_grey).any():
            remarks.append(
                f"{path}: free_thresh {description.free_thresh:g} would make grey {unknown_grey} free, but that grey"
                f" marks unknown space, so it stays unknown; {FREE_THRESH} is the value that means this"
            )
    cells = table[greys]
    if hidden is not None:
        cells[hidden] = 0
    cells = cells[::-1].copy()
    as_measured = bool(description.checksum) and description.checksum == _checksum(cells)
    return OccupancyMap(cells, description.resolution, description.origin, tuple(remarks), as_measured)


def _checksum(cells: np.ndarray) -> str:
    return f"{zlib.crc32(np.sign(cells).tobytes()):08x}"


def _cell_of_grey(description: Description) -> np.ndarray:
    greys = np.arange(256)
    if description.mode == "raw":
        occupancy = np.where(greys <= 100, greys / 100, np.nan)
    else:
        occupancy = (greys if description.negate else 255 - greys) / 255
    table = np.zeros(256, np.int8)
    table[(occupancy < description.free_thresh) | (occupancy == 0)] = FREE
    table[(occupancy > description.occupied_thresh) | (occupancy == 1)] = OCCUPIED
    return table


def _find_image(yaml_path: Path, written: str) -> Path:
    """A map that came from another machine may name that machine's folders, or use another letter case."""
    named = PurePosixPath(written.replace("\\", "/"))
    folder = yaml_path.parent
    try:
        for candidate in (folder / named, folder / named.name):
            if candidate.is_file():
                return candidate
        alike = [file for file in folder.iterdir() if file.name.lower() == named.name.lower() and file.is_file()]
    except OSError as error:
        raise InputError(f"{yaml_path}: its image {written!r:.200}: {error.strerror}") from None
    if len(alike) != 1:
        raise InputError(f"{yaml_path}: its image {written!r:.200} is not there")
    return alike[0]


def _read_image(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """Greys from 0 to 255, top row first, and which pixels are transparent."""
    from PIL import Image

    too_large = InputError(f"{path}: larger than the limit of {MAX_CELLS // 2**20} million pixels")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_IMAGE_FORMATS) as image:
            if image.width * image.height > MAX_CELLS:
                raise too_large
            if image.mode.startswith("I"):
                return (np.asarray(image) >> 8).astype(np.uint8), None
            if image.mode == "L" and not image.has_transparency_data:
                return np.asarray(image), None
            pixels = np.asarray(image.convert("RGBA"))
    except Image.DecompressionBombError:
        raise too_large from None
    except Image.UnidentifiedImageError:
        raise InputError(f"{path}: not a PGM or PNG image") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise InputError(f"{path}: the image is damaged or cannot be read: {error}") from None
    return (pixels[..., :3].sum(axis=2, dtype=np.uint16) // 3).astype(np.uint8), pixels[..., 3] < 128
