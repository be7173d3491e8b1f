"""Connects to whichever of a broker's addresses answers."""

import logging
import socket
from functools import partial

from gridpab.runtime.broker.connection import Broker, BrokerError, address_of
from gridpab.runtime.broker.failures import NOT_LISTENING
from gridpab.runtime.broker.guarded import GuardedConnection
from gridpab.runtime.broker.race import after, race


class Dialer:
    """Each connection begins with the next address, since the one in use may be why it is needed.

    The same goes for the IP addresses behind one name. `name` shows in the broker's list of
    connections.
    """

    def __init__(self, broker: Broker, name: str) -> None:
        self._broker, self._name = broker, name
        self._last_url: str | None = None
        self._last_ips: dict[str, str] = {}
        # pika logs each failure several times over, and whole frames when debugging.
        logging.getLogger("pika").setLevel(logging.CRITICAL + 1)

    def connect(self) -> GuardedConnection:
        urls = after(self._last_url, self._broker.urls)
        try:
            self._last_url, connection = race(urls, self._connect_by_name, _hang_up)
        except ExceptionGroup as group:
            failures = (
                f"{address_of(url)}: {self._explain(error)}"
                for url, error in zip(urls, group.exceptions, strict=True)
            )
            raise BrokerError(f"cannot connect to {', nor to '.join(failures)}") from None
        return connection

    def _connect_by_name(self, url: str) -> GuardedConnection:
        parameters = self._broker.parameters(url, self._name)
        found = socket.getaddrinfo(parameters.host, parameters.port, type=socket.SOCK_STREAM)
        ips = after(self._last_ips.get(url), list(dict.fromkeys(str(f[4][0]) for f in found)))
        self._last_ips[url], connection = race(ips, partial(self._connect_by_ip, url), _hang_up)
        return connection

    def _connect_by_ip(self, url: str, ip: str) -> GuardedConnection:
        parameters = self._broker.parameters(url, self._name)
        parameters.host = ip
        return GuardedConnection(parameters, address_of(url))

    def _explain(self, error: Exception) -> str:
        errors = error.exceptions if isinstance(error, ExceptionGroup) else [error]
        causes = dict.fromkeys(map(self._broker.explain, errors))
        # A name often has an IPv6 address at which nothing was ever meant to listen.
        return "; ".join(cause for cause in causes if cause != NOT_LISTENING) or NOT_LISTENING


def _hang_up(connection: GuardedConnection) -> None:
    connection.abort(timeout=1)
