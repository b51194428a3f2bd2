"""The page in Chromium, on the real dashboard process with a stand-in for the robot."""

import signal
import threading

import numpy as np
import pytest
from msgspec.structs import replace

from protocol import messages as m
from protocol.order_table import MOTIONS
from tests.support.browser import (
    DESKTOP,
    PHONE,
    choose_tool,
    chromium,
    drag,
    draw_zone,
    give_name,
    on_screen,
    visit,
    wait_for_map,
)
from tests.support.dashboard import StandIn, marked_notes, two_rooms
from tests.support.live import PATIENCE_S, wait_for

expect = pytest.importorskip("playwright.sync_api", reason="needs the playwright package").expect

MARKUP = '<img src=x onerror="document.title=1">'
NARROW = PHONE | {"viewport": {"width": 360, "height": 640}}
ON_ITS_SIDE = PHONE | {"viewport": {"width": 700, "height": 340}}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def shared_page(browser, tmp_path_factory):
    with StandIn(tmp_path_factory.mktemp("run"), saved_map="flat.yaml") as robot, visit(browser, robot.web.url) as page:
        yield robot, page


@pytest.fixture
def robot(shared_page):
    shared_page[0].reset()
    return shared_page[0]


@pytest.fixture
def page(shared_page, robot):
    page = shared_page[1]
    page.bring_to_front()
    page.click("#fit")
    page.click("[data-tool=go]")
    expect(page.locator("#title")).to_have_text("Ready")
    expect(page.locator("#notes li")).to_have_count(0)
    wait_for_map(page)
    return page


def pixel(page, x, y):
    script = "([left, top]) => [...document.getElementById('map').getContext('2d').getImageData(left, top, 1, 1).data]"
    return page.evaluate(script, on_screen(page, x, y))


def given(robot, kind):
    return wait_for(lambda: [order for order in robot.orders if isinstance(order, kind)])[-1]


def hold(page, robot, key):
    """Until the robot is told to move."""
    robot.orders.clear()
    page.keyboard.down(key)
    return wait_for(lambda: [order for order in robot.orders if order != m.Teleop()])[0]


def test_the_map_and_the_robot_are_drawn_where_they_are(page):
    white, floor, wall = [255, 255, 255, 255], pixel(page, 2, 2), pixel(page, 3.975, 0.5)
    assert floor[3] == wall[3] == 255 and sum(wall) > sum(floor) + 200 and pixel(page, 4.1, 0.5)[3] == 0
    assert pixel(page, 0, 0.1) == white != pixel(page, 0, 0.14)


def test_a_click_is_a_goal_after_panning_and_zooming_too(page, robot):
    start = on_screen(page, 1, 1)
    drag(page, start, (start[0] - 90, start[1] + 40))
    assert on_screen(page, 1, 1) == pytest.approx((start[0] - 90, start[1] + 40), abs=10)
    before = on_screen(page, 2, 1)
    page.mouse.wheel(0, -200)
    wait_for(lambda: on_screen(page, 2, 1)[0] > before[0] + 20)
    assert not robot.orders
    page.mouse.click(*on_screen(page, 2, -0.5))
    page.get_by_role("button", name="Go here").click()
    goal = given(robot, m.Goto)
    assert (goal.x, goal.y) == pytest.approx((2, -0.5), abs=0.02)


def test_the_buttons_give_their_orders(page, robot):
    for name, kind in ("Explore", m.Explore), ("Pause", m.Pause), ("Home", m.Home), ("Save", m.Save):
        page.get_by_role("button", name=name).click()
        given(robot, kind)
    page.get_by_role("button", name="Cancel").click()
    given(robot, m.Cancel)
    robot.status["processes"]["mapper"] = {"state": "restarting", "restarts": 2}
    expect(page.locator("#processes")).to_contain_text("2 restarts · restarting")
    page.get_by_role("button", name="Restart mapper").click()
    wait_for(lambda: robot.restarts == ["mapper"])
    expect(page.locator("#battery")).to_have_text("7.9 V")


def test_go_on_leaves_a_stop_and_the_button_that_releases_it_says_whether_the_robot_drives(page, robot):
    robot.say(m.MotorStatus(stopped=True))
    expect(page.locator("#release")).to_have_text("Resume")
    robot.say(m.MissionStatus(m.MissionState.PAUSED))
    page.get_by_role("button", name="Go on").click()
    assert given(robot, m.Unpause) and motions(page, robot) == [m.Unpause()]
    page.get_by_role("button", name="Resume and drive on").click()
    given(robot, m.Resume)


def test_steering_pauses_a_job_and_also_one_that_begins_while_the_key_is_held(page, robot):
    def answer(order):
        if order == m.Pause():
            robot.say(m.MissionStatus(m.MissionState.PAUSED))
        return [("done", "", {})]

    robot.answer, job = answer, m.MissionState.PATROLLING
    hold(page, robot, "w")
    assert m.Pause() not in robot.orders
    robot.say(m.MissionStatus(job))
    expect(page.locator("#carry-on")).to_be_visible()
    page.keyboard.up("w")
    wait_for(lambda: robot.orders[-1] == m.Teleop())
    robot.say(m.MissionStatus(job))
    expect(page.locator("#carry-on")).to_be_hidden()
    page.keyboard.press("a")
    expect(page.locator("#carry-on")).to_be_visible()
    wait_for(lambda: m.Teleop() in robot.orders[-2:])


def test_space_stops_even_when_resume_has_the_focus(page, robot):
    robot.say(m.MotorStatus(stopped=True))
    page.get_by_role("button", name="Resume").focus()
    page.keyboard.press("Space")
    page.click("#save")
    given(robot, m.Save)
    assert given(robot, m.Stop) and m.Resume() not in robot.orders


def test_names_stay_text_and_typing_them_does_not_drive(page, robot):
    page.get_by_role("button", name="Name place").click()
    page.mouse.click(*on_screen(page, 1, 1))
    page.keyboard.type("wasd ")
    give_name(page, MARKUP)
    robot.say(m.MissionStatus(m.MissionState.GOING, MARKUP), m.MotorStatus())
    robot.answer = lambda _: [("failed", MARKUP, {})]
    page.get_by_role("button", name=f"Go to {MARKUP}").click()
    for where in "#toast", "#reason":
        expect(page.locator(where)).to_have_text(MARKUP)
    assert page.locator("img").count() == 1
    assert [type(order) for order in robot.orders] == [m.EditNotes, m.Visit]


def test_a_zone_is_drawn_corner_by_corner_and_removed(page, robot):
    corners = [(1, 0), (2, 0), (1.5, 1)]
    page.get_by_role("button", name="Keep out").click()
    for corner in [*corners, corners[0]]:
        page.mouse.click(*on_screen(page, *corner))
    give_name(page, "stairs")
    (zone,) = given(robot, m.EditNotes).add.zones
    expect(page.locator("#notes li")).to_have_class("zone")
    assert list(zone.corners) == [pytest.approx(corner, abs=0.02) for corner in corners]
    page.get_by_role("button", name="Remove stairs").click()
    wait_for(lambda: robot.orders[-1] == m.EditNotes(remove=m.MapNotes((zone,))))


def motions(page, robot):
    """The orders to move so far. A save goes last, so that none can still be on its way."""
    page.click("#save")
    given(robot, m.Save)
    return [order for order in robot.orders if isinstance(order, MOTIONS)]


def near(points):
    return [pytest.approx(point, abs=0.03) for point in points]


def test_a_tool_stays_chosen_and_no_tap_on_the_map_moves_the_robot(page, robot):
    draw_zone(page, (1, 0), (2, 1), "stairs")
    page.mouse.click(*on_screen(page, -1, 1))
    expect(page.get_by_role("button", name="Keep out")).to_have_attribute("aria-pressed", "true")
    page.keyboard.press("Escape")
    page.click("[data-tool=go]")
    page.mouse.click(*on_screen(page, -1, 1))
    button = page.locator("#confirm").bounding_box()
    page.keyboard.press("Escape")
    page.mouse.dblclick(button["x"] + button["width"] / 2, button["y"] + button["height"] / 2)  # it appears under this
    assert not motions(page, robot)


def test_a_new_goal_after_a_stop_replaces_the_old_and_its_button_says_that_it_resumes(page, robot):
    robot.say(m.MotorStatus(stopped=True), m.MissionStatus(m.MissionState.GOING))
    robot.answer = lambda order: [("done", "", {})] if order != m.Resume() or not robot.say(m.MotorStatus()) else []
    expect(page.locator("#title")).to_have_text("Stopped")
    page.click("#home")
    page.mouse.click(*on_screen(page, 2, 1))
    assert not robot.orders
    page.get_by_role("button", name="Resume and go here").click()
    given(robot, m.Goto)
    assert [type(order) for order in robot.orders] == [m.Cancel, m.Resume, m.Goto]


def test_if_the_new_goal_is_refused_the_robot_is_stopped_again(page, robot):
    def answer(order):
        robot.say(m.MotorStatus(stopped=order != m.Resume()))
        return [("failed" if order == m.Home() else "done", "", {})]

    robot.say(m.MotorStatus(stopped=True))
    robot.answer = answer
    expect(page.locator("#title")).to_have_text("Stopped")
    page.click("#home")
    page.get_by_role("button", name="Resume and go home").click()
    given(robot, m.Stop)
    assert robot.orders[:4] == [m.Cancel(), m.Resume(), m.Home(), m.Stop()]


def test_a_stop_gets_past_six_requests_that_hang(page, robot):
    released = threading.Event()
    robot.answer = lambda order: [("done", "", {})] if order != m.Save() or released.wait(PATIENCE_S) else []
    try:
        page.evaluate("for (let i = 0; i < 8; i++) void fetch('/save', {method: 'POST'})")
        wait_for(lambda: robot.orders.count(m.Save()) >= 6)
        earlier = robot.orders.count(m.Stop())  # an earlier test's last stop may come late
        page.click("#stop")
        wait_for(lambda: robot.orders.count(m.Stop()) > earlier)
        assert robot.orders.count(m.Save()) == 6, "the browser had a connection to spare"
    finally:
        released.set()
    wait_for(lambda: robot.orders.count(m.Stop()) >= earlier + 2 and robot.orders.count(m.Save()) == 8)


def test_with_the_dashboard_frozen_the_page_says_so_and_keeps_sending_the_stop(page, robot):
    robot.process.send_signal(signal.SIGSTOP)
    try:
        page.click("#stop")
        expect(page.locator("#alarm")).to_contain_text("may still be moving. Run tandemnav stop")
    finally:
        robot.process.kill()  # as the supervisor would, so that what was sent is lost
        robot.process.wait()
        robot.start_dashboard()
    given(robot, m.Stop)
    expect(page.locator("#alarm")).to_be_hidden()


def test_patrol_cover_and_follow_are_put_together_on_the_map(page, robot):
    robot.say(two_rooms(), m.MapNotes(places=(m.Place("door", 0, 2),)))
    expect(page.locator("#notes li")).to_have_count(3)
    page.click("#patrol")
    expect(page.locator("#confirm")).to_be_disabled()
    page.mouse.click(*on_screen(page, 2, 1))
    page.locator("#choices").get_by_role("button", name="door").click()
    page.get_by_label("Rounds").fill("3")
    page.get_by_role("button", name="Start patrol").click()
    assert given(robot, m.Patrol) == m.Patrol(("room 2", "door"), 3, 2.0)

    choose_tool(page, "Area to cover")
    drag(page, on_screen(page, 1, 1), on_screen(page, 2, 2))
    give_name(page, "rug")
    assert not given(robot, m.EditNotes).add.zones[0].keep_out
    page.click("#cover")
    for point in (-2, 1), (1.5, 1.5):
        page.mouse.click(*on_screen(page, *point))
    page.get_by_role("button", name="Cover these").click()
    assert given(robot, m.Cover) == m.Cover(("hall", "rug"))
    before = pixel(page, -3, 0.5), pixel(page, -3, 1.5)
    robot.say(m.Coverage(0.05, -70, 0, np.repeat(np.array([2, 1], np.uint8), 20)[:, None].repeat(60, 1)))
    expect(page.locator("#coverage")).to_have_text("Covered 3.0 of 6.0 m²")
    wait_for(lambda: pixel(page, -3, 0.5)[1] > before[0][1] + 50 > pixel(page, -3, 1.5)[1])

    choose_tool(page, "Follow path")
    for point in (1, 0), (1, 2):
        page.mouse.click(*on_screen(page, *point))
    page.locator("#prompt").get_by_role("button", name="Follow").click()
    assert list(given(robot, m.Follow).points) == near([(1, 0), (1, 2)])


def test_rooms_are_tinted_named_split_and_merged(page, robot):
    robot.say(two_rooms())
    wait_for(lambda: pixel(page, -3, 2) != pixel(page, 3, 2))
    choose_tool(page, "Name room")
    page.mouse.click(*on_screen(page, 2, 1))
    page.keyboard.type("kitchen\n")
    expect(page.locator("#prompt")).to_be_hidden()
    choose_tool(page, "Split room")
    drag(page, on_screen(page, -4, 1), on_screen(page, 0, 1))
    choose_tool(page, "Merge rooms")
    for point in (-2, 0), (2, 0):
        page.mouse.click(*on_screen(page, *point))
    page.get_by_role("button", name="Merge", exact=True).click()
    edits = wait_for(lambda: (edits := robot.says[m.MapNotes].rooms).merges and edits)
    assert edits.names == (m.Place("kitchen", 2, -2),) and edits.merges == (((-2, -2), (2, -2)),)
    assert list(edits.splits[0]) == near([(-4, 1), (0, 1)])


def test_walls_erasures_and_deletions_can_be_undone(page, robot):
    def strokes(count):
        return wait_for(lambda: len(now := robot.says[m.MapNotes].strokes) == count and now)

    choose_tool(page, "Wall pen")
    drag(page, on_screen(page, 1, 0), on_screen(page, 1, 2))
    (wall,) = strokes(1)
    assert wall.tool == "wall" and list(wall.points) == near([(1, 0), (1, 2)])
    choose_tool(page, "Eraser")
    drag(page, on_screen(page, -1, 0), on_screen(page, -2, 0))
    assert strokes(2)[1].tool == "erase"
    page.mouse.click(*on_screen(page, 1, 1))
    assert strokes(1)[0].tool == "erase"
    page.get_by_title("Undo removing a stroke").click()
    assert wall in strokes(2)
    page.get_by_title("Undo erasing").wait_for()
    page.keyboard.press("Control+z")
    assert strokes(1) == (wall,)


def test_the_dock_is_set_hazards_are_forgotten_and_a_failed_write_shows_as_one(page, robot):
    robot.say(m.MapNotes(hazards=((2.0, 2.0),)), m.Pose2D(0, -1.0, 1.0, 0.5))
    wait_for(lambda: pixel(page, 2, 2)[:3] == [255, 157, 71])
    choose_tool(page, "Dock")
    page.get_by_role("button", name="Set dock where the robot is").click()
    assert given(robot, m.EditNotes).add.dock == m.Place("dock", -1, 1, 0.5)
    page.get_by_role("button", name="Forget all bumps and drops").click()
    page.get_by_role("button", name="Forget hazards").click()
    given(robot, m.ForgetHazards)
    expect(page.locator("#prompt")).to_be_hidden()
    robot.answer = lambda _: [("failed", "cannot write map.pgm: No space left on device", {})]
    page.click("#save")
    expect(page.locator("#toast[data-tone=bad]")).to_contain_text("No space left")


def test_each_mark_says_why_it_is_there_and_is_removed_alone(page, robot):
    def ids():
        return {item.id for item in robot.says[m.MapNotes].marks + robot.says[m.MapNotes].strokes}

    robot.say(marked_notes())
    rows = page.locator("#marks li")
    expect(rows).to_contain_text(["saw a drop. It stands for good", "A guess", "mirror or glass does. A guess"])
    wait_for(lambda: pixel(page, 3, -0.99)[:3] == pixel(page, 2, 2)[:3] == [255, 157, 71])
    page.get_by_role("button", name="Remove 1 drawn stroke").click()
    wait_for(lambda: ids() == {"cliff-1", "bump-2", "mirror-1"})
    page.get_by_role("button", name="Remove cliff-1").click()
    expect(rows).to_have_count(2)
    page.get_by_title("Undo removing the mark cliff-1").click()
    expect(rows).to_have_count(3)
    page.get_by_role("button", name="Show bump-2").click()
    expect(page.locator("#question")).to_contain_text("bump-2: A bumper touched")
    choose_tool(page, "Robot's marks")
    page.mouse.click(*on_screen(page, 3, 0))
    expect(page.locator("#question")).to_contain_text("mirror-1: A gap glinted")
    page.get_by_role("button", name="Remove mark").click()
    wait_for(lambda: ids() == {"cliff-1", "bump-2"})
    robot.say(m.MapNotes(marks=(m.Mark(MARKUP, "jolt", ((0, 1),)),)))
    expect(rows.locator(".name")).to_have_text([MARKUP])


def test_a_gamepad_drives_only_while_a_shoulder_button_is_held(page, robot):
    def set_pad(*pressed):
        buttons = [{"pressed": index in pressed} for index in range(8)]
        pad = {"connected": True, "mapping": "standard", "axes": [0, -1, 0, 0], "buttons": buttons}
        page.evaluate("pad => { navigator.getGamepads = () => [null, pad] }", pad)
        page.evaluate("dispatchEvent(new Event('gamepadconnected')); new Promise(done => setTimeout(done, 150))")

    set_pad()
    assert not motions(page, robot)
    set_pad(4)
    wait_for(lambda: robot.orders[-1] == m.Teleop(forward=0.6))
    set_pad(4, 1)
    given(robot, m.Stop)
    set_pad(4)
    assert motions(page, robot)[-1] == m.Teleop()
    set_pad()


def test_nothing_is_clipped_on_a_narrow_phone(browser, robot):
    clipped = """[...document.querySelectorAll('button, input, dd, #headline, #advice')].filter((each) => {
        const box = each.getBoundingClientRect();
        const cut = each.scrollWidth > each.clientWidth + 1 && each.tagName !== 'INPUT';
        return box.width && (box.left < 0 || box.right > innerWidth || cut);
    }).map((each) => each.outerHTML)"""
    robot.say(two_rooms(), replace(marked_notes(), places=(m.Place("a long name " * 5, 0, 2),)))
    robot.say(m.MotorStatus(stopped=True), m.MissionStatus(m.MissionState.PAUSED))
    with visit(browser, robot.web.url, NARROW) as page:
        wait_for_map(page)
        tools = "#patrol", "#more", "[data-tool=dock]", "#more", "[data-tool=area]"
        for button in *tools, "nav [data-tab=notes]", "nav [data-tab=health]":
            page.tap(button)
            assert page.evaluate(clipped) == []

        # The menu covers the button that releases the stop, and a double tap on a tool must not reach that.
        page.tap("#more")
        box = page.locator("#release").bounding_box()
        page.mouse.dblclick(box["x"] + box["width"] / 2, box["y"] + box["height"] - 2)
        expect(page.locator("#menu")).to_be_hidden()
        page.tap("nav [data-tab=mission]")
        assert not motions(page, robot)


def test_a_handheld_robot_shows_its_map_and_no_way_to_drive(browser, tmp_path):
    with StandIn(tmp_path, "base.driver=none") as robot, visit(browser, robot.web.url) as page:
        robot.says = {kind: robot.says[kind] for kind in (m.Pose2D, m.MapCorrection)}
        wait_for_map(page)
        expect(page.locator("#title")).to_have_text("Mapping")
        buttons = page.locator("aside button:visible, footer button:visible, #bar button:visible")
        assert [text for text in buttons.all_inner_texts() if text] == ["Save"]
        page.keyboard.press("w")
        assert not motions(page, robot)


def test_a_wandering_robot_can_be_told_to_go_on(browser, tmp_path):
    with StandIn(tmp_path, mission="wander") as robot, visit(browser, robot.web.url) as page:
        robot.say(m.MissionStatus(m.MissionState.PAUSED))
        page.get_by_role("button", name="Go on").click()
        assert given(robot, m.Unpause) and page.locator("#job-controls button:visible").count() == 1


def test_a_hint_gives_the_place_and_the_heading(page, robot):
    page.get_by_role("button", name="It is here").click()
    drag(page, on_screen(page, -1, 1), on_screen(page, -1, 2))
    hint = given(robot, m.Hint)
    assert (hint.x, hint.y, hint.theta) == pytest.approx((-1, 1, 1.57), abs=0.03)


def test_keys_drive_until_they_are_released_or_the_window_is_left(page, robot):
    assert hold(page, robot, "w") == m.Teleop(forward=0.6)
    page.keyboard.up("w")
    wait_for(lambda: robot.orders[-1] == m.Teleop())
    assert hold(page, robot, "ArrowRight") == m.Teleop(turn=-0.6)
    page.evaluate("dispatchEvent(new Event('blur'))")
    wait_for(lambda: robot.orders[-1] == m.Teleop())
    page.keyboard.up("ArrowRight")


def test_a_replay_shows_its_progress_and_takes_no_orders(page, robot):
    robot.status["replay"] = {"rate": 4, "position": 65, "length": 130}
    expect(page.locator("#replay")).to_have_text("1:05 / 2:10 at 4×")
    expect(page.locator("#stop")).to_be_hidden()
    page.mouse.click(*on_screen(page, 1, 1))
    page.keyboard.press("w")
    del robot.status["replay"]
    expect(page.locator("#stop")).to_be_visible()
    assert not robot.orders


def test_on_a_phone_stop_is_always_in_view_and_the_stick_drives_until_the_tab_closes(browser, robot):
    with visit(browser, robot.web.url, PHONE) as page:
        wait_for_map(page)
        for device in DESKTOP, ON_ITS_SIDE, PHONE:
            page.set_viewport_size(device["viewport"])
            expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
        for tab in "Places", "Health", "Drive":
            page.get_by_role("button", name=tab, exact=True).tap()
            expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
        page.tap("#stop")
        given(robot, m.Stop)
        stick = page.locator("#stick").bounding_box()
        finger = {"x": stick["x"] + stick["width"] / 2, "y": stick["y"] + 5}
        session = page.context.new_cdp_session(page)
        session.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [finger]})
        wait_for(lambda: robot.orders[-1] == m.Teleop(forward=0.6))
    wait_for(lambda: robot.orders[-1] == m.Teleop())


def test_the_page_asks_for_the_token_remembers_it_and_comes_back_after_a_restart(browser, tmp_path):
    with StandIn(tmp_path, "dashboard.host=0.0.0.0") as robot, visit(browser, robot.web.url) as page:
        expect(page.locator("#title")).to_have_text("Locked")
        page.goto(f"{robot.web.url}/#token={robot.web.token}")
        expect(page.locator("#title")).to_have_text("Ready")
        assert robot.web.token not in page.url
        page.reload()
        expect(page.locator("#title")).to_have_text("Ready")
        robot.stop_dashboard()
        expect(page.locator("#title")).to_have_text("No connection")
        robot.start_dashboard()
        expect(page.locator("#title")).to_have_text("Ready")
        page.click("#stop")
        given(robot, m.Stop)
