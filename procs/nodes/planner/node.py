"""The planner node: messages in, one step of the mission on each tick, messages out."""

from collections.abc import Sequence

import msgspec

from bridges.formats.maps import NOTES_FILE, load_notes, notes_json
from config.run import RunSpec
from procs.nodes.planner.active_localisation import ActiveLocalisation
from procs.nodes.planner.exploration.blacklist import Ban
from procs.nodes.planner.mission import Activity, Mission, Task
from procs.nodes.planner.orders import NOTE_EDITS, PlannerOrderHandler
from procs.nodes.planner.world_model import HiddenObstacle, WorldModel
from protocol import codec
from protocol import messages as m
from protocol.clock import MILLISECOND, SECOND
from protocol.geometry import Point
from protocol.messages.system import Facts
from protocol.node import Checkpoint, Node, Notice, Output, Outputs, WriteFile
from protocol.order_table import AnswerCache

CHECKPOINT_VERSION = 1
_ASTRAY_LIMIT = 180.0  # seconds lost or not localised, after which a task fails
_MAX_LISTED = 200


class PlannerCheckpoint(msgspec.Struct, frozen=True):
    """What outlives a restart."""

    version: int
    task: Task
    explored: bool
    paused: bool
    home: Point | None
    notes: m.MapNotes
    bans: tuple[Ban, ...]
    obstructions: tuple[HiddenObstacle, ...]
    answers: tuple[m.OrderStatus, ...]
    unreachable: tuple[Point, ...]
    clock: float = 0.0


class PlannerNode(Node):
    subscribes = (
        m.Pose2D,
        m.SyncedScan,
        m.MapCorrection,
        m.GridUpdate,
        m.MotorStatus,
        m.Obstruction,
        m.Battery,
        m.Order,
    )
    tick_ns = 100 * MILLISECOND

    def __init__(self, spec: RunSpec) -> None:
        super().__init__()
        self.situation = WorldModel(spec.settings)
        self.mission = Mission(self.situation, spec.mission == "explore", self.counts)
        self._desk = PlannerOrderHandler(self.mission, self.situation)
        self._in_saved_map = self.situation.in_saved_map = spec.saved_map is not None
        if spec.saved_map:
            self._desk.annotate(load_notes(spec.saved_map))
        self._lookout: ActiveLocalisation | None = None
        self._astray_since: float | None = None
        self._asked_ns = self._reported_ns = -SECOND
        self._memory: PlannerCheckpoint | None = None
        self._goal: m.MissionGoal | None = None
        self._notes: m.MapNotes | None = None
        self._status = m.MissionStatus(m.MissionState.IDLE)

    def restore(self, checkpoint: bytes | None, journal: Sequence[bytes]) -> None:
        try:
            memory = codec.unpack(checkpoint or b"", PlannerCheckpoint)
        except codec.DecodeError:
            memory = None
        if memory is None or memory.version != CHECKPOINT_VERSION:
            self.counts["unreadable_checkpoints"] += checkpoint is not None
            return
        mission, desk = self.mission, self._desk
        mission.task, mission.explored, mission.home = memory.task, memory.explored, memory.home
        mission.blacklist.bans, mission.unreachable = memory.bans, memory.unreachable
        desk.paused, desk.answers = memory.paused, AnswerCache(memory.answers)
        desk.annotate(memory.notes)
        self.situation.clock = memory.clock
        self.situation.remember(memory.obstructions)

    def start(self, now_ns: int) -> Outputs:
        self.situation.pilot.start(now_ns)
        return self._publish(now_ns, None)

    def on_message(self, message: m.Message, now_ns: int) -> Outputs:
        situation = self.situation
        match message:
            case m.Pose2D():
                situation.odom, situation.has_pose = message, True
            case m.SyncedScan():
                situation.scan = message
            case m.MotorStatus():
                situation.pilot.motor = message
            case m.MapCorrection():
                situation.pilot.map_from_odom, situation.localised = message.map_from_odom, message.localised
            case m.GridUpdate():
                situation.terrain.apply(message)
                situation.changes += 1
            case m.Obstruction() if situation.localised:
                self.counts["obstructions"] += 1
                situation.add_obstruction(message)
            case m.Battery():
                return self._desk.on_battery(message)
            case m.Order():
                answers = self._desk.take(message)
                # Every copy of an edit writes the file, so that no answer says "saved" after a write that failed.
                edits = isinstance(message.command, NOTE_EDITS) and answers[-1].state is m.OrderState.DONE
                return [*self._remember(write_notes=edits), *answers]
        return ()

    def on_tick(self, now_ns: int) -> Outputs:
        situation, motor = self.situation, self.situation.pilot.motor
        held = self._desk.paused or motor.stopped or motor.manual
        situation.advance(0.0 if held else self.tick_ns / SECOND)
        if self.mission.home is None and situation.is_ready:
            self.mission.home = self._start_point()
        return self._publish(now_ns, self._steer(held))

    def stop(self, now_ns: int) -> Outputs:
        self.situation.pilot.halt("shutting down")
        return self.situation.pilot.due(now_ns)

    def facts(self) -> Facts:
        return {
            "mission": self._status.state.value,
            "mapped_m2": self._status.mapped_m2,
            "frontiers": len(self.mission.frontiers),
            "unreachable_frontiers": len(self.mission.unreachable),
        }

    def _start_point(self) -> Point:
        """A new map begins at the start. In a saved one that is odom's origin, unless that frame has broken."""
        if not self._in_saved_map:
            return 0.0, 0.0
        self.situation.settle()
        x, y, _ = self.situation.pilot.map_from_odom
        return (x, y) if self.situation.router.standing_room((x, y)) else self.situation.position

    def _steer(self, held: bool) -> m.MissionState | None:
        """Returns the state to show when it is not the mission's own."""
        situation, mission = self.situation, self.mission
        resting = mission.task.activity is Activity.REST
        if self._desk.paused and not resting:
            mission.hold("paused")
            return m.MissionState.PAUSED
        if situation.has_pose and situation.odom.state is m.Tracking.LOST:
            self._go_astray("the robot has lost track of its position")
            return None
        if situation.localised is False or (self._in_saved_map and not situation.localised):
            self._look_round(resting or held or not situation.has_pose)
            return None if resting and mission.task.outcome is not m.MissionState.IDLE else m.MissionState.LOCALISING
        if self._lookout:
            mission.hold("localised")
        self._astray_since = self._lookout = None
        if mission.home is None or not situation.is_ready:
            mission.hold("waiting for the map")
        elif not held:
            mission.step(mission.home)
        return None

    def _look_round(self, stand_still: bool) -> None:
        if stand_still or self._lookout is None:
            self.mission.hold("finding itself in the map")
        if not stand_still:
            self._lookout = self._lookout or ActiveLocalisation(self.situation)
            self._lookout.step()
            self._go_astray("the robot could not find itself in the map; is it the right one?", halt=False)

    def _go_astray(self, reason: str, halt: bool = True) -> None:
        if halt:
            self.mission.hold(reason)
        if self._astray_since is None or self.mission.task.activity is Activity.REST:
            self._astray_since = self.situation.clock
        if self.situation.clock - self._astray_since > _ASTRAY_LIMIT:
            self.mission.fail(reason)

    def _publish(self, now_ns: int, state: m.MissionState | None) -> list[Output]:
        answers = self._desk.collect()
        outputs = [*self._remember(), *answers, *self.situation.pilot.due(now_ns)]
        if not self.situation.terrain.in_step and now_ns - self._asked_ns >= SECOND:
            self._asked_ns = now_ns
            outputs.append(m.GridRequest())
        if (journey := self.mission.journey) and journey.goal is not self._goal:
            self._goal = journey.goal
            outputs.append(journey.goal)
        state, detail = state or self.mission.state, self._detail()
        if (state, detail) != (self._status.state, self._status.detail) or now_ns - self._reported_ns >= SECOND:
            if state is not self._status.state:
                outputs.append(Notice(f"{state.value}: {detail}"))
            mission, area = self.mission, round(self.situation.terrain.floor_m2, 2)
            listed = mission.frontiers[:_MAX_LISTED], mission.unreachable[:_MAX_LISTED]
            self._status, self._reported_ns = m.MissionStatus(state, detail, area, mission.home, *listed), now_ns
            outputs.append(self._status)
        return outputs

    def _detail(self) -> str:
        task, path = self.mission.task, self.situation.pilot.path
        if task.activity is Activity.REST and task.outcome is not m.MissionState.IDLE:
            return task.detail
        if not path.waypoints:
            return path.reason
        if self._lookout:
            return "looking round to find itself in the map"
        if task.activity is Activity.EXPLORE:
            return "driving to a frontier"
        return "driving to the goal" if task.goal else f"driving home: {task.detail}"

    def _remember(self, write_notes: bool = False) -> list[Output]:
        """The notes and the checkpoint, whenever they have changed."""
        mission, desk = self.mission, self._desk
        outputs: list[Output] = []
        memory = PlannerCheckpoint(
            CHECKPOINT_VERSION,
            mission.task,
            mission.explored,
            desk.paused,
            mission.home,
            desk.notes,
            mission.blacklist.bans,
            self.situation.obstructions,
            tuple(desk.answers),
            mission.unreachable if mission.explored else (),
        )
        if memory != self._memory:
            self._memory = memory
            outputs.append(Checkpoint(codec.pack(msgspec.structs.replace(memory, clock=self.situation.clock))))
        if write_notes or (desk.notes is not self._notes and desk.notes != (self._notes or m.MapNotes())):
            outputs.append(WriteFile(NOTES_FILE, notes_json(desk.notes)))
        if desk.notes is not self._notes:
            self._notes = desk.notes
            outputs.append(desk.notes)
        return outputs


def build(spec: RunSpec) -> PlannerNode:
    return PlannerNode(spec)
