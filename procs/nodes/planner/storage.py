"""What the planner stores: its checkpoint for a restart within the run, and its files for later runs."""

from pathlib import Path

import msgspec
import numpy as np

from bridges.formats.maps import NOTES_FILE, load_notes, notes_json
from bridges.formats.site.cover_progress import PROGRESS_FILE, CoverProgress, load_progress, progress_bytes
from bridges.formats.site.room_anchors import ANCHORS_FILE, Anchor, anchors_json, load_anchors
from procs.nodes.planner.costmap.hidden_obstacles import HiddenObstacle
from procs.nodes.planner.exploration.ledger import Attempt
from procs.nodes.planner.jobs.job import JobContext
from procs.nodes.planner.jobs.task import Task
from procs.nodes.planner.mission import Mission
from procs.nodes.planner.orders import PlannerOrderHandler
from protocol import codec
from protocol import messages as m
from protocol.config.run import RunSpec
from protocol.geometry import Point
from protocol.node import Checkpoint, Notice, Output, WriteFile

CHECKPOINT_VERSION = 1


class PlannerCheckpoint(msgspec.Struct, frozen=True):
    """What outlives a restart. `home` is where the run began."""

    version: int
    task: Task
    explored: bool
    paused: bool
    home: Point | None
    notes: m.MapNotes
    bans: tuple[Attempt, ...]
    obstructions: tuple[HiddenObstacle, ...]  # only in those of earlier releases, which had no marks
    answers: tuple[m.OrderStatus, ...]
    unreachable: tuple[Point, ...]
    clock: float = 0.0
    anchors: tuple[Anchor, ...] = ()
    cover: CoverProgress | None = None


class PlannerStorage:
    def __init__(self, context: JobContext, mission: Mission, orders: PlannerOrderHandler) -> None:
        self._context, self._mission, self._orders = context, mission, orders
        self._checkpoint: PlannerCheckpoint | None = None
        self._notes: m.MapNotes | None = None
        self._notes_text = notes_json(m.MapNotes())
        self._anchors: tuple[Anchor, ...] = ()
        self._cover: CoverProgress | None = None

    def load(self, spec: RunSpec) -> None:
        """Reads what an earlier run left with the map."""
        context = self._context
        if (source := spec.saved_notes or spec.saved_map) is None:
            return
        context.world.marks.adopt(load_notes(source))
        if spec.saved_map:
            context.rooms.restore(load_anchors(Path(source)) or load_anchors(Path(spec.saved_map)))
        try:
            self._cover = load_progress(Path(spec.saved_notes)) if spec.saved_notes else None
        except ValueError as error:
            context.outputs.append(
                Notice(f"{PROGRESS_FILE} is unreadable ({error}): cover starts afresh", warning=True)
            )
        context.keep_cover(self._cover if spec.saved_map else None)

    def restore(self, data: bytes) -> bool:
        """False if the checkpoint cannot be read."""
        try:
            saved = codec.unpack(data, PlannerCheckpoint)
        except codec.DecodeError:
            return False
        if saved.version != CHECKPOINT_VERSION:
            return False
        context = self._context
        context.world.advance(saved.clock)
        context.world.marks.adopt(saved.notes)
        for cause in ("jolt", "stuck"):
            points = np.array([it[:2] for it in saved.obstructions if it.cause == cause])
            context.world.marks.add(cause, points, saved.clock)
        context.set_start(saved.home)
        context.show_exploring(saved.explored, saved.unreachable)
        context.ledger.restore(saved.bans)
        context.rooms.restore(saved.anchors)
        context.keep_cover(saved.cover)
        self._orders.restore(saved.answers)
        self._mission.begin(msgspec.structs.replace(saved.task, paused=saved.paused))
        return True

    def changes(self, write_notes: bool = False) -> list[Output]:
        """The checkpoint and each file, if they have changed. Changed notes are published too."""
        context = self._context
        outputs: list[Output] = []
        if (checkpoint := self._snapshot()) != self._checkpoint:
            self._checkpoint = checkpoint
            outputs.append(Checkpoint(codec.pack(msgspec.structs.replace(checkpoint, clock=context.world.clock))))
        notes = context.notes.notes
        text = self._notes_text if notes == self._notes else notes_json(notes)
        if write_notes or text != self._notes_text:
            self._notes_text = text
            outputs.append(WriteFile(NOTES_FILE, text))
        if notes != self._notes:
            self._notes = notes
            outputs.append(notes)
        if context.rooms.anchors != self._anchors:
            self._anchors = context.rooms.anchors
            outputs.append(WriteFile(ANCHORS_FILE, anchors_json(self._anchors)))
        if context.cover != self._cover:
            self._cover = context.cover
            outputs.append(WriteFile(PROGRESS_FILE, progress_bytes(self._cover)))
        return outputs

    def _snapshot(self) -> PlannerCheckpoint:
        context = self._context
        return PlannerCheckpoint(
            CHECKPOINT_VERSION,
            self._mission.task,
            context.explored,
            self._mission.paused,
            context.start,
            context.notes.notes,
            context.ledger.bans,
            (),
            tuple(self._orders.answers),
            context.openings,
            anchors=context.rooms.anchors,
            cover=context.cover,
        )
