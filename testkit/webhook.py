"""An HTTP server that keeps what Alertmanager posts to it."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer


class Webhook:
    """`posts` holds each path and body. It answers 503 to the first `refusals`."""

    def __init__(self, host="127.0.0.1", refusals=0):
        posts = self.posts = []
        codes = iter([503] * refusals)

        class Receiver(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if (code := next(codes, 200)) == 200:
                    posts.append((self.path, body))
                self.send_response(code)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = HTTPServer((host, 0), Receiver)
        self.port = self._server.server_port

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def alerts(self, name):
        found = (alert for _, body in self.posts for alert in body["alerts"])
        return [alert for alert in found if alert["labels"]["alertname"] == name]
