"""A Pico, or any other board, that sends only heading on the open link."""

from bridges.imus.heading import HeadingTracker
from bridges.link_driver import LinkDriver
from bridges.open_link import BAUD, Heading, Line
from config.sections.devices import Imu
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
