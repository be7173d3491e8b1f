"""The read-only status page, and the same data as JSON."""

from datetime import UTC, datetime

from gridpab.runtime.status import Page, Renderer, Status
from gridpab.views.status.page import CONTENT_POLICY, html
from gridpab.views.status.report import report


def _as_html(status: Status) -> Page:
    text = html(report(status, datetime.now(UTC)), status)
    headers = (("Content-Security-Policy", CONTENT_POLICY),)
    return Page("text/html; charset=utf-8", text.encode(), headers)


def _as_json(status: Status) -> Page:
    text = report(status, datetime.now(UTC)).model_dump_json()
    return Page("application/json", text.encode())


PAGES: dict[str, Renderer] = {"/": _as_html, "/status.json": _as_json}
