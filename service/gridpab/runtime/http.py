"""The read-only HTTP endpoints: metrics, probes and the status pages."""

import socket
import socketserver
import threading
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, Self

import structlog
from prometheus_client import generate_latest

from gridpab.errors import InputError
from gridpab.runtime import refusal_log
from gridpab.runtime.service import Service
from gridpab.runtime.status import Page, Renderer

DEFAULT_ADDRESS = "127.0.0.1:8080"
_TEXT = "text/plain; charset=utf-8"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"
_MOST_CONNECTIONS = 64

log = structlog.get_logger()


def parse_address(text: str) -> tuple[str, int]:
    """HOST:PORT. Without a host it is loopback."""
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 2**16):
        raise InputError.of("http", f"must be HOST:PORT, such as 127.0.0.1:8080, not {text!r}")
    return host.strip("[]") or "127.0.0.1", int(port)


class HttpServer(socketserver.ThreadingTCPServer):
    """Creating it takes the port; it answers from `start` until its `with` block ends."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = _MOST_CONNECTIONS

    def __init__(self, address: tuple[str, int], pages: Mapping[str, Renderer]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._pages = pages
        self._room = threading.BoundedSemaphore(_MOST_CONNECTIONS)
        self._service: Service | None = None
        try:
            super().__init__(address, _Handler)
        except OSError as error:
            reason = f"cannot listen on {address[0]}:{address[1]}: {error.strerror}"
            raise InputError.of("http", reason) from None

    def start(self, service: Service) -> None:
        self._service = service
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
        log.info("listening", host=self.server_address[0], port=self.server_address[1])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._service:
            self.shutdown()
        self.server_close()

    def answer(self, path: str) -> tuple[HTTPStatus, Page]:
        service = self._service
        assert service
        if path in ("/healthz", "/readyz"):
            if service.is_judging() if path == "/healthz" else service.is_ready():
                return HTTPStatus.OK, Page(_TEXT, b"ok\n")
            return HTTPStatus.SERVICE_UNAVAILABLE, Page(_TEXT, b"not ready\n")
        if path == "/metrics":
            return HTTPStatus.OK, Page(_METRICS, generate_latest(service.metrics.registry))
        if path == refusal_log.ROUTE:
            return HTTPStatus.OK, Page("application/json", service.refusals.as_json())
        if render := self._pages.get(path):
            status = service.status()
            with service.polite():
                return HTTPStatus.OK, render(status)
        return HTTPStatus.NOT_FOUND, Page(_TEXT, b"not found\n")

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("http_client_lost")


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    server_version, sys_version = "gridpab", ""
    timeout = 10

    def do_GET(self) -> None:
        self.wfile.write(self._head())

    def do_HEAD(self) -> None:
        self._head()

    def log_message(self, format: str, *args: Any) -> None:
        """Probes every few seconds would drown the log."""

    def _head(self) -> bytes:
        try:
            status, page = self.server.answer(self.path.partition("?")[0])
        except Exception:
            log.exception("page_failed", path=self.path[:200])
            status, page = HTTPStatus.INTERNAL_SERVER_ERROR, Page(_TEXT, b"see the log\n")
        self.send_response(status)
        headers = {
            "Content-Type": page.content_type,
            "Content-Length": str(len(page.body)),
            "Cache-Control": "no-store",
            "X-Content-Type-Options": "nosniff",
        }
        for name, value in (headers | dict(page.headers)).items():
            self.send_header(name, value)
        self.end_headers()
        return page.body
