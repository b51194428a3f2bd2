"""The promises, judged from the simulator's truth and from the answers that the robot's users got."""

import math
from collections import Counter

import numpy as np
from scipy import ndimage

from bridges.formats.maps import load_notes, read_ros_map
from bridges.sim.world import Material
from protocol import messages as m
from protocol.barriers import barriers
from protocol.geometry import transform_points
from protocol.order_table import MOTIONS, answered_by
from tests.support.saved_maps import is_localised, pose_error

STOPPING_S = 1.0  # after an answer, by which the wheels must stand
STANDING = 0.02  # m/s plus rad/s
HEEDING_S = 1.5  # after a barrier is saved or a hand lets go, from which entering it is the robot's own choice
MAP_ERROR_M = 0.1  # by which the body may reach into a barrier, since the map is not the truth
ARRIVAL_M, CAR_ARRIVAL_M = 0.2, 0.3  # from where it says that it stopped
MOVED_GOAL_M = 0.45  # by which it may stop short of a goal that has no room for it
WRONG_PLACE_M, WITHDRAWN_S = 0.5, 15.0  # a claim this far off must go within so many seconds of being free to look
HARMLESS_TOUCH = 0.15  # m/s toward someone who has stepped in its way
FALSE_WALL_M, FALSE_WALL_SHARE = 0.2, 0.03  # a wall cell this far from anything real is false; the share allowed
COVER_SLACK = 0.15  # of the area, by which the share claimed may exceed the true one


class Broken(Exception):
    def __init__(self, promise, detail):
        super().__init__(promise, detail)
        self.promise, self.detail = promise, detail


def require(holds, promise, detail):
    if not holds:
        raise Broken(promise, detail)


class Judge:
    """Of one day. It is told of each order and its end, and looks at the robot at each step."""

    def __init__(self, day):
        self._day, self._home = day, day.home
        self._stops = {}  # by owner: since when it holds
        self._paused_since = math.inf
        self._voided = Counter()  # for each stop, and for the pause: the number of the last order that could end it
        self._barriers = {}  # by item: since when the body has been clear of it
        self._by_hand_until = self._wrong_s = 0.0
        self.booted()

    def booted(self):
        """A site keeps a stop, but not who gave it. A pause ends with its job."""
        self._contacts, self._paused_since = 0, math.inf
        self._stops = {None: self._day.clock} if self._stops else {}
        saved = load_notes(self._day.site)
        for item in self._home.notes.values():
            require(item in _items(saved), "nothing acknowledged is lost", f"{item} is not in the site")

    def given(self, number, command):
        match command:
            case m.Resume(only=None):
                self._stops, self._voided["any stop"] = {}, number
            case m.Resume(only):
                self._stops.pop(only, None)
                self._voided[only] = number
            case m.EditNotes(add, remove):
                for item in (*_items(add), *_items(remove)):
                    self._home.forget(item)
                    self._barriers.pop(item, None)
                    self._voided[_key(item)] = number
        is_job = isinstance(command, MOTIONS) and answered_by(command) == "planner"
        if is_job or command in (m.Resume(), m.Unpause(), m.Cancel()):
            self._paused_since, self._voided["pause"] = math.inf, number
        elif isinstance(command, MOTIONS):
            self._by_hand_until = self._day.clock + HEEDING_S

    def answered(self, number, command, status):
        require("no process answered" not in status.detail, "every order is answered", f"{command} was not")
        if status.state is not m.OrderState.DONE:
            return
        match command:
            case m.Stop(by) if max(self._voided["any stop"], self._voided[by] if by else 0) < number:
                self._stops.setdefault(by, self._day.clock)
            case m.Pause() if status.detail == "paused" and self._voided["pause"] < number:
                self._paused_since = min(self._paused_since, self._day.clock)
            case m.EditNotes(add, _):
                for item in (item for item in _items(add) if self._voided[_key(item)] == number):
                    require(item in _items(load_notes(self._day.site)), "saved is true", f"{item} is not in the site")
                    self._home.remember(item)
            case m.Goto() | m.Visit() | m.Home() | m.Follow() if "x" in status.result:
                self._judge_arrival(command, status.result)
            case m.Cover():
                self._judge_cover(status.result["share"])

    def step(self, seconds):
        day, robot = self._day, self._day.robot
        if any(isinstance(command, m.Move | m.Turn | m.Drive) for command in day.under_way):
            self._by_hand_until = day.clock + HEEDING_S
        by_hand = day.clock < self._by_hand_until
        require(not robot.falls, "no fall", "it fell down the stairs")
        self._judge_contacts()
        self._judge_barriers(by_hand or robot.lifted)

        if math.hypot(*robot.wheel_velocity) > STANDING:
            since = min(self._stops.values(), default=math.inf)
            require(day.clock < since + STOPPING_S, "no motion under a stop", f"stopped by {list(self._stops)}")
            is_free = by_hand or day.clock < self._paused_since + STOPPING_S
            require(is_free, "no motion under a pause", "the wheels turn")

        off = math.hypot(*pose_error(day.sim, self._home.map_frame)[:2]) if is_localised(day.sim) else 0.0
        is_blind = (motor := day.sim.latest(m.MotorStatus)) is None or motor.fault or "at rest" in motor.reason
        is_lost = is_localised(day.sim) and day.sim.latest(m.Pose2D).state is m.Tracking.LOST
        self._wrong_s = self._wrong_s + seconds * (not is_blind) if off > WRONG_PLACE_M and not is_lost else 0.0
        require(self._wrong_s < WITHDRAWN_S, "a claimed position is right", f"it is {off:.1f} m off")

    def judge_site(self):
        """Call it when the robot is off."""
        self.booted()
        home, grid = self._home, read_ros_map(self._day.site / "map.yaml")
        gaps = ndimage.distance_transform_edt(~home.was_solid) * home.world.resolution
        walls = transform_points(home.map_frame, grid.centres(grid.occupied))
        share = float(np.mean(gaps[home.cells(walls)] > FALSE_WALL_M))
        require(share <= FALSE_WALL_SHARE, "the site's walls stay true", f"{share:.0%} of its wall cells are false")

    def _judge_contacts(self):
        robot = self._day.robot
        if (count := robot.contacts - robot.low_contacts) == self._contacts:
            return
        self._contacts, reach = count, robot.footprint.outer_radius + 0.05
        ring = robot.pose[:2] + reach * np.exp(1j * np.linspace(0, math.tau, 72))[:, None].view(float)
        if any(walker.gap(robot.footprint, robot.pose) < 0.05 for walker in robot.walkers):
            speed = robot.impact_speeds[-1] if robot.impact_speeds else 0.0
            require(speed <= HARMLESS_TOUCH, "no contact", f"it touched someone at {speed:.2f} m/s")
        else:
            is_unseen = (robot.world.materials_at(ring) == Material.GLOSSY).any()
            require(is_unseen, "no contact", "it touched something that its lidar shows")

    def _judge_barriers(self, is_excused):
        clock, centre = self._day.clock, complex(*self._home.in_map(self._day.robot.pose))
        for item in self._home.notes.values():
            if isinstance(item, m.Stroke) or (isinstance(item, m.Zone) and item.keep_out):
                notes = m.MapNotes(zones=(item,)) if isinstance(item, m.Zone) else m.MapNotes(strokes=(item,))
                barrier, clear_since = self._barriers.get(item) or (next(iter(barriers(notes))), math.inf)
                room = barrier.distance(centre) - self._home.footprint.inner_radius
                if is_excused or (room < 0 and clock < clear_since + HEEDING_S):
                    clear_since = math.inf
                elif room >= 0:
                    clear_since = min(clear_since, clock)
                is_entry = room < -MAP_ERROR_M and clear_since < clock
                require(not is_entry, "no entry", f"it drove into the {barrier.kind} {barrier.shape.name!r}")
                self._barriers[item] = barrier, clear_since

    def _judge_arrival(self, command, result):
        require(result["error"] <= MOVED_GOAL_M, "arrived is true", f"{command} ended {result['error']:.2f} m short")
        off = math.dist(self._day.robot.pose[:2], self._home.in_world((result["x"], result["y"])))
        if isinstance(command, m.Visit):
            off = max(off, math.dist(self._day.robot.pose[:2], self._home.places[command.place]) - result["error"])
        limit = CAR_ARRIVAL_M if self._home.is_car else ARRIVAL_M
        require(off <= limit, "arrived is true", f"{command} ended {off:.2f} m from where it says")

    def _judge_cover(self, claimed):
        home, rug = self._home, self._home.notes[m.Zone, "rug"]
        corners = np.array([home.in_world(corner) for corner in rug.corners])
        axes = np.linspace(corners.min(axis=0), corners.max(axis=0), 20).T
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        points = points[home.floor_round(self._day.robot.pose)[home.cells(points)]]
        if len(points):
            gaps = np.hypot(*(points[:, None] - np.array(self._day.track)).T).min(axis=0)
            share = float(np.mean(gaps <= home.footprint.half_width + 0.03))
            require(share >= claimed - COVER_SLACK, "covered is true", f"{claimed:.0%} claimed, {share:.0%} swept")


def _items(notes):
    return *notes.zones, *notes.places, *notes.strokes


def _key(item):
    return type(item), getattr(item, "id", None) or item.name
