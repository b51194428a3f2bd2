"""What the names in the map's notes stand for."""

from collections.abc import Sequence
from typing import TypeVar

from procs.nodes.planner.navigation.world_model import WorldModel
from procs.nodes.planner.rooms.naming import automatic_name
from procs.nodes.planner.rooms.segmentation import MAX_ROOMS
from procs.nodes.planner.rooms.tracker import RoomTracker
from protocol import messages as m
from protocol.messages.orders import name_key

DOCK_NAMES = ("dock", "charger")
_MOST_LISTED = 30  # names in one message

Named = TypeVar("Named", m.Place, m.Room, m.Zone)


class NoteKeeper:
    def __init__(self, world: WorldModel, rooms: RoomTracker) -> None:
        self._world, self._rooms = world, rooms

    @property
    def notes(self) -> m.MapNotes:
        return self._world.marks.notes

    @property
    def dock(self) -> m.Place | None:
        return self.notes.dock or next(
            (place for place in self.notes.places if name_key(place.name) in DOCK_NAMES), None
        )

    def place(self, name: str) -> m.Place | None:
        """The place of that name, or else the dock."""
        dock = self.dock
        is_dock = dock is not None and name_key(name) in (name_key(dock.name), *DOCK_NAMES)
        return _named(self.notes.places, name) or (dock if is_dock else None)

    def destination(self, name: str) -> m.Place | None:
        """Where a name leads: to a place, or else to the middle of a room."""
        if place := self.place(name):
            return place
        room = _named(self._rooms.current(), name)
        return m.Place(room.name, *self._rooms.goal_in(room)) if room else None

    def area(self, name: str) -> m.Room | m.Zone | None:
        return _named(self._rooms.current(), name) or _named(self.notes.zones, name)

    def unknown_destination(self, name: str) -> str:
        """Why nothing can be visited by that name; empty if something can."""
        if self.place(name) or self._may_be_room(name):
            return ""
        places = [*self.notes.places, *filter(None, [self.notes.dock])]
        return f"no place is named {name!r}; the places are: {_listed(places)}; the rooms are: {self._room_names()}"

    def unknown_area(self, name: str) -> str:
        """Why nothing can be covered by that name; empty if something can."""
        if self._may_be_room(name):
            return ""
        if zone := _named(self.notes.zones, name):
            return f"{zone.name!r} is a keep-out zone, so it is not covered" if zone.keep_out else ""
        zones = _listed([zone for zone in self.notes.zones if not zone.keep_out])
        return f"no room or zone is named {name!r}; the rooms are: {self._room_names()}; the zones are: {zones}"

    def _may_be_room(self, name: str) -> bool:
        """Until there is a map, any name that a room could turn out to have will do."""
        if self._world.is_ready:
            return _named(self._rooms.current(), name) is not None
        automatic = {name_key(automatic_name(number + 1)) for number in range(MAX_ROOMS)}
        return name_key(name) in automatic or _named(self.notes.rooms.names, name) is not None

    def _room_names(self) -> str:
        return _listed(self._rooms.current() or self.notes.rooms.names)


def _named(things: Sequence[Named], name: str) -> Named | None:
    """The one of exactly that name, or else one that reads the same."""
    alike = [thing for thing in things if name_key(thing.name) == name_key(name)]
    return min(alike, key=lambda thing: thing.name != name, default=None)


def _listed(things: Sequence[m.Place | m.Room | m.Zone]) -> str:
    more = f" and {len(things) - _MOST_LISTED} more" if len(things) > _MOST_LISTED else ""
    return (", ".join(thing.name for thing in things[:_MOST_LISTED]) or "none") + more
