"""The map for people: walls, the track, coordinates and a scale bar."""

import io
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bridges.formats.maps.occupancy import OccupancyMap
from protocol.geometry import compose

if TYPE_CHECKING:
    from PIL.ImageDraw import ImageDraw

UNKNOWN, FLOOR, WALL, TRACK, START, END, TICK = range(7)
_PALETTE = bytes.fromhex("dde3ea ffffff 1d2939 2e90fa 12b76a f04438 667085")
_TARGET_PIXELS = 1200
_MAX_ZOOM = 8
_MIN_WIDTH = 420
_FOOTER = 48
_MARGIN = 16
_MAX_WIDENING = 500  # cells on each side, since dead reckoning drifts without bound
_TICK_SPACING = 80
_ROUND_LENGTHS = [digit * 10.0**power for power in range(-2, 5) for digit in (1, 2, 5)]


def map_png(grid: OccupancyMap, track: np.ndarray | None = None) -> bytes:
    """`track` has rows that begin with x, y in the map frame."""
    from PIL import Image, ImageDraw

    points = np.empty((0, 2)) if track is None or not len(track) else np.asarray(track, float)[:, :2]
    has_track = len(points) > 0
    grid = _widened(grid.cropped(), points) if has_track else grid.cropped()
    zoom = min(_MAX_ZOOM, max(1, round(_TARGET_PIXELS / max(grid.cells.shape))))
    colours = grid.free * np.uint8(FLOOR) + grid.occupied * np.uint8(WALL)
    height, width = (zoom * size for size in colours.shape)
    image = Image.new("P", (max(width, _MIN_WIDTH), height + _FOOTER), UNKNOWN)
    image.putpalette(_PALETTE)
    left = (image.width - width) // 2
    image.paste(Image.frombytes("P", (width, height), colours[::-1].repeat(zoom, 0).repeat(zoom, 1)), (left, 0))
    if has_track:
        _draw_track(ImageDraw.Draw(image), grid.to_cells(points) * (zoom, -zoom) + (left, height))
    # Text is smoothed only in full colour.
    image = image.convert("RGB")
    draw, scale = ImageDraw.Draw(image), zoom / grid.resolution
    if abs(grid.origin[2]) < 1e-3:  # otherwise the axes do not run along the edges
        _draw_ticks(draw, (left - grid.origin[0] * scale, height + grid.origin[1] * scale), image.size, scale)
    _draw_footer(draw, image.width, height, scale, has_track)
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=3)
    return file.getvalue()


def _widened(grid: OccupancyMap, points: np.ndarray) -> OccupancyMap:
    """With room for a track that goes beyond what is known."""
    cells = grid.to_cells(points)
    beyond = [-cells.min(axis=0), cells.max(axis=0) - grid.cells.shape[::-1]]
    (left, below), (right, above) = np.clip(np.ceil(beyond) + 3, 0, _MAX_WIDENING).astype(int).tolist()
    origin = compose(grid.origin, (-left * grid.resolution, -below * grid.resolution, 0.0))
    return replace(grid, cells=np.pad(grid.cells, ((below, above), (left, right))), origin=origin)


def _colour(index: int) -> tuple[int, ...]:
    return tuple(_PALETTE[3 * index : 3 * index + 3])


def _draw_track(draw: "ImageDraw", pixels: np.ndarray) -> None:
    pixels = pixels.round()
    moved = np.concatenate([[True], np.diff(pixels, axis=0).any(axis=1)])
    draw.line(pixels[moved].ravel().tolist(), TRACK, width=2)
    for (x, y), radius, colour in ((pixels[0], 8, START), (pixels[-1], 5, END)):
        draw.circle((x, y), radius, colour, outline=FLOOR)


def _draw_ticks(draw: "ImageDraw", zero: tuple[float, float], size: tuple[int, int], pixels_per_metre: float) -> None:
    """x along the top and y down the left side, so that a spot can be read off for `goto`."""
    from PIL import ImageFont

    font, ink = ImageFont.load_default(13), _colour(TICK)
    metres = next((each for each in _ROUND_LENGTHS if each * pixels_per_metre >= _TICK_SPACING), _ROUND_LENGTHS[-1])
    step = metres * pixels_per_metre

    def ticks(zero: float, end: int) -> list[tuple[int, int]]:
        numbers = range(math.ceil((_TICK_SPACING / 2 - zero) / step), math.ceil((end - _MARGIN - zero) / step))
        return [(number, round(zero + number * step)) for number in numbers]

    for number, x in ticks(zero[0], size[0]):
        draw.line((x, 0, x, 5), ink)
        draw.text((x, 7), f"x {number * metres:g}", ink, font, anchor="mt")
    for number, y in ticks(zero[1], size[1] - _FOOTER):
        draw.line((0, y, 5, y), ink)
        draw.text((8, y), f"y {-number * metres:g}", ink, font, anchor="lm")


def _draw_footer(draw: "ImageDraw", width: int, top: int, pixels_per_metre: float, has_track: bool) -> None:
    from PIL import ImageFont

    font, ink, middle = ImageFont.load_default(15), _colour(WALL), top + _FOOTER // 2
    draw.rectangle((0, top, width, top + _FOOTER), _colour(FLOOR))
    metres = max((each for each in _ROUND_LENGTHS if each * pixels_per_metre <= width / 4), default=_ROUND_LENGTHS[0])
    end = _MARGIN + round(metres * pixels_per_metre)
    draw.line([(_MARGIN, middle - 5), (_MARGIN, middle + 4), (end, middle + 4), (end, middle - 5)], ink, width=2)
    draw.text((end + 10, middle), f"{metres:g} m", ink, font, anchor="lm")
    if has_track:
        for place, (label, colour) in enumerate((("end", END), ("start", START), ("track", TRACK)), start=1):
            x = width - 68 * place
            draw.circle((x, middle), 5, _colour(colour))
            draw.text((x + 11, middle), label, ink, font, anchor="lm")
