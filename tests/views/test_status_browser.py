"""The page in Chromium, from a stand-in server whose answers the tests choose."""

import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gridpab.runtime.status import Page
from gridpab.views.status import PAGES
from testkit import statuses
from testkit.browser import chromium, seen, wait_to_see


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


def visit(browser, site, status):
    site.page = PAGES["/"](status)
    browser.get(f"http://127.0.0.1:{site.server_port}/")


def assert_fits_and_needs_nothing_else(browser, site):
    for width in (420, 1280):
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.get_log("browser") == []
    assert site.paths == {"/"}


def test_two_plants(browser, site):
    visit(browser, site, statuses.two_plants(dne=True))
    glance = seen(browser, "#glance")
    assert "INSIDE by 32.0 MW" in glance
    assert "on a reaches its 80 MW rating" in glance
    assert "NO CONTACT" not in glance
    for shape in ("region", "box", "dots", "crosses", "live", "limit"):
        assert browser.find_elements("css selector", f".chart .{shape}")
    assert "Do-not-exceed limits" in seen(browser, "#plants")
    assert "with 95% confidence" in seen(browser, "#trust")
    assert "100%" in seen(browser, "#boundaries")
    assert_fits_and_needs_nothing_else(browser, site)


def test_a_hundred_plants_keep_the_page_short_and_lead_with_those_to_curtail(browser, site):
    status = statuses.many_plants(100, live_mw=0.6)
    visit(browser, site, status)
    assert status.live.verdict.advice.summary in seen(browser, "#glance")
    plants = seen(browser, "#plants")
    assert all(f"{name}\t" in plants for name in status.live.verdict.advice.curtail_mw)
    assert "92 more" in plants
    assert browser.execute_script("return document.body.scrollHeight") < 2000
    assert_fits_and_needs_nothing_else(browser, site)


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
    wait_to_see(browser, "OUTSIDE by 4.0 MW")
    assert browser.title.startswith("OUTSIDE")
    assert "6.0 MW beyond" in seen(browser, "#boundaries")
    assert "Holds while" in seen(browser, "#boundaries")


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
