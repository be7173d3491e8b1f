"""The page in Chromium, from a stand-in server whose answers the tests choose."""

import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gridpab.area.standing import Standing
from gridpab.runtime.status import Page
from gridpab.views.status import PAGES
from testkit import statuses
from testkit.browser import chromium, seen, wait_to_see
from testkit.grids import changed


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.add(self.path)
        self.server.answering.wait()
        if page := self.server.page:
            self.send_response(200)
            for name, value in (("Content-Type", page.content_type), *page.headers):
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(page.body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def site(browser):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.answering = set(), threading.Event()
        server.answering.set()
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        browser.get_log("browser")
        yield server
        browser.get("about:blank")
        server.answering.set()
        server.shutdown()


def visit(browser, site, status, query=""):
    site.page = PAGES["/"](status)
    browser.get(f"http://127.0.0.1:{site.server_port}/{query}")


def resize(browser, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


def box(browser, selector):
    script = "return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()"
    return browser.execute_script(script, selector)


def assert_fits_and_needs_nothing_else(browser, site):
    for width in (390, 1280):
        resize(browser, width, 900)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.get_log("browser") == []
    assert site.paths == {"/"}


@pytest.mark.parametrize("plants", [2, 4, 100])
def test_each_state(browser, site, plants):
    def at(live_mw):
        errors_mw = statuses.errors(plants, 40, 30 / plants**0.5)
        quiet = {"share_threshold": 1, "risk_threshold": 1}
        return statuses.snapshot(*statuses.ring(plants), errors_mw, live_mw, **quiet)

    calm, over = at([0] * plants), at([60 / plants] * plants)
    tight = at([0.95 * calm.live.room.moves_mw.get(name, 0) for name in calm.live.plants])
    for status, words in (
        (calm, "✓ INSIDE by "),
        (tight, "▲ CAUTION: INSIDE by "),
        (over, "✕ OUTSIDE by "),
        (replace(calm, standing=Standing("incomplete", ["A gap."])), "! INCOMPLETE"),
        (replace(calm, standing=Standing("unknown", ["A doubt."])), "? UNKNOWN"),
    ):
        visit(browser, site, status)
        headline = seen(browser, "#verdict .word")
        assert headline.startswith(words)
        first_row = seen(browser, "#boundaries tr:nth-child(2)")
        assert headline.partition(" by ")[2] in first_row
        assert ("would" in first_row) == (status is not over)
        assert ("unknown" in first_row) == ("UNKNOWN" in words)
        assert_fits_and_needs_nothing_else(browser, site)


def test_two_plants(browser, site):
    visit(browser, site, statuses.two_plants(dne=True))
    glance = seen(browser, "#glance")
    assert "INSIDE by 24.0 MW" in glance
    assert "on a would reach its 80 MW rating" in glance
    assert "if W1 rose by 24.0 MW" in glance
    assert "NO CONTACT" not in glance
    for shape in ("region", "box", "dots", "crosses", "live", "limit"):
        assert browser.find_elements("css selector", f".chart .{shape}")
    assert "Do-not-exceed limits" in seen(browser, "#plants")
    assert "with 95% confidence" in seen(browser, "#trust")


def test_a_phone_shows_the_advice_for_a_hundred_plants_on_its_first_screen(browser, site):
    status = statuses.many_plants(100, live_mw=0.6)
    visit(browser, site, status)
    resize(browser, 390, 844)
    advice = status.live.verdict.advice
    assert advice.summary.startswith("Curtail 15.0 MW in all: ")
    assert advice.summary in seen(browser, "#glance")
    plants = seen(browser, "#plants")
    assert all(f"{name}\t" in plants for name in advice.curtail_mw)
    assert "92 more" in plants
    curtail = box(browser, "#plants td.bad")
    assert (curtail["right"] < 390, curtail["bottom"] < 844) == (True, True)


def test_a_dark_wall_screen_shows_the_hour_the_place_and_the_day_without_scrolling(browser, site):
    network, base_point = statuses.ring(4)
    offer = {"offer_down_mw": 30, "price_down_per_mw": 3, "reserve_down_mw": 4}
    units = [changed(each, **offer) for each in base_point.units]
    coming = statuses.later(base_point, 1, advisory=True, units=units)
    errors_mw = statuses.errors(4, 100, 9)
    settings = {"plan_risk": 0.05, "risk_threshold": 0.1}
    status = statuses.snapshot(network, base_point, errors_mw, [7] * 4, coming, **settings)
    visit(browser, site, status, "?theme=dark")
    resize(browser, 1920, 1080)
    hour = seen(browser, "#hour")
    for words in ("14:05\n▲", "downward reserve", "Plan for 14:05: buy"):
        assert words in hour
    assert "chance of being outside at 14:05" in seen(browser, "#glance")
    for part in ("#hour", "#where svg", "#day svg", "#plants", "#alerts"):
        assert box(browser, part)["bottom"] < 1080
    assert box(browser, "#plants")["right"] > 1850
    paper = browser.execute_script("return getComputedStyle(document.body).backgroundColor")
    assert paper == "rgb(17, 19, 24)"


def test_hostile_names_stay_text(browser, site):
    # Without the content policy, which would hide a fault in the escaping.
    site.page = replace(PAGES["/"](statuses.hostile_names()), headers=())
    browser.get(f"http://127.0.0.1:{site.server_port}/")
    assert browser.title == "OUTSIDE · north · gridpab"
    for tag, count in (("script", 1), ("h1", 1), ("img", 0)):
        assert len(browser.find_elements("tag name", tag)) == count
    assert f"(contingency {statuses.HOSTILE[0]})" in seen(browser, "#boundaries")
    assert "{{7*7}}&amp;\\u202eEDISNI\\x1b[2J\\n" in seen(browser, "#contingencies")
    assert "1 not evaluated" in seen(browser, "#contingencies")
    assert_fits_and_needs_nothing_else(browser, site)


def test_it_refreshes_itself_and_keeps_open_what_was_opened(browser, site):
    visit(browser, site, statuses.two_plants())
    browser.execute_script("document.querySelector('#boundaries summary').click()")
    site.page = PAGES["/"](statuses.two_plants(live_mw=(36, 0)))
    wait_to_see(browser, "OUTSIDE by 6.0 MW")
    assert browser.title.startswith("OUTSIDE")
    assert "6.0 MW beyond" in seen(browser, "#boundaries")
    assert "holds while" in seen(browser, "#boundaries")


@pytest.mark.parametrize("fault", ["hangs up", "hangs", "answers with another page"])
def test_inside_is_withdrawn_while_the_service(browser, site, fault):
    visit(browser, site, statuses.two_plants())
    page = site.page
    if fault == "hangs":
        site.answering.clear()
    else:
        site.page = None if fault == "hangs up" else Page("text/html", b"<p>Please log in")
    wait_to_see(browser, "Last answer")
    assert "NO CONTACT" in browser.title
    assert "INSIDE" not in seen(browser)
    site.page = page
    site.answering.set()
    wait_to_see(browser, "INSIDE")
    assert "NO CONTACT" not in seen(browser) + browser.title


def test_inside_is_withdrawn_when_the_script_has_died(browser, site):
    # A refresh rewinds the animations that cover the verdict; with none, they run to their end.
    page = PAGES["/"](statuses.two_plants())
    site.page = replace(page, headers=(("Content-Security-Policy", "script-src 'none'"),))
    browser.get(f"http://127.0.0.1:{site.server_port}/")
    assert "INSIDE" in seen(browser)
    browser.execute_script("document.getAnimations().forEach((each) => each.finish())")
    assert "NO CONTACT" in seen(browser)
    assert "INSIDE" not in seen(browser)


def test_a_refresh_keeps_the_cover_away(browser, site):
    visit(browser, site, statuses.two_plants())
    browser.execute_script("document.getAnimations().forEach((each) => each.finish())")
    wait_to_see(browser, "INSIDE")
    assert "NO CONTACT" not in seen(browser)
