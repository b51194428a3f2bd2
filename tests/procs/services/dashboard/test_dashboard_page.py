"""The page in Chromium, on the real dashboard process with a stand-in for the robot."""

import pytest

from protocol import messages as m
from tests.support.browser import DESKTOP, PHONE, chromium, drag, give_name, on_screen, visit, wait_for_map
from tests.support.dashboard import StandIn
from tests.support.live import wait_for

expect = pytest.importorskip("playwright.sync_api", reason="needs the playwright package").expect

MARKUP = '<img src=x onerror="document.title=1">'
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
    page.keyboard.press("Escape")
    expect(page.locator("#title")).to_have_text("Ready")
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
    goal = given(robot, m.Goto)
    assert (goal.x, goal.y) == pytest.approx((2, -0.5), abs=0.02)


def test_the_buttons_give_their_orders(page, robot):
    for name, kind in ("Explore", m.Explore), ("Pause", m.Pause), ("Home", m.Home), ("Save", m.Save):
        page.get_by_role("button", name=name).click()
        given(robot, kind)
    robot.say(m.MissionStatus(m.MissionState.PAUSED))
    page.get_by_role("button", name="Go on").click()
    given(robot, m.Resume)
    robot.status["processes"]["mapper"] = {"state": "restarting", "restarts": 2}
    expect(page.locator("#processes")).to_contain_text("2 restarts · restarting")
    page.get_by_role("button", name="Restart mapper").click()
    wait_for(lambda: robot.restarts == ["mapper"])
    expect(page.locator("#battery")).to_have_text("7.9 V")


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
    assert [type(order) for order in robot.orders] == [m.Annotate, m.Visit]


def test_a_zone_is_drawn_corner_by_corner_and_removed(page, robot):
    corners = [(1, 0), (2, 0), (1.5, 1)]
    page.get_by_role("button", name="Keep out").click()
    for corner in [*corners, corners[0]]:
        page.mouse.click(*on_screen(page, *corner))
    give_name(page, "stairs")
    (zone,) = given(robot, m.Annotate).notes.zones
    assert list(zone.corners) == [pytest.approx(corner, abs=0.02) for corner in corners]
    page.get_by_role("button", name="Remove stairs").click()
    wait_for(lambda: robot.orders[-1] == m.Annotate(m.MapNotes()))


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
