"""A TCP relay on loopback, which stands for a network that fails or a broker that differs."""

import contextlib
import socket
import threading
import time


class Relay:
    """`rewrite` is applied to each piece of what clients send. Each 64 KiB takes `pause_s`."""

    def __init__(self, target_port, rewrite=lambda data: data, pause_s=0):
        self._pause_s = pause_s
        self._target, self._rewrite = ("127.0.0.1", target_port), rewrite
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._sockets, self._silenced = self._listener.getsockname()[1], [], set()
        threading.Thread(target=self._accept, daemon=True).start()

    def url_for(self, url):
        return url.replace(f":{self._target[1]}/", f":{self.port}/")

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            _hang_up(each)

    def silence(self):
        """The open connections carry nothing more, and neither end is told."""
        self._silenced.update(self._sockets)

    def close(self):
        _hang_up(self._listener)
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for job in ((near, far, self._rewrite), (far, near, bytes)):
                    job[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=job, daemon=True).start()

    def _pump(self, source, sink, rewrite):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if source not in self._silenced:
                    sink.sendall(rewrite(data))
                    time.sleep(self._pause_s * len(data) / 65536)
        if source not in self._silenced:
            _hang_up(sink)


def _hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
