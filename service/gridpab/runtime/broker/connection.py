"""Reaching RabbitMQ: its address, TLS and secrets, and publishing with confirms."""

import logging
import re
import ssl
import threading
import time
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from types import TracebackType
from typing import Any, Self
from urllib.parse import quote, unquote, urlsplit

import pika
from pika.adapters.thread_safe_connection import Connection
from pika.exceptions import AMQPError
from pydantic import BaseModel

from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.runtime.broker.failures import cause_of

DEFAULT_EXCHANGE = "gridpab"
HEARTBEAT_S = 15
BLOCKED_TIMEOUT_S = 60

# What pika raises when the broker or the way to it fails.
CONNECTION_ERRORS = (AMQPError, OSError)

_WORD = re.compile(r"[A-Za-z0-9_-]{1,64}")
_URL_FORM = "must look like amqp://user:password@host:5672/vhost, with / ? # @ percent-encoded"


class BrokerError(ConnectionError):
    """The broker could not be reached or did not take a message. The text holds no secret."""


def check_word(setting: str, value: str) -> str:
    """An area or instance name: one word of a routing key, and no wildcard."""
    if not _WORD.fullmatch(value):
        raise InputError.of(setting, f"must be 1 to 64 letters, digits, - or _, not {value!r}")
    return value


@dataclass(frozen=True, kw_only=True)
class Broker:
    """Files are read at each connection, so renewed secrets need no restart."""

    url: str = field(repr=False)
    exchange: str = DEFAULT_EXCHANGE
    password: str | None = field(default=None, repr=False)
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_.:-]{1,100}", self.exchange):
            raise InputError.of("exchange", "must be 1 to 100 letters, digits or any of _ . : -")
        self.parameters("check")

    @property
    def address(self) -> str:
        """The URL without its user and password."""
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"

    def parameters(self, name: str) -> pika.URLParameters:
        try:
            parts = urlsplit(self.url)
            after_host = parts.path + parts.query + parts.fragment
            if parts.scheme not in ("amqp", "amqps") or not parts.hostname or "@" in after_host:
                raise ValueError
            query = f"?{parts.query}" if parts.query else ""
            parameters = pika.URLParameters(self.address + query)
        except (ValueError, TypeError, SyntaxError, OSError):
            # The parser's own message may quote the password.
            raise InputError.of("amqp-url", _URL_FORM) from None
        password = self._password()
        if parts.username is not None or password is not None:
            user = unquote(parts.username or "guest")
            parameters.credentials = pika.PlainCredentials(user, password or "")
        elif self.cert_file:
            parameters.credentials = pika.credentials.ExternalCredentials()
        if parts.scheme == "amqps":
            parameters.ssl_options = pika.SSLOptions(self._tls(), parts.hostname)
        elif self.ca_file or self.cert_file or self.key_file:
            raise InputError.of("amqp-url", "must begin with amqps:// when TLS files are given")
        if parameters.heartbeat is None:
            parameters.heartbeat = HEARTBEAT_S
        if parameters.blocked_connection_timeout is None:
            parameters.blocked_connection_timeout = BLOCKED_TIMEOUT_S
        parameters.client_properties = {"connection_name": f"gridpab {name}"}
        return parameters

    def connect(self, name: str) -> Connection:
        """`name` shows in the broker's list of connections."""
        # pika logs each failure several times over, and whole frames when debugging.
        logging.getLogger("pika").setLevel(logging.CRITICAL + 1)
        try:
            return Connection(self.parameters(name))
        except Exception as error:
            raise BrokerError(f"cannot connect to {self.address}: {self.explain(error)}") from None

    def explain(self, error: BaseException) -> str:
        """The error as text that is safe to show."""
        text = str(error) if isinstance(error, BrokerError | InputError) else cause_of(error)
        try:
            password = self._password()
        except InputError:
            password = None
        for secret in (password, quote(password or "", safe="")):
            text = text.replace(secret, "***") if secret else text
        return text

    def _password(self) -> str | None:
        if self.password_file:
            return read_secret("amqp-password-file", self.password_file)
        in_url = urlsplit(self.url).password
        return self.password or (None if in_url is None else unquote(in_url))

    def _tls(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError.of("tls-ca-file", f"cannot use {self.ca_file}: {error}") from None
        if self.key_file and not self.cert_file:
            raise InputError.of("tls-key-file", "needs --tls-cert-file")
        try:
            if self.cert_file:
                # An empty passphrase makes an encrypted key fail instead of prompting.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            reason = f"cannot use {self.cert_file} with its unencrypted key: {error}"
            raise InputError.of("tls-cert-file", reason) from None
        return context


def read_secret(setting: str, path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8").rstrip("\r\n")
    except OSError as error:
        raise InputError.of(setting, f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError.of(setting, f"{path} is not UTF-8 text") from None


def properties(
    kind: str, message_id: str, correlation_id: str | None, unix_s: float
) -> pika.BasicProperties:
    return pika.BasicProperties(
        content_type=codec.MSGPACK,
        delivery_mode=pika.DeliveryMode.Persistent,
        message_id=message_id,
        correlation_id=correlation_id,
        type=kind,
        timestamp=int(unix_s),
        app_id="gridpab",
    )


class Sender:
    """Publishes inputs one at a time, each confirmed. It declares nothing."""

    def __init__(self, broker: Broker, area: str, *, timeout_s: float = 30.0) -> None:
        self._broker, self._area, self._timeout_s = broker, check_word("area", area), timeout_s
        self._answered = threading.Event()
        self._returned = self._taken = False
        self._connection = broker.connect(f"send {area}")
        try:
            self._channel = self._connection.channel()
            self._channel.exchange_declare(broker.exchange, passive=True)
            self._channel.add_on_return_callback(self._on_return)
            self._channel.confirm_delivery(self._on_confirm)
        except CONNECTION_ERRORS as error:
            self.close()
            reason = f"cannot use exchange {broker.exchange!r}; has `gridpab serve` run yet?"
            raise BrokerError(f"{reason} {broker.explain(error)}") from None

    def send(self, message: BaseModel) -> str:
        """Returns the message id once a queue holds the message; else raises a BrokerError."""
        key, body = codec.routing_key(self._area, message), codec.encode(message)
        if len(body) > codec.LARGEST_BODY_BYTES:
            reason = f"the message has {len(body)} bytes; the limit is {codec.LARGEST_BODY_BYTES}"
            raise InputError.of("", reason)
        message_id = uuid.uuid4().hex
        stamped = properties(codec.kind_of(message), message_id, None, time.time())
        self._answered.clear()
        self._returned = False
        try:
            self._channel.basic_publish(self._broker.exchange, key, body, stamped, mandatory=True)
        except CONNECTION_ERRORS as error:
            raise BrokerError(f"cannot publish {key}: {self._broker.explain(error)}") from None
        give_up = time.monotonic() + self._timeout_s
        while not self._answered.wait(0.05):
            if not self._channel.is_open:
                raise BrokerError(f"the broker closed the channel on {key}; may this user write?")
            if time.monotonic() > give_up:
                # A late confirm must not be taken for that of the next message.
                self.close()
                raise BrokerError(f"the broker did not confirm {key} in {self._timeout_s:g} s")
        if self._returned:
            raise BrokerError(f"no queue takes {key}; has `gridpab serve` run for this area?")
        if not self._taken:
            raise BrokerError(f"the broker refused {key}; its queue may be full")
        return message_id

    def close(self) -> None:
        self._connection.abort(timeout=2)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        self.close()

    def _on_return(self, *_: object) -> None:
        self._returned = True

    def _on_confirm(self, frame: Any) -> None:
        self._taken = isinstance(frame.method, pika.spec.Basic.Ack)
        self._answered.set()
