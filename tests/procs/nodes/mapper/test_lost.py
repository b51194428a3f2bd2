"""False starts, maps in several parts, wrong loop closures, and the verdict on a map."""

import math
from collections import Counter

import numpy as np
import pytest
from PIL import Image

from bridges.formats.maps import read_ros_map, read_tum
from bridges.sim.world import Material, World
from procs.nodes.mapper.node import MapperNode
from procs.nodes.mapper.slam import SlamMode
from procs.runtime.lockstep.runner import Lockstep
from protocol.config.sections.mapper import Mapper
from protocol.geometry import IDENTITY, between, compose
from protocol.messages import Doubt, MapCorrection, MapNotes, Pose2D, SyncedScan, Zone
from tests.support.courses import Course, Scanner, corridors, record
from tests.support.mapping import after, from_start, furnished, lattice, session

SNAPSHOT = Scanner(beams=360, hz=4, sweep=0)
FIRST = Course(1.5, 1.5, speed=0.8).through((4.5, 1.5), (4.5, 3.7), (1.5, 3.7))


def with_annex(door):
    """`furnished`, and east of it a room of another shape."""
    world = furnished()
    world.cells = np.pad(world.cells, ((0, 0), (0, 150)), constant_values=Material.SOLID)
    world.box(6.2, 0.3, 13, 2.2, Material.FREE).turned_box((11, 2.2, 0.6), 3, 2.2, Material.FREE).disc((8.5, 2.1), 0.4)
    return world.box(6, 0.7, 6.2, 1.6, door)


def synced(records, error=lambda index, pose: pose, segment=lambda index: 1, slack=lambda index: 0.0):
    """As `pose` would send them, if its poses were the true ones with this `error`."""
    for index, (pose, [*_, scan]) in enumerate(records):
        loose = slack(index)
        yield SyncedScan(
            scan, Pose2D(scan.time_ns, *error(index, pose)), index, 1, segment(index), (loose, 0, loose, 0)
        )


def map_log(folder, messages):
    counts = Counter()
    node = MapperNode(SlamMode(Mapper(), counts, live=False), counts, False)
    with Lockstep({"mapper": node}, folder) as bus:
        for message in messages:
            bus.send(message)
    return node, read_tum(folder / "trajectory.tum")[1]


def worst_error(records, poses):
    return max(math.dist(true[:2], pose[:2]) for (true, _), pose in zip(records, poses, strict=True))


def test_a_start_in_somebodys_hands_is_dropped():
    hands = list(record(World.room(0.5, 0.4).box(0, 0, 0.1, 0.15), Course(0.25, 0.2).wait(3)))
    with session(FIRST) as run:
        run.feed(hands).feed(after(hands, record(furnished(), FIRST)))
    assert run.facts("mapper")["parts"] == 1 and not run.counts("mapper")["times_lost"] and not run.warnings()
    assert run.saved.free.sum() * 0.05**2 > 25


@pytest.mark.parametrize("returns", [False, True])
def test_carried_to_an_unseen_room_it_maps_that_and_joins_the_two_if_they_meet(returns):
    world, earlier = with_annex(Material.FREE), list(record(with_annex(Material.SOLID), FIRST))
    course = Course(11, 1.5, 2.0, speed=0.8).wait(12).through((9.5, 1.0))
    course = course.through((4.5, 1.2), (4.5, 3.7), (1.5, 3.7)) if returns else course
    with session(FIRST, site="unused") as run:
        run.feed(earlier).feed(after(earlier, from_start(FIRST, course, record(world, course))))
        assert run.bus.latest[MapCorrection].localised and run.counts("mapper")["parts_begun"] == 1
        run.bus.send(MapNotes(zones=(Zone("stairs", ((0, 0), (1, 0), (1, 1))),)))
        assert run.bus.latest[MapCorrection].localised == returns
    assert run.mapped_share(lattice(0, 1, 0, 4.8)) == 1 and run.snapshots == returns
    if returns:
        assert not run.warnings() and run.stray_share(world) < 0.02 and run.stray_share(world, run.grid) < 0.02
        assert math.dist(run.live[-1][:2], run.truth[-1][:2]) < 0.05
    else:
        [warning] = run.warnings()
        assert "never met the rest" in warning and run.saved.free.sum() * 0.05**2 > 38


@pytest.mark.parametrize("scans", [30, None])
def test_a_log_keeps_the_scans_after_it_was_lost(tmp_path, scans):
    course = Course(11, 1.5, 2.0, speed=0.8).through((9.5, 1.0), (12, 1)).wait(75)
    course.through((4.5, 1.2), (4.5, 3.7), (1.5, 3.7))
    earlier = list(record(with_annex(Material.SOLID), FIRST, SNAPSHOT))
    later = list(after(earlier, from_start(FIRST, course, record(with_annex(Material.FREE), course, SNAPSHOT))))[:scans]
    jump = compose(earlier[-1][0], between(later[0][0], IDENTITY))
    messages = synced(
        earlier + later,
        lambda index, pose: pose if index < len(earlier) else compose(jump, pose),
        lambda index: 1 + (index >= len(earlier)),
    )
    node, poses = map_log(tmp_path, messages)
    assert read_ros_map(tmp_path / "map.yaml").free.sum() * 0.05**2 > 38
    if scans:
        assert len(node.warnings()) == 1 and worst_error(earlier, poses[: len(earlier)]) < 0.03
    else:
        assert not node.warnings() and worst_error(earlier + later, poses) < 0.05


def test_a_loop_closes_by_appearance_after_a_drift_of_over_60_m(tmp_path):
    route = [(5, 5), (40, 5), (40, 25), (5, 25), (5, 5), (30, 5)]
    records = list(record(corridors(route, spacing=3), Course(5, 5, speed=1.0).through(*route[1:]), SNAPSHOT))
    slip = 260  # in the far corridor
    drift = compose(compose(records[slip][0], (70, 40, 2.0)), between(records[slip][0], IDENTITY))
    messages = [
        SyncedScan(
            each.scan, each.pose, each.index, 1, 1, (1600.0, 0, 1600.0, 1.0) if each.index >= slip else each.slack
        )
        for each in synced(records, lambda index, pose: compose(drift, pose) if index >= slip else pose)
    ]
    node, poses = map_log(tmp_path, messages)
    assert node.counts["appearance_searches"] and not node.warnings()
    assert worst_error(records[slip:], poses[slip:]) < 0.05


def test_a_closure_between_look_alike_corridors_is_undone_where_they_differ(tmp_path):
    world = World.room(34, 12)
    world.cells[:] = Material.SOLID
    for y in 3, 7:
        world.box(1, y - 0.8, 32, y + 0.8, Material.FREE)
        for x, side, width in (3, 1, 0.9), (5.5, -1, 1.4), (7.5, 1, 0.6), (10, -1, 0.8), (12, 1, 1.2):
            world.box(x, y, x + width, y + 1.4 * side, Material.FREE)
    world.box(0, 2.2, 1.6, 7.8, Material.FREE).box(17, 7, 32, 9.5, Material.FREE)
    for x in np.arange(17.5, 32, 0.9):
        world.box(x, 6.2, x + 0.5, 6.65).box(x, 7.35, x + 0.5, 7.6)
    course = Course(30, 3, math.pi, speed=1.0).through((0.8, 3), (0.8, 7), (30, 7))
    records = list(record(world, course, Scanner(beams=360, hz=4, sweep=0, range_max=5)))
    node, poses = map_log(tmp_path, synced(records, slack=lambda index: 1.5 * (index > 158)))
    assert node.counts["loops_undone"] == 1 and worst_error(records, poses) < 0.3


def test_a_torn_map_gets_a_doubt_with_its_place_and_a_good_one_gets_none(tmp_path):
    records = list(record(furnished(), Course(1.5, 1.5).through((4.5, 1.5), (4.5, 3.7), (1.5, 3.7)), SNAPSHOT))
    heights = []
    for name, slip in ("good", IDENTITY), ("torn", (1.5, -2.5, 1.2)):
        (tmp_path / name).mkdir()
        node, _ = map_log(
            tmp_path / name, synced(records, lambda i, pose, by=slip: compose(by, pose) if i > 70 else pose)
        )
        assert bool(node.warnings()) == (name == "torn") and "unusable" not in node.facts()
        with Image.open(tmp_path / name / "map.png") as image:
            heights.append(_doubt_pixels(image))
    assert "near x" in node.warnings()[0] and "try --" in node.warnings()[0] and heights[0] == 0 < heights[1]


def test_other_nodes_doubts_are_drawn_until_they_are_withdrawn(tmp_path):
    scans, marks = list(synced(record(furnished(), FIRST, SNAPSHOT)))[:20], []
    for number, doubts in enumerate(
        [[Doubt("a", "why")], [Doubt("a", "why", 10**9)], [Doubt("a", "why"), Doubt("a", "")]]
    ):
        (tmp_path / str(number)).mkdir()
        map_log(tmp_path / str(number), [*doubts, *scans])
        with Image.open(tmp_path / f"{number}/map.png") as image:
            marks.append(_doubt_pixels(image))
    assert marks[1] > marks[0] > marks[2] == 0


def test_scans_with_no_returns_make_no_usable_map(tmp_path):
    node, _ = map_log(tmp_path, synced(record(World.room(40, 40), Course(20, 20).through((22, 20)), SNAPSHOT)))
    assert "no walls" in node.facts()["unusable"]


def _doubt_pixels(image):
    return int((np.asarray(image) == (0xDC, 0x68, 0x03)).all(axis=2).sum())
