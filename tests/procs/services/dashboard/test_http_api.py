"""The HTTP API and its access rules, on the real dashboard process with a stand-in for the robot."""

import asyncio
import io
import math
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image

from procs.services.dashboard.control import MAX_WAITING
from protocol import messages as m
from tests.support.dashboard import StandIn, marked_notes, two_rooms
from tests.support.live import wait_for
from tests.support.shared import ROOT

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with StandIn(tmp_path_factory.mktemp("run")) as robot:
        yield robot


@pytest.fixture
def robot(running):
    running.reset()
    wait_for(lambda: running.web.get("/notes").json == {"zones": [], "places": []})
    wait_for(lambda: not running.web.get("/rooms").json["rooms"])
    return running


def test_health(robot):
    health = wait_for(lambda: (health := robot.web.get("/health").json)["slam_healthy"] and health)
    assert health["ok"] and health["odom_calibrated"] and health["battery"] == 7.9 and not health["stopped"]
    robot.say(m.Pose2D(0, 0.0, 0.0, 0.0, state=m.Tracking.LOST))
    robot.status["processes"]["planner"]["state"] = "restarting"
    wait_for(lambda: not robot.web.get("/health").json["slam_healthy"])
    assert not robot.web.get("/health").json["ok"]


def test_health_names_a_fault_and_outlasts_a_supervisor_that_does_not_answer(robot):
    robot.say(m.MotorStatus(reason="the supervisor has gone silent", fault=True))
    wait_for(lambda: robot.web.get("/health").json["fault"])
    robot.answering.clear()
    health = robot.web.get("/health").json
    robot.answering.set()
    assert (health["ok"], health["reason"]) == (False, "the supervisor has gone silent")
    assert (health["processes"]["supervisor"], health["processes"]["motor"]) == ("silent", "unknown")
    wait_for(lambda: robot.web.get("/health").json["ok"])


def test_an_order_from_a_page_that_was_out_of_date_is_refused_unless_it_is_a_stop(robot):
    for seen in "1", "soon":
        assert robot.web.post("/resume", None, {"Tandem-Seen": seen}).status == 409
    assert robot.web.post("/estop", None, {"Tandem-Seen": "1"}).status == 200
    assert robot.orders == [m.Stop()]


def test_the_pose_is_in_the_map_frame_or_is_not_given(robot):
    robot.say(m.MapCorrection(1.0, 2.0, math.pi / 2), m.Pose2D(0, 1.0, 0.0, 0.0))
    pose = wait_for(lambda: (pose := robot.web.get("/pose").json).get("y") == pytest.approx(3) and pose)
    assert (pose["x"], pose["theta"], pose["frame"]) == (pytest.approx(1), pytest.approx(math.pi / 2), "map")
    robot.say(m.MapCorrection(0.0, 0.0, 0.0, localised=False))
    wait_for(lambda: robot.web.get("/pose").status == 503)


def test_the_map_is_asked_for_and_drawn(robot):
    picture = wait_for(lambda: (picture := robot.web.get("/map.png")).status == 200 and picture)
    assert picture.headers["Content-Type"] == "image/png"
    assert Image.open(io.BytesIO(picture.data)).width > 500


@pytest.mark.parametrize(
    ("path", "body", "content_type"),
    [
        ("/drive", b'{"action": "left", "speed": 0.2}', "application/json"),
        ("/drive", b'{"action": "left", "speed": 0.2}', "application/x-www-form-urlencoded"),
        ("/drive", b'{"action": "left", "speed": 0.2}', None),
        ("/drive", b"action=left&speed=0.2", "application/x-www-form-urlencoded"),
        ("/drive?action=left&speed=0.2", None, None),
    ],
)
def test_drive_takes_whatever_curl_sends_and_reports_the_motion(robot, path, body, content_type):
    robot.answer = lambda _: [("accepted", "", {}), ("done", "", {"turn": 0.7, "clear_ahead": 1.5, "battery": 7.9})]
    reply = robot.web.post(path, body, {"Content-Type": content_type} if content_type else None)
    assert robot.orders == [m.Drive("left", 0.2, 1.0)]
    assert reply.status == 200
    assert reply.json.items() >= {"ok": True, "turn": 0.7, "clear_ahead": 1.5, "battery": 7.9}.items()


def test_an_order_that_fails_says_why_and_how_far_it_got(robot):
    robot.answer = lambda _: [("failed", "something is ahead", {"forward": 0.1})]
    reply = robot.web.post("/drive", {"action": "forward"})
    assert (reply.status, reply.json["error"], reply.json["forward"]) == (409, "something is ahead", 0.1)


@pytest.mark.parametrize(
    ("path", "body", "command"),
    [
        ("/goal", {"x": 1, "y": -2.5, "theta": 3}, m.Goto(1, -2.5, 3)),
        ("/estop", b"{not json", m.Stop()),
        ("/resume", None, m.Resume()),
        ("/explore", {}, m.Explore()),
        ("/pause", None, m.Pause()),
        ("/unpause", None, m.Unpause()),
        ("/home", None, m.Home()),
        ("/cancel", None, m.Cancel()),
        ("/save", None, m.Save()),
        ("/hint", {"x": 1, "y": 2}, m.Hint(1, 2)),
        ("/move", {"distance": -0.5}, m.Move(-0.5)),
        ("/turn", {"angle": 1}, m.Turn(1)),
        ("/goal", {"place": "Home"}, m.Visit("Home")),
        ("/cover", None, m.Cover()),
        ("/follow", {"points": [[1, 2], [3, 4]], "theta": 1}, m.Follow(((1, 2), (3, 4)), 1)),
        ("/dock", {"x": 1, "y": 2}, m.EditNotes(m.MapNotes(dock=m.Place("dock", 1, 2)))),
    ],
)
def test_each_path_gives_its_order(robot, path, body, command):
    assert robot.web.post(path, body).status == 200
    assert robot.orders == [command]


def test_a_goal_is_waited_for_only_on_request(robot):
    robot.answer = lambda _: [("accepted", "", {}), ("done", "arrived", {})]
    assert robot.web.post("/goal", {"x": 1, "y": 1}).json["state"] == "accepted"
    assert robot.web.post("/goal", {"x": 1, "y": 1, "wait": True}).json["detail"] == "arrived"


@pytest.mark.parametrize(
    ("path", "body", "status", "field"),
    [
        ("/drive", None, 400, "action"),
        ("/drive", {"action": "fly"}, 400, "action"),
        ("/drive", {"action": "strafe_left"}, 400, "action"),
        ("/drive", {"action": "forward", "speed": 5}, 400, "speed"),
        ("/drive", {"action": "forward", "speed": -0.1}, 400, "speed"),
        ("/drive", {"action": "forward", "speed": True}, 400, "speed"),
        ("/drive", {"action": "forward", "speed": math.nan}, 400, "speed"),
        ("/drive", {"action": "forward", "duration": 3600}, 400, "duration"),
        ("/drive", {"action": "forward", "duration": 10**400}, 400, "duration"),
        ("/drive", {"action": "forward", "sped": 0.1}, 400, "sped"),
        ("/drive", {"\ud800": 1}, 400, "?"),
        ("/drive", b"{", 400, "body"),
        ("/drive", [], 400, "body"),
        pytest.param("/drive", b"[" * 50_000, 400, "body", id="deep"),
        pytest.param("/drive", b" " * 70_000, 413, "body", id="large"),
        ("/goal", {"x": 1}, 400, "y"),
        ("/goal", {"x": "near", "y": 1}, 400, "x"),
        ("/goal", {"x": math.inf, "y": 1}, 400, "x"),
        ("/goal", {"place": "moon"}, 404, "place"),
        ("/goal", {"place": "moon", "x": 1}, 400, "place"),
        ("/places", {"name": " ", "x": 0, "y": 0}, 400, "name"),
        ("/places", {"name": "\x1b[2J", "x": 0, "y": 0}, 400, "name"),
        ("/places", {"name": "\ud800", "x": 0, "y": 0}, 400, "name"),
        ("/zones", {"name": "rug", "corners": SQUARE[:2]}, 400, "corners"),
        ("/zones", {"name": "rug", "corners": [[0, 0]] * 3}, 400, "corners"),
        ("/zones", b"name=rug&corners=[[0,0],[1,0", 400, "corners"),
        ("/goal", {"x": 1, "y": 1, "theta": 90}, 400, "theta"),
        ("/patrol", {"places": []}, 400, "places"),
        ("/patrol", {"places": ["moon"]}, 404, "places"),
        ("/patrol", {"places": ["moon"], "rounds": 1.5}, 400, "rounds"),
        ("/cover", b"areas=moon", 404, "areas"),
        ("/follow", {"points": [[1]]}, 400, "points"),
        ("/strokes", {"tool": "brush", "points": [[0, 0]]}, 400, "tool"),
        ("/rooms/name", {"room": "moon", "name": "hall"}, 404, "room"),
        ("/rooms/split", {"line": [[0, 0], [0, 0.01]]}, 400, "line"),
        ("/rooms/merge", {"rooms": ["hall"]}, 400, "rooms"),
        ("/restart", {"process": "toaster"}, 400, "process"),
        ("/nowhere", None, 404, None),
        ("/health", None, 405, None),
    ],
)
def test_a_bad_request_names_its_field_and_moves_nothing(robot, path, body, status, field):
    reply = robot.web.post(path, body)
    assert (reply.status, reply.json["field"]) == (status, field)
    assert reply.json["error"].startswith(field or "") and not robot.orders


def test_places_and_zones_are_added_replaced_visited_and_removed(robot):
    web = robot.web
    web.post("/places", {"name": "kitchen", "x": 0, "y": 0})
    web.post("/places", {"name": " Kitchen ", "x": 1, "y": 2})
    assert web.post("/zones", f"name=a/b&corners={SQUARE}".encode()).status == 200
    assert web.get("/notes").json == {
        "places": [{"name": "Kitchen", "x": 1, "y": 2, "theta": None}],
        "zones": [{"name": "a/b", "corners": SQUARE}],
    }
    web.post("/goal", {"place": "KITCHEN"})
    assert robot.orders[-1] == m.Visit("Kitchen")
    assert [web.send("DELETE", "/zones?name=a%2Fb").status for _ in range(2)] == [200, 404]
    assert web.get("/notes").json["zones"] == []


def notes_become(robot, *messages):
    robot.say(*messages, two_rooms())
    wait_for(lambda: robot.web.get("/rooms").json["rooms"])


def test_jobs_take_places_and_rooms_in_any_letter_case_and_cover_reports_its_progress(robot):
    notes_become(robot, m.MapNotes(places=(m.Place("Door", 0, 2),)))
    robot.web.post("/patrol", b"places=door, HALL&rounds=0&dwell=5")
    robot.web.post("/cover", {"areas": ["Room 2"]})
    robot.web.post("/goal", {"place": "Hall"})
    assert robot.orders == [m.Patrol(("Door", "hall"), 0, 5), m.Cover(("room 2",)), m.Visit("hall")]
    robot.say(m.Coverage(0.5, 0, 0, np.array([[0, 1, 2, 2]], np.uint8)))
    wait_for(lambda: robot.web.get("/cover").json == {"done_m2": 0.5, "total_m2": 0.75})


def test_a_rooms_new_name_replaces_its_old_one_and_a_split_ends_the_merge_across_it(robot):
    names, kept = (m.Place("hall", -1, 1), m.Place("pantry", 3, 1)), ((1, 1), (1, 2))
    notes_become(robot, m.MapNotes(rooms=m.RoomEdits(names, merges=(kept, ((1, 1), (3, 1))))))
    assert robot.web.post("/rooms/name", {"room": "room 2", "name": "HALL"}).status == 409
    robot.web.post("/rooms/name", {"room": "room 2", "name": "kitchen"})
    robot.web.post("/rooms/split", {"line": [[2, -3], [2, 3]]})
    rooms = robot.says[m.MapNotes].rooms
    assert rooms == m.RoomEdits((names[0], m.Place("kitchen", 2, -2)), (((2, -3), (2, 3)),), (kept,))
    robot.web.send("DELETE", "/rooms")
    assert robot.says[m.MapNotes].rooms == m.RoomEdits()
    robot.web.post("/undo")
    assert robot.says[m.MapNotes].rooms == rooms


def test_undo_restores_what_was_removed_and_leaves_what_others_added_since(robot):
    stairs, rug = (m.Zone(name, tuple(map(tuple, SQUARE))) for name in ("stairs", "rug"))
    notes_become(robot, m.MapNotes(zones=(stairs,)))
    robot.web.send("DELETE", "/zones?name=stairs")
    robot.say(m.MapNotes(zones=(rug,)))  # as from the command line
    wait_for(lambda: robot.web.get("/notes").json["zones"])
    assert "undid removing stairs" in robot.web.post("/undo").json["detail"]
    assert robot.says[m.MapNotes].zones == (rug, stairs)


def test_undo_brings_back_what_an_edit_replaced_unless_somebody_has_changed_it_since(robot):
    for x in 1, 2, 3:
        robot.web.post("/dock", {"x": x, "y": 0})
    robot.web.post("/undo")
    assert robot.web.get("/dock").json["dock"]["x"] == 2
    notes_become(robot, m.MapNotes(dock=m.Place("dock", 7, 0)))
    assert "stays" in robot.web.post("/undo").json["detail"] and robot.says[m.MapNotes].dock.x == 7


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("POST", "/places", {"name": "desk", "x": 0, "y": 0}),
        ("POST", "/zones", {"name": "rug", "corners": SQUARE}),
        ("POST", "/strokes", {"tool": "wall", "points": SQUARE}),
        ("POST", "/rooms/merge", {"rooms": ["hall", "room 2"]}),
        ("DELETE", "/strokes", None),
        ("DELETE", "/marks", {"id": "bump-2"}),
    ],
)
def test_an_edit_and_its_undoing_keep_what_a_script_added_a_moment_before(robot, monkeypatch, method, path, body):
    def script_is_first(command):
        name, points = f"new {len(robot.orders)}", ((len(robot.orders), 0.0),)
        added = m.MapNotes(places=(m.Place(name, 0, 0),), strokes=(m.Stroke(name, "wall", points),))
        apply(m.EditNotes(replace(added, rooms=m.RoomEdits(added.places), marks=(m.Mark(name, "cliff", points),))))
        return apply(command)

    notes_become(robot, marked_notes())
    apply = robot.edit_notes
    monkeypatch.setattr(robot, "edit_notes", script_is_first)
    assert robot.web.send(method, path, body).status == robot.web.post("/undo").status == 200
    notes = robot.says[m.MapNotes]
    assert [place.name for place in notes.places + notes.rooms.names] == ["new 1", "new 2"] * 2
    assert {stroke.id for stroke in notes.strokes} == {"a1", "mirror-1", "new 1", "new 2"}
    assert len(notes.marks) == 5 and not notes.zones and not notes.rooms.merges


def test_marks_are_explained_removed_one_by_one_and_brought_back(robot):
    def marks():
        return {mark["id"]: mark for mark in robot.web.get("/marks").json["marks"]}

    notes_become(robot, marked_notes())
    before = marks()
    assert {id: mark["guess"] for id, mark in before.items()} == {"cliff-1": False, "bump-2": True, "mirror-1": True}
    assert "drop" in before["cliff-1"]["why"] and before["bump-2"]["points"] == [[-2, 1]]
    statuses = [robot.web.send("DELETE", f"/marks{query}").status for query in ("", *["?id=cliff-1"] * 2)]
    assert statuses == [400, 200, 404] and robot.web.get("/hazards").json == {"hazards": [[-2, 1]]}
    robot.web.send("DELETE", "/marks?id=mirror-1")
    assert [stroke["id"] for stroke in robot.web.get("/strokes").json["strokes"]] == ["a1"]
    assert robot.web.post("/undo").status == robot.web.post("/undo").status == 200 and marks() == before
    robot.web.send("DELETE", "/strokes?id=mirror-1")
    assert list(marks()) == ["bump-2", "cliff-1"]
    robot.web.send("DELETE", "/hazards")
    wait_for(lambda: not marks())


def test_an_edit_that_did_not_reach_the_disk_is_a_failure(robot):
    robot.answer = lambda _: [("failed", "cannot write notes.json: No space left on device", {})]
    reply = robot.web.post("/strokes", {"tool": "wall", "points": [[0, 0], [1, 1]]})
    assert reply.status == 409 and "No space left" in reply.json["error"]
    robot.web.post("/undo")
    assert robot.web.get("/strokes").json == {"strokes": []}


def test_places_added_at_once_are_all_kept(robot):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: robot.web.post("/places", {"name": name, "x": 0, "y": 0}), "abcd"))
    assert sorted(place["name"] for place in robot.web.get("/notes").json["places"]) == list("abcd")


def test_a_full_list_of_places_is_refused(robot):
    robot.say(m.MapNotes(places=tuple(m.Place(str(number), 0, 0) for number in range(200))))
    wait_for(lambda: robot.web.get("/notes").json["places"])
    reply = robot.web.post("/places", {"name": "one more", "x": 0, "y": 0})
    assert reply.status == 409 and "200 places" in reply.json["error"]


def test_a_stop_never_waits_behind_other_orders(robot):
    release = threading.Event()
    robot.answer = lambda command: [("done", "", {})] if isinstance(command, m.Stop) or release.wait(60) else []
    with ThreadPoolExecutor(MAX_WAITING) as pool:
        drives = [pool.submit(robot.web.post, "/drive", {"action": "forward"}) for _ in range(MAX_WAITING)]
        wait_for(lambda: len(robot.orders) == MAX_WAITING)
        statuses = robot.web.post("/drive", {"action": "forward"}).status, robot.web.post("/estop").status
        assert not any(drive.done() for drive in drives)
        release.set()
    assert statuses == (429, 200)


def test_the_description_and_the_manual_cover_every_path(robot):
    reply = robot.web.get("/openapi.json")
    paths, schemas = reply.json["paths"], reply.json["components"]["schemas"]
    assert set(re.findall(r"#/components/schemas/(\w+)", reply.data.decode())) <= set(schemas)
    assert schemas["Drive"]["required"] == ["action"] and schemas["Drive"]["properties"]["duration"]["default"] == 1
    assert {"slam_healthy", "odom_calibrated"} <= set(schemas["Health"]["properties"])
    described = {(method.upper(), path) for path, methods in paths.items() for method in methods}
    assert described == set(re.findall(r"\| `([A-Z]+) (/\S+)` \|", (ROOT / "docs/http-api.md").read_text()))


def stream_status(web, path="/stream", **options):
    async def connect():
        async with aiohttp.ClientSession() as session:
            try:
                async with session.ws_connect(web.url + path, **options):
                    return 101
            except aiohttp.WSServerHandshakeError as error:
                return error.status

    return asyncio.run(connect())


@pytest.mark.parametrize(
    ("headers", "field"),
    [
        ({"Origin": "http://other.example"}, "Origin"),
        ({"Origin": "null"}, "Origin"),
        ({"Origin": "http://127.0.0.1:1"}, "Origin"),
        ({"Sec-Fetch-Site": "cross-site"}, "Origin"),
        ({"Host": "other.example", "Origin": "http://other.example"}, "Host"),
        ({"Host": "localhost.other.example"}, "Host"),
        ({"Host": "other.example@localhost"}, "Host"),
    ],
)
def test_other_sites_can_neither_drive_nor_look(robot, headers, field):
    for reply in robot.web.post("/drive", {"action": "forward"}, headers), robot.web.get("/map.png", headers):
        assert (reply.status, reply.json["field"]) == (403, field)
    assert stream_status(robot.web, headers=headers) == 403
    assert not robot.orders


@pytest.mark.parametrize("host", ["localhost:9000", "LOCALHOST", "[::1]:9000", "127.0.0.1:9000"])
def test_the_page_works_through_a_tunnel_to_any_local_port(robot, host):
    assert robot.web.post("/save", None, {"Host": host, "Origin": f"http://{host}"}).status == 200


def test_the_page_cannot_be_framed_and_no_other_file_is_served(robot):
    assert "frame-ancestors 'none'" in robot.web.get("/").headers["Content-Security-Policy"]
    assert [robot.web.get(path).status for path in ("/page/../app.py", "/page/..%2Fapp.py", "/page/no.js")] == [404] * 3


def test_open_to_the_network_everything_but_the_page_needs_the_token(tmp_path):
    with StandIn(tmp_path, "dashboard.host=0.0.0.0", 'dashboard.names=["rover.example"]') as robot:
        web, bearer = robot.web, {"Authorization": f"Bearer {robot.web.token}"}
        refused = [web.get("/pose"), web.post("/resume"), web.post("/resume?token=%C3%A9"), web.post("/resume?token=")]
        assert [reply.status for reply in refused] == [401] * 4 and not robot.orders
        assert (stream_status(web), stream_status(web, f"/stream?token={web.token}")) == (401, 101)
        assert web.get("/").status == web.post("/resume", None, bearer).status == 200
        assert web.get("/pose", bearer | {"Host": "rover.example"}).status == 200
        assert web.get("/pose", bearer | {"Host": "other.example"}).status == 403
        assert web.get("/pose", bearer | {"Origin": "http://other.example"}).status == 403
        robot.stop_dashboard()
        assert not any(web.token in path.read_text() for path in tmp_path.rglob("*.json*"))
        robot.start_dashboard()
        assert (robot.web.port, robot.web.token) == (web.port, web.token)


def test_a_viewer_that_stalls_is_sent_nothing_more_and_holds_nobody_up(robot):
    async def frame(socket):
        await socket.send_json({"next": True})
        return await socket.receive_json()

    async def view():
        async with aiohttp.ClientSession(robot.web.url) as session:
            stalled, lively = await session.ws_connect("/stream"), await session.ws_connect("/stream")
            await frame(stalled)
            await lively.send_str("not JSON")
            times = [(await frame(lively))["time"] for _ in range(5)]
            assert (await frame(stalled))["time"] > times[-1]

    asyncio.run(view())


def test_driving_ends_with_the_connection_and_late_key_presses_move_nothing(robot):
    async def drive():
        async with aiohttp.ClientSession(robot.web.url) as session, session.ws_connect("/stream") as socket:
            await socket.send_json({"drive": {"forward": 1}, "seen": 0})
            await asyncio.to_thread(wait_for, lambda: robot.orders)
            assert robot.orders == [m.Teleop()]
            while robot.orders[-1] != m.Teleop(forward=0.5):
                await socket.send_json({"next": True})
                await socket.send_json({"drive": {"forward": 0.5}, "seen": (await socket.receive_json())["time"]})

    asyncio.run(asyncio.wait_for(drive(), 60))
    wait_for(lambda: robot.orders[-1] == m.Teleop())
