"""What the grid is drawn from: scans and people's edits, oldest first, so that the newest has the last word."""

from collections import deque
from collections.abc import Hashable, Iterable, Iterator

from procs.nodes.mapper.journal import GridScan, ImageEdit, Keyframe, StrokeAdded, StrokeRemoved
from protocol.messages import Stroke

MAX_STILLS = 32  # scans taken at rest; by the time that they are dropped, newer views show the same

DrawingItem = Keyframe | GridScan | StrokeAdded | ImageEdit


class Drawing:
    """Each item has a slot, and replaces what was in it. So its size depends on the floor and not on time."""

    def __init__(self) -> None:
        self.strokes: dict[str, Stroke] = {}
        self._items: dict[Hashable, DrawingItem] = {}
        self._stills: deque[Hashable] = deque()
        self._inherited: set[Hashable] = set()

    def __iter__(self) -> Iterator[DrawingItem]:
        return iter(self._items.values())

    def put(self, item: DrawingItem, slot: Hashable = None) -> None:
        """Without a `slot`, it takes that of its kind."""
        slot = slot or slot_of(item)
        self._items.pop(slot, None)
        self._items[slot] = item
        self._inherited.discard(slot)
        if isinstance(item, StrokeAdded):
            self.strokes[item.stroke.id] = item.stroke
        elif isinstance(item, GridScan) and item.still:
            if slot in self._stills:
                self._stills.remove(slot)
            self._stills.append(slot)
            if len(self._stills) > MAX_STILLS:
                del self._items[self._stills.popleft()]

    def mark_as_inherited(self) -> None:
        self._inherited = set(self._items)

    def of_this_run(self) -> list[DrawingItem]:
        return [item for slot, item in self._items.items() if slot not in self._inherited]

    def has(self, slot: Hashable) -> bool:
        return slot in self._items

    def remove(self, record: StrokeRemoved) -> None:
        self._items.pop(("stroke", record.id), None)
        self.strokes.pop(record.id, None)

    def changes_for(self, strokes: Iterable[Stroke]) -> list[StrokeAdded | StrokeRemoved]:
        """The records that leave it with just these strokes."""
        wanted = {stroke.id: stroke for stroke in strokes}
        removed = [StrokeRemoved(name) for name, stroke in self.strokes.items() if wanted.get(name) != stroke]
        return [*removed, *(StrokeAdded(each) for name, each in wanted.items() if self.strokes.get(name) != each)]


def slot_of(item: DrawingItem) -> Hashable:
    match item:
        case Keyframe():
            return "keyframe", item.index
        case GridScan():
            return "view", item.keyframe, item.still, item.stage
        case StrokeAdded():
            return "stroke", item.stroke.id
    return "edit", item.walls.tobytes(), item.floor.tobytes()
