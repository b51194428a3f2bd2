"""`site`: shows what a site holds, and goes back to an earlier state of its map."""

import argparse
from pathlib import Path

from bridges.formats.site.site import SITE_FILE, Site
from procs.cli.display import printable
from protocol.config.sections.site import SiteLimits
from protocol.errors import InputError, TandemError

_PREVIOUS = 0


def add_site(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="what `--site` was given")
    parser.add_argument(
        "--back", nargs="?", type=int, const=_PREVIOUS, metavar="N", help="return to state N, or to the one before"
    )


def run_site(args: argparse.Namespace) -> int:
    site = Site(args.folder)
    if not (site.folder / SITE_FILE).is_file() and not site.states.all():
        raise InputError(f"{args.folder} is not a site; `up --site DIR` makes one")
    site.record()
    if args.back is not None:
        with site.locked():
            _go_back(site, args.back)
    print("\n".join(map(printable, _describe(site))))
    return 0


def _go_back(site: Site, number: int) -> None:
    states, current = site.states.all(), site.states.current()
    earlier = [state for state in states if current and state.number < current.number]
    chosen = earlier[-1:] if number == _PREVIOUS else [state for state in states if state.number == number]
    if not chosen:
        raise InputError(
            f"--back: no such state; there are {', '.join(str(state.number) for state in states) or 'none'}"
        )
    if not chosen[0].is_intact():
        raise TandemError(f"state {chosen[0].number} is damaged; choose another with --back N")
    try:
        site.go_back(chosen[0], max(len(states) + 1, SiteLimits().kept_states))
    except OSError as error:
        raise TandemError(f"cannot write {site.folder}: {error.strerror}") from None


def _describe(site: Site) -> list[str]:
    notes, current = site.notes(), site.states.current()
    lines = [
        f"Zones: {', '.join(zone.name for zone in notes.zones) or 'none'}",
        f"Places: {', '.join(place.name for place in notes.places) or 'none'}",
        f"Dock: {f'x {notes.dock.x:z.2f} m, y {notes.dock.y:z.2f} m' if notes.dock else 'none'}",
        "States of the map:" if current else "There is no map yet.",
    ]
    for state in site.states.all():
        manifest = state.manifest()
        story = f"{manifest.saved_at}, from {manifest.origin}" if manifest and state.is_intact() else "damaged"
        lines.append(f"  {state.number:>3}  {story}{' (current)' * (state == current)}")
    return lines
