"""The navigator's parts: the distance map, the gap finder, the mini grid and odometry."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridges.firmware.bundle.tuning import tuning_from
from bridges.firmware.maqueen.odometry import Odometry, SpeedWheel
from bridges.firmware.maqueen.ranger import FIRST, STEP
from bridges.firmware.maqueen.ticks import TickWheel
from bridges.firmware.navigator import minigrid, trig
from bridges.firmware.navigator.gaps import TurnHysteresis, find_gaps
from bridges.firmware.navigator.minigrid import MiniGrid
from bridges.firmware.navigator.navigator import BACKING, CRUISING, SWEEPING, Navigator
from bridges.firmware.navigator.sectors import SECTOR, SECTORS, DistanceMap
from bridges.firmware.navigator.surroundings import FAR_MM, Surroundings
from protocol.config.loader import load_settings

TUNING = tuning_from(load_settings("maqueen"))
OPEN, WALL = [FAR_MM] * 8, [80] * 8


def seeing(ranges):
    sectors = DistanceMap()
    sectors.see(FIRST, STEP, ranges)
    return sectors


class Puppet:
    """A navigator on a robot that does exactly as it says, and sees whatever the test gives it."""

    def __init__(self):
        self.navigator, self.now, self.place, self.heading = Navigator(TUNING), 0, 0j, 0.0

    def step(self, ranges, held=False):
        self.now += 50
        if not held:
            self.heading += self.navigator.turn * 0.05
            self.place += self.navigator.speed * 0.05 * 1j ** (self.heading / 900)
        pose = round(self.place.real), round(self.place.imag), round(self.heading) % 3600
        self.navigator.step(self.now, pose, FIRST, STEP, ranges)

    def until(self, state, ranges, held=False):
        for _ in range(200):
            self.step(ranges, held)
            if self.navigator.state == state:
                return
        pytest.fail(f"state {state} never came")


@given(st.integers(-10_000, 10_000))
def test_sines_are_good_to_half_a_percent(angle):
    assert trig.sin(angle) == pytest.approx(1024 * math.sin(math.radians(angle / 10)), abs=4)


def test_ranges_feed_the_three_front_sectors_by_their_median():
    sectors = DistanceMap()
    sectors.see(300, STEP, [900, 30, 910, 500, 20, 510, 300, 310, 4000])
    assert [sectors.distance(k) for k in (1, 0, -1, 2, -2)] == [900, 500, 310, 0, 0]


def test_many_small_turns_add_up():
    sectors = seeing([1000, 1000, 1000, 500, 500, 1000, 1000, 1000])
    for _ in range(91):
        sectors.move(0, 10, 0)
    assert (sectors.distance(-4), sectors.distance(0), sectors.remainder) == (500, 0, 10)


def test_entries_fade_and_expire_after_a_second_and_a_half():
    sectors, scores = seeing(OPEN), []
    for _ in range(17):
        scores.append(sectors.score(0))
        sectors.move(0, 0, 100)
    assert scores == sorted(set(scores), reverse=True) and scores[15] > 0 == scores[16]


def test_a_gap_scores_by_its_distance_and_its_neighbours():
    near, far, alone = seeing([400] * 8), seeing([600] * 8), seeing([100, 100, 100, 600, 600, 100, 100, 100])
    assert far.score(0) > max(near.score(0), alone.score(0))


@given(st.lists(st.integers(0, 900), min_size=SECTORS, max_size=SECTORS))
def test_smoothing_favours_neither_side(scores):
    assert find_gaps(scores[::-1]) == find_gaps(scores)[::-1]


def test_a_gap_must_be_open_in_itself_and_beside_the_best():
    assert not any(find_gaps([300] * SECTORS))
    assert all(find_gaps([400] * SECTORS))
    assert find_gaps([400] * 8 + [900] * 8)[4] == 0


def test_a_new_direction_takes_three_frames_in_a_row():
    resolve = TurnHysteresis()
    assert [resolve.agreed(way) for way in (1, 1, 2, 1, 1, 1)] == [False] * 5 + [True]


@pytest.mark.parametrize("open_side", [1, -1])
def test_alternation_commits_to_the_more_open_side(open_side):
    sectors, resolve = seeing(([2000] * 4 + [200] * 4)[::open_side]), TurnHysteresis()
    sides = [resolve.turn((-1) ** frame, 5000 + 200 * frame, sectors) for frame in range(10)]
    assert set(sides[2:]) == {open_side}


def test_a_ray_follows_the_heading_and_clears_what_it_crosses():
    grid = MiniGrid()
    grid.trace(60, 60, 900, 480)
    assert [grid.get(0, 4), grid.get(0, 2), grid.get(4, 0)] == [minigrid.BLOCKED, minigrid.FREE, minigrid.UNKNOWN]
    grid.trace(60, 60, 900, 960)
    assert [grid.get(0, 4), grid.get(0, 8), len(grid.cells)] == [minigrid.FREE, minigrid.BLOCKED, 256]


def test_cells_expire_unless_they_are_seen_again():
    grid = MiniGrid()
    grid.put(5, 5, minigrid.BLOCKED)
    states = []
    for _ in range(260):
        grid.put(6, 5, minigrid.BLOCKED)
        grid.visit(0, 0, 1000)
        states.append(grid.get(5, 5))
    assert (states[120], states[-1], grid.get(6, 5)) == (minigrid.BLOCKED, minigrid.UNKNOWN, minigrid.BLOCKED)


@given(st.integers(-9000, 9000), st.integers(-9000, 9000))
def test_the_grid_follows_the_robot_and_leaves_no_ghosts(x, y):
    grid = MiniGrid()
    grid.put(3, -2, minigrid.BLOCKED)
    grid.visit(x, y, 0)
    assert grid.get(x // 120, y // 120) == minigrid.VISITED
    assert "".join(grid.lines()).count("#") == (grid.get(3, -2) == minigrid.BLOCKED)


def surroundings_with(left, right):
    """Known floor all round and out of view, with these states from the first cell on at each side."""
    around = Surroundings(TUNING)
    around.x = around.y = 60
    for sector in range(SECTORS):
        around.grid.trace(60, 60, sector * SECTOR, FAR_MM)
    for side, states in ((1, left), (-1, right)):
        for row, state in enumerate(states, 1):
            around.grid.put(0, side * row, state)
    return {sector: worth for worth, sector in around.gaps(7)}


def test_a_remembered_obstacle_vetoes_the_turn_towards_it():
    gaps = surroundings_with([minigrid.FREE, minigrid.BLOCKED], [])
    assert -4 in gaps and 4 not in gaps


def test_unvisited_floor_is_worth_more():
    gaps = surroundings_with([minigrid.VISITED] * 6, [])
    assert gaps[-4] > gaps[4]


def test_it_backs_out_of_a_corner_and_turns_sixty_degrees_or_more():
    puppet = Puppet()
    for _ in range(60):
        puppet.step(OPEN)
    puppet.until(BACKING, WALL)
    assert puppet.navigator.distance == -150
    puppet.navigator.around.grid.cells[:] = bytes(256)  # so that it knows of no gap
    puppet.until(SWEEPING, WALL)
    puppet.until(CRUISING, OPEN)
    assert 600 <= abs(puppet.heading) < 900


def test_it_tries_harder_each_time():
    puppet, turns = Puppet(), []
    for _ in range(3):
        puppet.until(CRUISING, OPEN)
        before = puppet.heading
        puppet.navigator.around.grid.cells[:] = bytes(256)
        puppet.navigator.around.sectors = DistanceMap()
        puppet.navigator.give_way(stalled=False)
        puppet.until(SWEEPING, [0] * 8)
        puppet.until(CRUISING, OPEN)
        turns.append(abs(puppet.heading - before))
    assert turns[0] + 200 < turns[1] < turns[2] - 200


def test_a_move_that_gets_nowhere_times_out():
    puppet = Puppet()
    puppet.until(SWEEPING, WALL)
    began = puppet.now
    while puppet.navigator.turn and puppet.now < 20_000:
        puppet.step(WALL, held=True)
    assert 1500 < puppet.now - began < 5000


@given(st.lists(st.lists(st.integers(0, FAR_MM), min_size=8, max_size=8), max_size=40))
def test_whatever_it_sees_it_keeps_to_its_speeds(frames):
    puppet = Puppet()
    for ranges in frames:
        puppet.step(ranges)
        assert abs(puppet.navigator.speed) <= TUNING.speed and abs(puppet.navigator.turn) <= TUNING.turn_rate


def test_odometry_closes_a_square():
    odometry = Odometry(80)
    for _ in range(4):
        odometry.advance(500_000, 500_000)
        odometry.advance(-62_832, 62_832)
    x, y, heading = odometry.pose()
    assert max(abs(x), abs(y), abs(trig.wrap(heading))) <= 2


def test_an_unsigned_reading_takes_the_commands_sign_once_it_is_fresh():
    wheel = SpeedWheel()
    wheel.drive(-200)
    steps = [wheel.travel(100, 150) for _ in range(8)]
    assert steps[3] == pytest.approx(-20_000, rel=0.05) and steps[-1] == -15_000


@given(st.integers(0, 65_535), st.lists(st.integers(-32_000, 32_000), max_size=20))
def test_tick_counters_wrap_either_way_and_lose_nothing(count, moves):
    wheel = TickWheel(42, 90)
    total = wheel.travel(count)
    for ticks in moves:
        count = (count + ticks) % 65_536
        total += wheel.travel(count)
    assert total == pytest.approx(sum(moves) / 90 * math.pi * 42_000, rel=1e-4, abs=1)
