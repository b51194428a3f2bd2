"""The system's Chromium, driven by Playwright, and the dashboard's page as a user handles it."""

import contextlib
import shutil

import pytest

from tests.support.live import wait_for

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 390, "height": 780}, "has_touch": True, "is_mobile": True}
PATIENCE_MS = 60_000


@contextlib.contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs the playwright package")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs chromium on PATH")
    playwright.expect.set_options(timeout=PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@contextlib.contextmanager
def visit(browser, url, device=DESKTOP):
    """Fails if the page throws, or asks anything of another host."""
    faults = []
    with browser.new_context(reduced_motion="reduce", **device) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
        page.goto(url)
        yield page
    assert not faults


def wait_for_map(page):
    wait_for(lambda: page.evaluate("import('/page/scene.js').then(({scene}) => scene.map?.bounds && scene.pose)"))
    page.evaluate("new Promise(requestAnimationFrame)")


def on_screen(page, x, y):
    """Where that point of the map is in the window."""
    box = page.locator("#map").bounding_box()
    left, top = page.evaluate("point => import('/page/view.js').then(({camera}) => camera.toScreen(point))", [x, y])
    return box["x"] + left, box["y"] + top


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def choose_tool(page, name):
    page.get_by_role("button", name="More tools").click()
    page.locator("#menu").get_by_role("button", name=name).click()


def go_to(page, x, y):
    page.locator("#tools").get_by_role("button", name="Go to").click()
    page.mouse.click(*on_screen(page, x, y))
    page.click("#confirm")


def draw_zone(page, corner, opposite, name):
    page.get_by_role("button", name="Keep out").click()
    drag(page, on_screen(page, *corner), on_screen(page, *opposite))
    give_name(page, name)


def give_name(page, name):
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_role("button", name="Add").click()
    page.locator("#notes").get_by_text(name, exact=True).wait_for(state="attached")
    page.locator("#prompt").wait_for(state="hidden")
