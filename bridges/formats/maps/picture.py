"""The map for people: walls, the track, zones and places, doubts, coordinates and a scale bar."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bridges.formats.maps.occupancy import OccupancyMap
from protocol.geometry import Point, compose
from protocol.grid import DRAWN
from protocol.messages import MapNotes

if TYPE_CHECKING:
    from PIL.ImageDraw import ImageDraw

UNKNOWN, FLOOR, WALL, TRACK, START, END, TICK, PEN, AREA, DOUBT = range(10)
_PALETTE = bytes.fromhex("dde3ea ffffff 1d2939 2e90fa 12b76a f04438 667085 7a5af8 0e9384 dc6803")
_TARGET_PIXELS = 1200
_MAX_ZOOM = 8
_MIN_WIDTH = 420
_FOOTER = 48
_MARGIN = 16
_MAX_WIDENING = 500  # cells on each side, since dead reckoning drifts without bound
_TICK_SPACING = 80
_ZONE_OPACITY = 50  # of 255
_LINE_HEIGHT, _LETTER_WIDTH = 19, 7.2  # pixels, of a remark
_MAX_REMARKS, _MAX_REMARK_LETTERS = 20, 600
_ROUND_LENGTHS = [digit * 10.0**power for power in range(-2, 5) for digit in (1, 2, 5)]


class Remark(NamedTuple):
    """A doubt about a map, and its place in the map frame if it has one."""

    text: str
    place: Point | None = None


def map_png(
    grid: OccupancyMap, track: np.ndarray | None = None, notes: MapNotes | None = None, remarks: Sequence[Remark] = ()
) -> bytes:
    """`track` has rows that begin with x, y in the map frame. Remarks are numbered, and written under the map."""
    from PIL import Image, ImageDraw

    points = np.empty((0, 2)) if track is None or not len(track) else np.asarray(track, float)[:, :2]
    has_track = len(points) > 0
    grid = _widened(grid.cropped(), points) if has_track else grid.cropped()
    zoom = min(_MAX_ZOOM, max(1, round(_TARGET_PIXELS / max(grid.cells.shape))))
    colours = grid.free * np.uint8(FLOOR) + grid.occupied * np.uint8(WALL)
    colours[grid.cells == DRAWN] = PEN
    height, width = (zoom * size for size in colours.shape)
    remarks = remarks[:_MAX_REMARKS]
    paragraphs = [_wrapped(remark.text, max(width, _MIN_WIDTH)) for remark in remarks]
    below = _FOOTER + _LINE_HEIGHT * sum(len(lines) + 1 for lines in paragraphs)
    image = Image.new("P", (max(width, _MIN_WIDTH), height + below), UNKNOWN)
    image.putpalette(_PALETTE)
    left = (image.width - width) // 2
    image.paste(Image.frombytes("P", (width, height), colours[::-1].repeat(zoom, 0).repeat(zoom, 1)), (left, 0))

    def to_pixels(places: np.ndarray | Sequence[Point]) -> np.ndarray:
        return grid.to_cells(np.array(places)) * (zoom, -zoom) + (left, height)

    if has_track:
        _draw_track(ImageDraw.Draw(image), to_pixels(points))
    # Text is smoothed only in full colour.
    image = image.convert("RGB")
    draw, scale = ImageDraw.Draw(image, "RGBA"), zoom / grid.resolution
    if abs(grid.origin[2]) < 1e-3:  # otherwise the axes do not run along the edges
        zero = left - grid.origin[0] * scale, height + grid.origin[1] * scale
        _draw_ticks(draw, zero, (image.width, height + _FOOTER), scale)
    if notes:
        _draw_notes(draw, notes, to_pixels)
    for number, remark in enumerate(remarks, start=1):
        if remark.place is not None:
            _draw_number(draw, tuple(to_pixels([remark.place])[0]), number)
    draw.rectangle((0, height, *image.size), _colour(FLOOR))
    _draw_footer(draw, image.width, height, scale, has_track)
    _draw_remarks(draw, paragraphs, height + _FOOTER)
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


def _draw_notes(draw: "ImageDraw", notes: MapNotes, to_pixels: Callable[[Sequence[Point]], np.ndarray]) -> None:
    from PIL import ImageFont

    font = ImageFont.load_default(14)

    def label(x: float, y: float, name: str, ink: tuple[int, ...], anchor: str) -> None:
        draw.text((x, y), " ".join(name.split()), ink, font, anchor, stroke_width=2, stroke_fill=_colour(FLOOR))

    for zone in notes.zones:
        corners, ink = to_pixels(zone.corners), _colour(END if zone.keep_out else AREA)
        draw.polygon(corners.ravel().tolist(), (*ink, _ZONE_OPACITY), ink)
        label(corners[:, 0].mean(), corners[:, 1].mean(), zone.name, ink, "mm")
    for place in (*notes.places, *([notes.dock] if notes.dock else [])):
        (x, y), ink = to_pixels([(place.x, place.y)])[0], _colour(AREA if place is notes.dock else PEN)
        draw.circle((x, y), 5, ink, outline=_colour(FLOOR))
        label(x + 9, y, place.name, ink, "lm")


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text[:_MAX_REMARK_LETTERS], int((width - 4 * _MARGIN) / _LETTER_WIDTH))


def _draw_number(draw: "ImageDraw", centre: tuple[float, ...], number: int) -> None:
    from PIL import ImageFont

    draw.circle(centre, 11, _colour(DOUBT), outline=_colour(FLOOR))
    draw.text((centre[0], centre[1]), str(number), _colour(FLOOR), ImageFont.load_default(14), anchor="mm")


def _draw_remarks(draw: "ImageDraw", paragraphs: list[list[str]], top: int) -> None:
    from PIL import ImageFont

    font, y = ImageFont.load_default(14), top + _LINE_HEIGHT // 2 + 2
    for number, lines in enumerate(paragraphs, start=1):
        _draw_number(draw, (_MARGIN + 10, y), number)
        for line in (*lines, ""):
            draw.text((3 * _MARGIN, y), line, _colour(WALL), font, anchor="lm")
            y += _LINE_HEIGHT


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
    metres = max((each for each in _ROUND_LENGTHS if each * pixels_per_metre <= width / 4), default=_ROUND_LENGTHS[0])
    end = _MARGIN + round(metres * pixels_per_metre)
    draw.line([(_MARGIN, middle - 5), (_MARGIN, middle + 4), (end, middle + 4), (end, middle - 5)], ink, width=2)
    draw.text((end + 10, middle), f"{metres:g} m", ink, font, anchor="lm")
    if has_track:
        for place, (label, colour) in enumerate((("end", END), ("start", START), ("track", TRACK)), start=1):
            x = width - 68 * place
            draw.circle((x, middle), 5, _colour(colour))
            draw.text((x + 11, middle), label, ink, font, anchor="lm")
