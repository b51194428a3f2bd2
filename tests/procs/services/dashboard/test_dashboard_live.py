"""The page in Chromium against the live simulator, judged by where the simulated robot truly went."""

import json
import math
import os
import signal

import numpy as np
import pytest

from bridges.formats.maps import NOTES_FILE
from bridges.sim.rig import TRUTH_FILE
from bridges.sim.world import World
from protocol import messages as m
from tests.support.browser import chromium, draw_zone, give_name, go_to, on_screen, visit, wait_for_map
from tests.support.dashboard import Web
from tests.support.live import live_run, save_world

expect = pytest.importorskip("playwright.sync_api", reason="needs the playwright package").expect
pytestmark = pytest.mark.live

START = 1.0, 1.3
GOAL = 1.6, 0.0
ZONE = (0.6, 0.25), (1.0, -0.25)  # across the straight way from the goal back to the start
RADIUS = 0.12


def distance_to_zone(points):
    low, high = np.min(ZONE, axis=0), np.max(ZONE, axis=0)
    return np.hypot(*np.maximum(np.maximum(low - points, points - high), 0).T)


def test_click_a_goal_keep_out_of_a_zone_and_stop(tmp_path):
    world = save_world(World.room(3.6, 2.8).box(0, 2.3, 0.6, 2.8), tmp_path / "world")
    words = "up", "--sim", world, "--start", f"{START[0]},{START[1]},0"
    with chromium() as browser, live_run(tmp_path / "run", *words) as run:
        web = Web(run.robot.status()["dashboard"])

        def is_at(point):
            pose = web.get("/pose").json
            return "x" in pose and math.dist((pose["x"], pose["y"]), point) < 0.15

        def mark():
            return run.next_message(m.LidarScan).time_ns / 1e9

        with visit(browser, web.url) as page:
            title = page.locator("#title")
            wait_for_map(page)
            expect(title).to_have_text("Ready")

            go_to(page, *GOAL)
            run.until(lambda: is_at(GOAL))
            expect(title).to_have_text("Ready")
            arrived = mark()

            page.get_by_role("button", name="Name place").click()
            page.mouse.click(*on_screen(page, 0, 0))
            give_name(page, "kitchen")
            draw_zone(page, *ZONE, "rug")
            assert run.command("goto", "kitchen").returncode == 0
            back = mark()

            go_to(page, 2.0, 1.0)
            run.next_message(m.Velocity, lambda velocity: velocity != m.Velocity())
            page.keyboard.press("a", delay=300)
            expect(title).to_have_text("Paused")
            page.click("#stop")
            expect(title).to_have_text("Stopped")
            page.get_by_role("button", name="Go on").click()
            expect(page.locator("#pause")).to_be_visible()
            run.next_message(m.Pose2D, lambda pose: abs(pose.forward) < 0.01 and abs(pose.turn) < 0.02)
            stopped = mark()
            assert web.post("/drive", {"action": "forward"}).status == 409
            page.keyboard.press("w", delay=500)
            run.until(lambda: mark() > stopped + 1)
            released = mark()

            page.get_by_role("button", name="Resume").click()
            expect(title).not_to_have_text("Stopped")
            turned = web.post("/drive", {"action": "left", "speed": 0.3}).json
            assert turned["ok"] and turned["turn"] > 0.2 and turned["clear_ahead"] > 0
        run.robot.down()
        assert run.finish() == 0

    truth = np.loadtxt(run.folder / TRUTH_FILE)
    times, points = truth[:, 0], truth[:, 1:3] - START
    assert math.dist(points[times <= arrived][-1], GOAL) < 0.15
    assert math.dist(points[times <= back][-1], (0, 0)) < 0.15
    assert distance_to_zone(points[times <= arrived]).min() == 0
    assert distance_to_zone(points[times > arrived]).min() > RADIUS
    assert np.ptp(points[(times > stopped) & (times < released)], axis=0).max() < 0.01
    assert run.summary["contacts"] == 0
    notes = json.loads((run.folder / NOTES_FILE).read_text())
    assert [note["name"] for note in notes["zones"] + notes["places"]] == ["rug", "kitchen"]
    assert f"{web.url}/" in run.output


def test_a_stop_is_latched_whichever_process_is_frozen(tmp_path):
    world = save_world(World.room(8, 2.8).box(0, 2.3, 0.6, 2.8), tmp_path / "world")
    with chromium() as browser, live_run(tmp_path / "run", "up", "--sim", world, "--start", "1,1.3,0") as run:
        web = Web(run.robot.status()["dashboard"])
        run.until(lambda: web.get("/health").json["slam_healthy"])
        assert web.post("/goal", {"x": 6, "y": 0}).status == 200
        run.next_message(m.Velocity, lambda velocity: velocity.forward > 0)

        supervisor = run.hit("supervisor", signal.SIGSTOP)
        try:
            health = run.until(lambda: (health := web.get("/health").json)["fault"] and health)
            assert "supervisor" in health["reason"] and not health["ok"]
            with visit(browser, web.url) as page:
                expect(page.locator("#reason")).to_contain_text("supervisor has gone silent")
                page.click("#stop")
                expect(page.locator("#title")).to_have_text("Stopped")
            assert web.post("/estop").status == 200
        finally:
            os.kill(supervisor, signal.SIGCONT)

        for process in "planner", "motor":
            run.until(lambda: web.post("/resume").status == 200)
            run.next_message(m.MotorStatus, lambda status: not status.stopped)
            frozen = run.hit(process, signal.SIGSTOP)
            reply = web.post("/estop")
            assert reply.status == 200 or "motor has not answered" in reply.json["error"]
            run.until_replaced(process, frozen)
            run.next_message(m.MotorStatus, lambda status: status.stopped)
