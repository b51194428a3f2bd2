"""A simulated robot with its emulated devices: everything that stands behind the ports."""

from bridges.formats.maps import tum_lines
from bridges.sim.emulators import build_emulators
from bridges.sim.robot import SimulatedRobot
from bridges.sim.walkers import Walker
from bridges.sim.worlds import choose_start, load_world, random_start
from protocol.clock import MILLISECOND, SECOND
from protocol.config.run import SimSpec
from protocol.config.settings import Settings
from protocol.footprint import Footprint
from protocol.messages.system import Facts
from protocol.ports import PortAction, PortWrite

TRUTH_FILE = "truth.tum"
TRUTH_PERIOD_NS = 25 * MILLISECOND
STANDSTILL_NS = 60 * SECOND
PLACING_TRIES = 20
STARTING_GAP = 0.5  # m


def build_robot(settings: Settings, sim: SimSpec, now_ns: int = 0) -> SimulatedRobot:
    world = load_world(sim.world)
    robot = SimulatedRobot(settings, world, choose_start(world, settings.body.footprint, sim.start), sim.seed, now_ns)
    add_walkers(robot)
    return robot


def add_walkers(robot: SimulatedRobot) -> None:
    """Places the `sim.walkers` of its settings at random, clear of the robot."""
    truth = robot.settings.sim
    for _ in range(truth.walkers * PLACING_TRIES):
        if len(robot.walkers) < truth.walkers:
            start = random_start(robot.world, Footprint(Walker.radius), robot.rng("walkers"))
            walker = Walker(*start, speed=truth.walker_speed, yields=truth.walkers_yield)
            if walker.gap(robot.footprint, robot.pose) > STARTING_GAP:
                robot.walkers.append(walker)


class Rig:
    """`truth` gathers rows of time and true pose, until `take_truth` hands them over."""

    def __init__(self, robot: SimulatedRobot) -> None:
        self.robot = robot
        self.emulators = build_emulators(robot.settings, robot)
        self.truth = [(robot.now_ns, *robot.pose)]
        self._truth_ns = self._moved_ns = self._kept_ns = robot.now_ns
        self._last_row = self.truth[0]

    def open(self, port: str) -> None:
        if self.robot.connected_ns is None:
            self.robot.connected_ns = self.robot.now_ns
        self.emulators[port].opened(self.robot.now_ns)

    def act(self, action: PortAction) -> None:
        if isinstance(action, PortWrite):
            self.emulators[action.port].receive(action.data, self.robot.now_ns)
        else:
            self.emulators[action.port].set_dtr(action.high, self.robot.now_ns)

    def advance(self, now_ns: int) -> dict[str, bytes]:
        """What each device has sent since the last call."""
        self.robot.advance(now_ns)
        if now_ns - self._truth_ns >= TRUTH_PERIOD_NS:
            self._truth_ns = now_ns
            self._note_truth((now_ns, *self.robot.pose))
        return {port: data for port, emulator in self.emulators.items() if (data := emulator.advance(now_ns))}

    def _note_truth(self, row: tuple[int, float, float, float]) -> None:
        """Of a long standstill it keeps a row a second, and the last."""
        before, self._last_row = self._last_row, row
        if row[1:] != before[1:]:
            self.truth += [before] * (before[0] > self._kept_ns)
            self._moved_ns = row[0]
        if row[0] - self._moved_ns < STANDSTILL_NS or row[0] - self._kept_ns >= SECOND:
            self.truth.append(row)
            self._kept_ns = row[0]

    def facts(self) -> Facts:
        return {"contacts": self.robot.contacts, "low_contacts": self.robot.low_contacts, "falls": self.robot.falls}

    def take_truth(self) -> bytes:
        rows, self.truth = self.truth, []
        return tum_lines([row[0] for row in rows], [row[1:] for row in rows])
