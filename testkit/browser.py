"""Headless Chromium, kept off the network."""

import os
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from testkit.tools import require

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,900",
]


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = require("chromium")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in _FLAGS + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    service = webdriver.ChromeService(require("chromedriver"))
    with webdriver.Chrome(options, service) as browser:
        yield browser


def seen(browser, selector="body"):
    """The text that a person can see. One script reads it, as the page replaces its parts."""
    return browser.execute_script("return document.querySelector(arguments[0]).innerText", selector)


def wait_to_see(browser, text, selector="#glance"):
    WebDriverWait(browser, 60, 0.2).until(lambda _: text in seen(browser, selector), text)
