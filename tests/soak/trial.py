"""Lives one life, and makes a failure easy to work on: the fewest events that cause it, their story, and a picture."""

import copy
import random
import shutil
import traceback
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from protocol import messages as m
from protocol.config.loader import load_settings
from tests.soak.day import Day
from tests.soak.home import Home
from tests.soak.promises import Broken

MOST_RERUNS = 24
PIXELS_PER_CELL = 4
# By material: free, low, solid, black, glossy, drop, overhang.
COLOURS = np.uint8([(255,) * 3, (240, 160, 40), (70,) * 3, (0,) * 3, (90, 200, 230), (150, 90, 200), (240, 160, 40)])


class Failure(NamedTuple):
    promise: str
    detail: str
    day: int
    events: tuple
    story: list[str]
    picture: Image.Image


def live(life, reruns=0):
    """The counts of all its days, and the first failure, if any. That is shrunk by running its day `reruns` times."""
    counts = Counter()
    home = Home(life, load_settings(life.robot[0], life.robot[1:]), random.Random(f"home {life.seed}"))
    with TemporaryDirectory() as scratch:
        site, morning_site = Path(scratch, "site"), Path(scratch, "morning")
        site.mkdir()
        for number, events in enumerate([None, *life.days]):
            morning = copy.deepcopy(home)
            _copy(site, morning_site)
            day, failure = try_day(life, number, home, site, events)
            counts += day.counts
            if failure:

                def again(fewer, number=number, morning=morning):
                    _copy(morning_site, site)
                    return try_day(life, number, copy.deepcopy(morning), site, fewer)[1]

                return counts, shrink(failure, again, reruns)
    return counts, None


def shrink(failure, again, reruns):
    """Leaves out ever smaller runs of events, for as long as the same promise is broken without them."""
    size = (len(failure.events) + 1) // 2
    while size and reruns:
        first = 0
        while first < len(failure.events) and reruns:
            found, reruns = again(failure.events[:first] + failure.events[first + size :]), reruns - 1
            if found and found.promise == failure.promise:
                failure = found
            else:
                first += size
        size = min(size // 2, len(failure.events))
    return failure


def try_day(life, number, home, site, events):
    day = Day(life, number, home, site)
    try:
        day.move_in() if events is None else day.live(events)
    except Broken as broken:
        promise, detail = broken.promise, broken.detail
    except Exception:
        promise, detail = "no node raises", traceback.format_exc(-4)
    else:
        return day, None
    begun = tuple(event for event in events or () if event.at_s <= day.clock)
    return day, Failure(promise, detail, number, begun, day.told, _picture(day))


def _copy(source, target):
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(source, target)


def _picture(day):
    """The true home as it was last, with the day's track in blue, the barriers in red and the marks in green."""
    home, world = day.home, day.scene
    image = Image.fromarray(COLOURS[world.cells][::-1].repeat(PIXELS_PER_CELL, 0).repeat(PIXELS_PER_CELL, 1))
    draw, scale = ImageDraw.Draw(image), PIXELS_PER_CELL / world.resolution

    def pixels(points):
        return [((x - world.origin[0]) * scale, image.height - (y - world.origin[1]) * scale) for x, y in points]

    notes = day.last_notes or m.MapNotes()
    for line in (
        *(it.corners + it.corners[:1] for it in notes.zones if it.keep_out),
        *(it.points for it in notes.strokes),
    ):
        draw.line(pixels(map(home.in_world, line)), "red", 3)
    for x, y in pixels(home.in_world(point) for mark in notes.marks for point in mark.points):
        draw.circle((x, y), 3, "green")
    for name, (x, y) in zip(home.places, pixels(home.places.values()), strict=True):
        draw.text((x, y), name, "black", anchor="mm")
    draw.line(pixels(day.track), "blue")
    draw.circle(pixels([home.pose[:2]])[0], home.footprint.outer_radius * scale, outline="blue", width=3)
    return image
