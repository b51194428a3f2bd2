"""One day of a life: the robot runs errands while the events happen, and must then manage alone."""

import copy
import itertools
import math
import random
import re
import shutil
from collections import Counter
from contextlib import ExitStack

from protocol import messages as m
from protocol.order_table import MOTIONS, answered_by
from tests.soak.events import EVENTS
from tests.soak.life import DAY_S
from tests.soak.promises import Broken, Judge, require
from tests.support.saved_maps import is_localised
from tests.support.simulated import simulate

STEP_S = 0.1
EXPLORING_S, JOB_S = 1200, 400  # at most, with nothing wrong
ERRAND_GAP_S = 2.0
RUG_M = 1.2


class Day:
    """`counts` has the events by kind, the `seconds`, the `feasible` errands, those `done`, and `needed a person`."""

    def __init__(self, life, number, home, site):
        self.life, self.home, self.site = life, home, site
        self.clock, self.counts, self.story, self.track, self.walkers = 0.0, Counter(), [], [], []
        self._rng, self._boots = random.Random(f"errands {life.seed} {number}"), itertools.count(100 * number)
        self._power, self._numbers = ExitStack(), itertools.count(1)
        self._orders = {}  # by number: the command and its answer
        self._running = []  # events: when each goes on, what it uses, and its generator
        self._errand, self._errand_at = None, 0.0
        self.sim = self._judge = self.last_notes = None
        self.scene, self.told = home.world, self.story  # as they were when the day ended, before the events cleared up

    @property
    def robot(self):
        return self.sim.robot

    @property
    def under_way(self):
        return [command for command, _ in self._orders.values()]

    def move_in(self):
        """The first day is quiet. People name the places and fence the stairs, and the robot explores."""
        home = self.home
        places = tuple(m.Place(name, *home.in_map(at)) for name, at in home.places.items())
        rug = home.zone("rug", home.places["place 1"], RUG_M, keep_out=False)
        with self._switched_on("explore"):
            self.give(m.EditNotes(m.MapNotes((home.stairs_zone, rug), places)))
            ends = m.MissionState.DONE, m.MissionState.FAILED
            self._run(EXPLORING_S, lambda: getattr(self.sim.latest(m.MissionStatus), "state", None) in ends)
            status = self.sim.latest(m.MissionStatus)
            require(status.state is m.MissionState.DONE, "a quiet home is explored", status.detail)

    def live(self, events):
        waiting = list(events)
        with self._switched_on():
            while self.clock < DAY_S:
                while waiting and waiting[0].at_s <= self.clock:
                    self._begin(waiting.pop(0))
                self._go_on_with_events()
                self._run_errands()
                self._step()
            self.tell("the troubles end")
            self._end_events()
            self._manage_alone()

    def give(self, command):
        number = next(self._numbers)
        if not isinstance(command, m.Teleop):
            self.tell(_briefly(command))
        self._judge.given(number, command)
        self._orders[number] = command, (answer := self.sim.bus.give(m.Order(f"soak-{number}", command)))
        return answer

    def tell(self, text):
        self.story.append(f"{self.clock:6.1f} s  {text:.150}")

    def put_down(self, rng):
        home, floor = self.home, self.home.floor_round(self.home.map_frame)
        for pose in ((*home.spot(rng, floor), rng.uniform(-math.pi, math.pi)) for _ in range(20)):
            is_clear = all(walker.gap(home.footprint, pose) > 0.3 for walker in self.walkers)
            if is_clear and home.world.fits(home.footprint, pose, 0.1):
                self.robot.carry_to(pose)
                self.tell("it is put down at ({:.1f}, {:.1f})".format(*home.in_map(pose)))
                break
        self.robot.lifted = False

    def reboot(self, clean):
        """A power cut leaves the site as it is at this moment."""
        copy = None if clean else shutil.copytree(self.site, self.site.with_name("as the power cut left it"))
        is_lifted = self.robot.lifted
        self._switch_off()
        if copy:
            shutil.rmtree(self.site)
            copy.rename(self.site)
        self._boot("up")
        self.robot.lifted = is_lifted

    def _switched_on(self, mission="up"):
        self._boot(mission)
        stack = ExitStack()
        stack.push(lambda kind, *_: None if kind else self._judge.judge_site())
        stack.callback(self._switch_off)
        stack.callback(self._end_events)
        stack.callback(self._keep_scene)
        return stack

    def _keep_scene(self):
        self.told = list(self.story)
        self.scene, self.last_notes = copy.deepcopy(self.home.world), self.sim.latest(m.MapNotes)

    def _boot(self, mission):
        home, seed = self.home, 1000 * self.life.seed + next(self._boots)
        run = simulate(home.world, *self.life.robot, mission=mission, site=self.site, seed=seed, put_at=home.pose)
        self.sim, self._orders, self._errand = self._power.enter_context(run), {}, None
        self.robot.walkers = self.walkers
        if self._judge:
            self._judge.booted()
        self._judge = self._judge or Judge(self)

    def _switch_off(self):
        self.home.pose = self.robot.pose
        self._power.close()

    def _begin(self, event):
        function, uses = EVENTS[event.kind]
        if uses is None or all(uses != used for _, used, _ in self._running):
            self.tell(event.kind.upper())
            self.counts[event.kind] += 1
            self._running.append([self.clock, uses, function(self, random.Random(event.seed))])

    def _go_on_with_events(self):
        for entry in [entry for entry in self._running if entry[0] <= self.clock]:
            if (seconds := next(entry[2], None)) is None:
                self._running.remove(entry)
            else:
                entry[0] = self.clock + seconds

    def _end_events(self):
        while self._running:
            self._running.pop()[2].close()

    def _run_errands(self):
        """One after another, unless someone else has given a job."""
        if any(isinstance(it, MOTIONS) and answered_by(it) == "planner" for it in self.under_way):
            self._errand_at = self.clock + ERRAND_GAP_S
        elif self.clock >= self._errand_at:
            self._send_on_errand()

    def _send_on_errand(self):
        place = self._rng.choice(sorted(self.home.places))
        could_reach = self.home.can_reach(self.robot.pose, self.home.places[place])
        self._errand = (answer := self.give(m.Visit(place))), place, could_reach
        return answer, could_reach

    def _count_errand(self, status):
        """It was feasible if there was a way at its start and its end, and nobody called it off."""
        _, place, could_reach = self._errand
        is_done = status.state is m.OrderState.DONE
        is_called_off = status.cause in ("cancelled", "stopped") or status.detail.startswith("overruled")
        if is_done or (
            could_reach and not is_called_off and self.home.can_reach(self.robot.pose, self.home.places[place])
        ):
            self.counts.update(feasible=1, done=is_done)

    def _manage_alone(self):
        """People release what they hold, and leave. A robot that asks for help gets it once, and that is counted."""
        self.give(m.Resume())
        self.give(m.Cancel())
        self._run(30, lambda: not self._orders)
        require(not self._orders, "every order is answered", f"{self.under_way} never ended")
        for may_ask in (True, False):
            answer, could_reach = self._send_on_errand()
            self._run(JOB_S, lambda: not self._orders)
            if not could_reach or (answer.status and answer.status.state is m.OrderState.DONE):
                return
            motor, detail = self.sim.latest(m.MotorStatus), self.sim.latest(m.MissionStatus).detail
            if not (may_ask and (motor.trapped or answer.status.cause == "not_localised")):
                raise Broken(
                    "a goal that can be reached is reached", f"{answer.status.detail}; {detail}; {motor.reason}"
                )
            self._help(motor.trapped)

    def _help(self, is_trapped):
        self.tell("A PERSON HELPS")
        self.counts["needed a person"] += 1
        if is_trapped:
            self.put_down(self._rng)
            self._run(5)
        self.give(
            m.Hint(
                *self.home.in_map(self.robot.pose),
                math.remainder(self.robot.pose[2] - self.home.map_frame[2], math.tau),
            )
        )
        self._run(30, lambda: not self._orders and is_localised(self.sim))

    def _run(self, seconds, until=lambda: False):
        end = self.clock + seconds
        while self.clock < end and not until():
            self._step()

    def _step(self):
        self.sim.run(STEP_S)
        self.clock += STEP_S
        self.counts["seconds"] += STEP_S
        require(self.sim.bus.abort_reason is None, "no node gives up", self.sim.bus.abort_reason)
        if not self.track or math.dist(self.track[-1], self.robot.pose[:2]) > 0.02:
            self.track.append(self.robot.pose[:2])
        for number, (command, answer) in list(self._orders.items()):
            if (status := answer.status) and status.state is not m.OrderState.ACCEPTED:
                del self._orders[number]
                if isinstance(command, MOTIONS) and not isinstance(command, m.Teleop) or status.state.name == "FAILED":
                    self.tell(f"    {type(command).__name__} {status.state}: {status.detail}")
                self._judge.answered(number, command, status)
                if self._errand and answer is self._errand[0]:
                    self._count_errand(status)
        self._judge.step(STEP_S)


def _briefly(command):
    """Without empty fields, and with numbers to the centimetre."""
    text = re.sub(r"\w+=(\(\)|None)(, )?", "", str(command))
    text = re.sub(r"(, )?\w+=\w+\(\)", "", re.sub(r"(, )?rooms=RoomEdits\(\)", "", text)).replace(", )", ")")
    return re.sub(r"(\.\d\d)\d+", r"\1", text).replace("(, ", "(")
