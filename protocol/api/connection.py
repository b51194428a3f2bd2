"""What the Python API needs of a robot, whether that runs live or in lockstep."""

from collections.abc import Callable
from typing import Any, Protocol

from protocol import messages as m

WATCHED = (
    m.LidarDemand,
    m.Pose2D,
    m.MapCorrection,
    m.LidarScan,
    m.Battery,
    m.MapNotes,
    m.RoomMap,
    m.MissionStatus,
    m.MotorStatus,
)


class Connection(Protocol):
    latest: dict[type, Any]  # the newest message of each type in `WATCHED`
    has_other_users: bool  # whether anybody else could give orders, such as `resume`

    def give(self, command: m.AnyCommand) -> Callable[[], m.OrderStatus | None]:
        """Gives an order. The function returns its latest answer."""

    def request_velocity(self, request: m.VelocityRequest) -> None: ...

    def grid(self) -> m.GridUpdate | None:
        """The complete grid, or none if the mapper has not answered within a moment."""

    def now(self) -> float:
        """Robot time, in seconds."""

    def step(self) -> None:
        """Lets a few hundredths of a second pass. Raises `TandemError` if the robot has gone."""

    def close(self) -> None: ...
