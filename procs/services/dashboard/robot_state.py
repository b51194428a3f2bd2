"""What the dashboard has heard of the robot."""

from procs.runtime.monitor.bus_state import BusState
from procs.runtime.monitor.track import DrivenTrack
from procs.services.dashboard.rasters import EncodedParts
from procs.services.dashboard.tiles import Tiles
from protocol import messages as m
from protocol.config.run import RunSpec


class RobotState(BusState):
    """The bus's state, with its large parts kept in the form that viewers are sent."""

    def __init__(self, spec: RunSpec, track: DrivenTrack) -> None:
        super().__init__(spec, track)
        self.tiles = Tiles()
        self.mirror = self.tiles.mirror
        self.encoded = EncodedParts()

    def apply_grid(self, update: m.GridUpdate) -> None:
        self.tiles.apply(update)
