"""The map for people: walls, the track, and a scale bar."""

import io
from typing import TYPE_CHECKING

import numpy as np

from bridges.maps.occupancy import OccupancyMap

if TYPE_CHECKING:
    from PIL.ImageDraw import ImageDraw

UNKNOWN, FLOOR, WALL, TRACK, START, END = range(6)
_PALETTE = bytes.fromhex("dde3ea ffffff 1d2939 2e90fa 12b76a f04438")
_TARGET_PIXELS = 1200
_MAX_ZOOM = 8
_MIN_WIDTH = 420
_FOOTER = 48
_MARGIN = 16


def map_png(grid: OccupancyMap, track: np.ndarray | None = None) -> bytes:
    """`track` has rows that begin with x, y in the map frame."""
    from PIL import Image, ImageDraw

    grid = grid.cropped()
    zoom = min(_MAX_ZOOM, max(1, round(_TARGET_PIXELS / max(grid.cells.shape))))
    colours = grid.free * np.uint8(FLOOR) + grid.occupied * np.uint8(WALL)
    height, width = (zoom * size for size in colours.shape)
    image = Image.new("P", (max(width, _MIN_WIDTH), height + _FOOTER), UNKNOWN)
    image.putpalette(_PALETTE)
    left = (image.width - width) // 2
    image.paste(Image.frombytes("P", (width, height), colours[::-1].repeat(zoom, 0).repeat(zoom, 1)), (left, 0))
    draw = ImageDraw.Draw(image)
    has_track = track is not None and len(track) > 0
    if has_track:
        _draw_track(draw, grid.to_cells(np.asarray(track, float)[:, :2]) * (zoom, -zoom) + (left, height))
    # Text is smoothed only in full colour.
    image = image.convert("RGB")
    _draw_footer(ImageDraw.Draw(image), image.width, height, zoom / grid.resolution, has_track)
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=3)
    return file.getvalue()


def _colour(index: int) -> tuple[int, ...]:
    return tuple(_PALETTE[3 * index : 3 * index + 3])


def _draw_track(draw: "ImageDraw", pixels: np.ndarray) -> None:
    pixels = pixels.round()
    moved = np.concatenate([[True], np.diff(pixels, axis=0).any(axis=1)])
    draw.line(pixels[moved].ravel().tolist(), TRACK, width=2)
    for (x, y), radius, colour in ((pixels[0], 8, START), (pixels[-1], 5, END)):
        draw.circle((x, y), radius, colour, outline=FLOOR)


def _draw_footer(draw: "ImageDraw", width: int, top: int, pixels_per_metre: float, has_track: bool) -> None:
    from PIL import ImageFont

    font, ink, middle = ImageFont.load_default(15), _colour(WALL), top + _FOOTER // 2
    draw.rectangle((0, top, width, top + _FOOTER), _colour(FLOOR))
    lengths = [digit * 10.0**power for power in range(-2, 4) for digit in (1, 2, 5)]
    metres = max((length for length in lengths if length * pixels_per_metre <= width / 4), default=lengths[0])
    end = _MARGIN + round(metres * pixels_per_metre)
    draw.line([(_MARGIN, middle - 5), (_MARGIN, middle + 4), (end, middle + 4), (end, middle - 5)], ink, width=2)
    draw.text((end + 10, middle), f"{metres:g} m", ink, font, anchor="lm")
    if has_track:
        for place, (label, colour) in enumerate((("end", END), ("start", START), ("track", TRACK)), start=1):
            x = width - 68 * place
            draw.circle((x, middle), 5, _colour(colour))
            draw.text((x + 11, middle), label, ink, font, anchor="lm")
