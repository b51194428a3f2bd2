"""A Pico, or any other board, that sends only heading on the open link."""

from bridges.devices.imus.heading import HeadingTracker
from bridges.devices.open_link.codec import BAUD, Heading, Line
from bridges.devices.open_link.driver import LinkDriver
from protocol.config.sections.devices import Imu
from protocol.config.settings import Settings
from protocol.node import Outputs
from protocol.ports import Port


class PicoDriver(LinkDriver):
    title = "heading board"
    essential = False

    def __init__(self, imu: Imu) -> None:
        super().__init__(Port("imu", imu.port, imu.baud or BAUD))
        self._tracker = HeadingTracker(imu)

    def on_line(self, line: Line, now_ns: int) -> Outputs:
        if not isinstance(line, Heading):
            return ()
        restart = self.lost(now_ns) if self.clock.restarted(line.board_ms) else ()
        return *restart, *self._tracker.update(line.angle, self.clock.stamp(line.board_ms, now_ns))

    def lost(self, now_ns: int) -> Outputs:
        return self._tracker.lose(now_ns)


def build_driver(settings: Settings) -> PicoDriver:
    return PicoDriver(settings.imu)
