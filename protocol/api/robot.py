"""The calls of the Python API, which are the same on a running robot and in a simulation."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Self, SupportsFloat, TypeVar

import msgspec

from protocol import messages as m
from protocol.api import failures
from protocol.api.connection import Connection
from protocol.api.job import Job, wait_until
from protocol.api.values import ExplainedMark, Map, MapPose, NamedPose, explained_marks
from protocol.errors import InputError, TandemError
from protocol.geometry import compose, wrap
from protocol.marks import marks_in
from protocol.messages.orders import name_key
from protocol.note_edits import edited

PATIENCE_S = 20.0  # for news that a healthy robot sends at once; it covers a lidar's start
LOCALISE_PATIENCE_S = 60.0
ECHO_PATIENCE_S = 2.0  # for news that comes every second, if at all
VELOCITY_PERIOD_S = 0.05  # the motor's own cycle

T = TypeVar("T")
_NOTHING = m.MapNotes()


class RobotApi:
    """Lengths are metres, angles radians, and positions are in the map frame.

    A call that moves the robot waits for the outcome and raises an `OrderFailed` if that is a failure. With
    `wait=False` it returns at once. Either way it returns a `Job`.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the connection, or the simulation. A running robot goes on."""
        self._connection.close()

    # What the robot knows

    def pose(self) -> MapPose:
        """Waits up to a minute for a robot that is still looking for its place in the map."""
        self._connection.step()
        pose, latest = self._await(m.Pose2D), self._connection.latest
        if not self._wait(lambda: getattr(latest.get(m.MapCorrection), "localised", False), LOCALISE_PATIENCE_S):
            raise failures.NotLocalised("the robot does not know where it is in the map")
        pose = latest.get(m.Pose2D, pose)
        return MapPose(*compose(latest[m.MapCorrection].map_from_odom, pose.transform))

    def map(self) -> Map:
        started = self.now()
        while (grid := self._connection.grid()) is None:
            if self.now() - started > PATIENCE_S:
                raise TandemError("the robot has sent no map; see `tandemnav status`")
        return Map.of(grid)

    def scan(self) -> m.LidarScan:
        """Waits for the next scan. It has `angles` and `ranges` from the robot's front, and `points()`."""
        latest = self._connection.latest
        before = latest.get(m.LidarScan)
        if not getattr(latest.get(m.LidarDemand), "wanted", True):
            self._connection.request_velocity(m.VelocityRequest())  # wakes a resting lidar
        if not self._wait(lambda: latest.get(m.LidarScan) is not before, PATIENCE_S):
            raise TandemError("the robot has sent no scan; see `tandemnav status`")
        scan: m.LidarScan = latest[m.LidarScan]
        return scan

    def battery(self) -> m.Battery | None:
        """`volts` and `low`; none if the base does not measure its battery."""
        self._connection.step()
        self._wait(lambda: m.Battery in self._connection.latest, ECHO_PATIENCE_S)
        return self._connection.latest.get(m.Battery)

    def mission(self) -> m.MissionStatus:
        """What the robot is doing: `state`, and `detail` in words."""
        self._connection.step()
        return self._await(m.MissionStatus)

    def notes(self) -> m.MapNotes:
        """The zones, places and dock as they are stored."""
        return self._await(m.MapNotes)

    def places(self) -> dict[str, NamedPose]:
        return {place.name: NamedPose(place.x, place.y, place.theta) for place in self.notes().places}

    def rooms(self) -> dict[str, NamedPose]:
        """A point of open floor in each room that has been found so far."""
        self._wait(lambda: m.RoomMap in self._connection.latest, ECHO_PATIENCE_S)
        rooms = getattr(self._connection.latest.get(m.RoomMap), "rooms", ())
        return {room.name: NamedPose(room.x, room.y) for room in rooms}

    def marks(self) -> list[ExplainedMark]:
        """The drops, bumps and panes that it keeps away from, each with `id`, `cause`, `why`, `guess` and `points`."""
        return explained_marks(self.notes())

    def now(self) -> float:
        """Robot time in seconds, from an arbitrary start."""
        return self._connection.now()

    def sleep(self, seconds: float) -> None:
        """Use it in place of `time.sleep`, during which a simulation would stand still."""
        self._wait(lambda: False, _number("seconds", seconds))

    # Places

    def set_place(self, name: str, pose: Iterable[SupportsFloat] | None = None) -> NamedPose:
        """Names a position, `(x, y)` or `(x, y, theta)`; by default the robot's own."""
        at = self._pose_or_here(pose)
        self._edit(add=m.MapNotes(places=(m.Place(name, *at),)))
        return at

    def remove_place(self, name: str) -> None:
        if not (places := _named(self.notes().places, name)):
            raise failures.UnknownPlace(f"no place is named {name!r}")
        self._edit(remove=m.MapNotes(places=places))

    def set_zone(self, name: str, corners: Iterable[Iterable[SupportsFloat]] | None, keep_out: bool = True) -> None:
        """Makes a zone of a polygon or, with `None`, removes it. Without `keep_out` it is an area for `cover`."""
        if corners is None:
            self._edit(remove=m.MapNotes(zones=_named(self.notes().zones, name)))
        else:
            self._edit(add=m.MapNotes(zones=(m.Zone(name, _points(corners), keep_out),)))

    def set_dock(self, pose: Iterable[SupportsFloat] | None = None) -> NamedPose:
        """Fixes home to a pose; by default the robot's own."""
        at = self._pose_or_here(pose)
        self._edit(add=m.MapNotes(dock=m.Place("dock", *at)))
        return at

    def clear_dock(self) -> None:
        self._edit(remove=m.MapNotes(dock=m.Place("dock", 0.0, 0.0)))

    def remove_mark(self, id: str) -> None:
        """The robot may then drive there again."""
        if not (marks := tuple(mark for mark in marks_in(self.notes()) if mark.id == id)):
            raise InputError(f"no mark has the id {id!r:.70}")
        self._edit(remove=m.MapNotes(marks=marks))

    # Motion

    def goto(
        self,
        x: SupportsFloat | str | Iterable[SupportsFloat],
        y: SupportsFloat | None = None,
        theta: SupportsFloat | None = None,
        *,
        wait: bool = True,
    ) -> Job:
        """`goto(x, y)`, `goto(x, y, theta)`, `goto(pose)`, or `goto("kitchen")` for a place or a room."""
        if isinstance(x, str) and y is None:
            return self._order(m.Visit(str(x)), wait)
        return self._order(m.Goto(*_pose(x if y is None else (x, y, theta))), wait)

    def move(self, distance: SupportsFloat, *, wait: bool = True) -> Job:
        """Straight ahead; negative is backward."""
        return self._order(m.Move(_number("distance", distance)), wait)

    def turn(self, angle: SupportsFloat, *, wait: bool = True) -> Job:
        """On the spot, in radians; positive is to the left."""
        return self._order(m.Turn(_number("angle", angle)), wait)

    def set_velocity(self, forward: SupportsFloat = 0.0, turn: SupportsFloat = 0.0, left: SupportsFloat = 0.0) -> None:
        """In m/s and rad/s, for the next 0.3 s, so call it in a loop. The safety gate may slow or refuse it."""
        request = m.VelocityRequest(_number("forward", forward), _number("left", left), _number("turn", turn))
        if self._await(m.MotorStatus).stopped and request != m.VelocityRequest():
            raise failures.Stopped("the robot is stopped; resume() releases it")
        self._connection.request_velocity(request)
        self.sleep(VELOCITY_PERIOD_S)

    def follow(
        self, points: Iterable[Iterable[SupportsFloat]], theta: SupportsFloat | None = None, *, wait: bool = True
    ) -> Job:
        """Along your own path, given as rows of x and y."""
        return self._order(m.Follow(_points(points), None if theta is None else wrap(_number("theta", theta))), wait)

    def explore(self, *, wait: bool = True) -> Job:
        """Maps all that it can reach, and comes home."""
        return self._order(m.Explore(wait=True), wait)

    def patrol(self, *places: str | Iterable[str], rounds: int = 1, dwell: float = 2.0, wait: bool = True) -> Job:
        """Visits places or rooms in turn, and stays `dwell` seconds at each. With `rounds=0` it never ends."""
        return self._order(m.Patrol(_names(places), int(rounds), _number("dwell", dwell)), wait)

    def cover(self, *areas: str | Iterable[str], wait: bool = True) -> Job:
        """Drives over all the floor of these rooms or zones or, with none, everywhere."""
        return self._order(m.Cover(_names(areas)), wait)

    def home(self, *, wait: bool = True) -> Job:
        return self._order(m.Home(), wait)

    def stop(self) -> None:
        """Stops the wheels until `resume`. Warns if the disk refuses to keep that for the next start."""
        if (detail := self._order(m.Stop()).wait().detail) != "stopped":
            warnings.warn(detail, RuntimeWarning, stacklevel=2)

    def pause(self) -> None:
        """Holds the present job until `unpause` or `resume`."""
        self._order(m.Pause())

    def unpause(self) -> None:
        """Ends a pause. A stop stays as it is."""
        self._go_on(m.Unpause())

    def resume(self) -> None:
        """Releases every stop, and ends a pause."""
        self._go_on(m.Resume())

    def save(self) -> None:
        """Returns once the map is on the disk."""
        self._order(m.Save())

    def _order(self, command: m.Command, wait: bool = True) -> Job:
        job = Job(self._connection, _checked(command))
        if wait:
            job.wait()
        return job

    def _edit(self, add: m.MapNotes = _NOTHING, remove: m.MapNotes = _NOTHING) -> None:
        command = _checked(m.EditNotes(add, remove))
        edited(self._connection.latest.get(m.MapNotes, _NOTHING), command)  # one item too many is an `InputError`
        self._order(command)

    def _go_on(self, command: m.Command) -> None:
        """The planner tells of the pause's end at its next tick. Until then a wait would take the job for held."""
        self._order(command)
        self._wait(lambda: self._await(m.MissionStatus).state is not m.MissionState.PAUSED, ECHO_PATIENCE_S)

    def _pose_or_here(self, pose: Iterable[SupportsFloat] | None) -> NamedPose:
        return _pose(self.pose() if pose is None else pose)

    def _wait(self, condition: Callable[[], object], timeout: float) -> bool:
        return wait_until(self._connection, condition, timeout)

    def _await(self, kind: type[T]) -> T:
        if not self._wait(lambda: kind in self._connection.latest, PATIENCE_S):
            raise TandemError(f"the robot has sent no {kind.__name__}; see `tandemnav status`")
        message: T = self._connection.latest[kind]
        return message


def _checked(command: m.Command) -> m.AnyCommand:
    try:
        checked: m.AnyCommand = msgspec.convert(msgspec.to_builtins(command), m.AnyCommand)
    except (msgspec.ValidationError, TypeError) as error:
        raise InputError(f"{type(command).__name__}: {str(error).replace('`', '').replace('$.', '')}") from None
    return checked


def _named(items: Iterable[Any], name: str) -> tuple[Any, ...]:
    return tuple(item for item in items if name_key(item.name) == name_key(name))


def _number(name: str, value: Any) -> float:
    try:
        if not isinstance(value, str) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a finite number, and is {value!r:.40}")


def _pose(values: Any) -> NamedPose:
    parts = list(values) if isinstance(values, Iterable) else []
    if len(parts) not in (2, 3):
        raise InputError(f"a position is x and y, and perhaps theta; this is {values!r:.60}")
    theta = None if parts[2:] in ([], [None]) else wrap(_number("theta", parts[2]))
    return NamedPose(_number("x", parts[0]), _number("y", parts[1]), theta)


def _points(rows: Iterable[Iterable[SupportsFloat]]) -> tuple[tuple[float, float], ...]:
    return tuple(_pose(row)[:2] for row in rows)


def _names(groups: Iterable[str | Iterable[str]]) -> tuple[str, ...]:
    return tuple(str(name) for group in groups for name in ([group] if isinstance(group, str) else group))
