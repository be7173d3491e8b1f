"""Reaching RabbitMQ: its addresses, TLS and secrets."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import pika
from pika.exceptions import AMQPError

from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.runtime.broker.failures import cause_of

DEFAULT_EXCHANGE = "gridpab"
# The broker hands a silent consumer's queue to the next after two to three times this.
HEARTBEAT_S = 5
CONNECT_TIMEOUT_S = 10
CONFIRM_TIMEOUT_S = 15
SLOWEST_BYTES_PER_S = 50_000
BLOCKED_TIMEOUT_S = 60

# What pika raises when the broker or the way to it fails.
CONNECTION_ERRORS = (AMQPError, OSError)

_WORD = re.compile(r"[A-Za-z0-9_-]{1,64}")
_BETWEEN_URLS = re.compile(r"[\s,]+(?=amqps?://)", re.IGNORECASE)
_AROUND_HOSTS = re.compile(r"([^/]*//(?:[^/?#]*@)?)([^/?#]*)(.*)", re.DOTALL)
_URL_FORM = "must look like amqp://user:password@host:5672/vhost, with / ? # @ percent-encoded"


class BrokerError(ConnectionError):
    """The broker could not be reached or did not take a message. The text holds no secret."""


def check_word(setting: str, value: str) -> str:
    """An area or instance name: one word of a routing key, and no wildcard."""
    if not _WORD.fullmatch(value):
        raise InputError.of(setting, f"must be 1 to 64 letters, digits, - or _, not {value!r}")
    return value


def confirm_timeout_s(body: bytes) -> float:
    """Longer for a large body, which on a slow link could otherwise never get through."""
    return CONFIRM_TIMEOUT_S + len(body) / SLOWEST_BYTES_PER_S


def address_of(url: str) -> str:
    """The URL without its user and password."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


@dataclass(frozen=True, kw_only=True)
class Broker:
    """One node or cluster. `url` may hold several URLs, and each of those several hosts.

    Files are read at each connection, so renewed secrets need no restart.
    """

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
        if len({self.parameters(url, "check").virtual_host for url in self.urls}) > 1:
            raise InputError.of("amqp-url", "every address must have the same virtual host")

    @property
    def urls(self) -> list[str]:
        """One for each host."""
        urls = []
        for given in _BETWEEN_URLS.split(self.url.strip()):
            if not (parts := _AROUND_HOSTS.fullmatch(given)):
                raise InputError.of("amqp-url", _URL_FORM)
            urls += [parts[1] + host.strip() + parts[3] for host in parts[2].split(",")]
        return list(dict.fromkeys(urls))

    @property
    def address(self) -> str:
        return ", ".join(map(address_of, self.urls))

    def parameters(self, url: str, name: str) -> pika.URLParameters:
        try:
            parts = urlsplit(url)
            after_host = parts.path + parts.query + parts.fragment
            if parts.scheme not in ("amqp", "amqps") or not parts.hostname or "@" in after_host:
                raise ValueError
            query = f"?{parts.query}" if parts.query else ""
            parameters = pika.URLParameters(address_of(url) + query)
        except (ValueError, TypeError, SyntaxError, OSError):
            # The parser's own message may quote the password.
            raise InputError.of("amqp-url", _URL_FORM) from None
        password = self._password(url)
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
        if "stack_timeout" not in parts.query:
            parameters.stack_timeout = CONNECT_TIMEOUT_S
        parameters.client_properties = {"connection_name": f"gridpab {name}"}
        return parameters

    def explain(self, error: BaseException) -> str:
        """The error as text that is safe to show."""
        text = str(error) if isinstance(error, BrokerError | InputError) else cause_of(error)
        try:
            passwords = [password for url in self.urls if (password := self._password(url))]
        except InputError:
            passwords = []
        for password in sorted(passwords, key=len, reverse=True):
            text = text.replace(password, "***").replace(quote(password, safe=""), "***")
        return text

    def _password(self, url: str) -> str | None:
        if self.password_file:
            return read_secret("amqp-password-file", self.password_file)
        in_url = urlsplit(url).password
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
