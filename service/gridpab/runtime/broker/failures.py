"""The cause of a pika failure, in a line. pika nests it several exceptions deep."""

import socket
import ssl

from pika.adapters.utils.connection_workflow import AMQPConnectorStackTimeout
from pika.exceptions import AMQPHeartbeatTimeout

NOT_LISTENING = "connection refused; is RabbitMQ running there?"
_DEEPEST = 8


def cause_of(error: BaseException) -> str:
    for _ in range(_DEEPEST):
        if (inner := _inner(error)) is None:
            break
        error = inner
    if isinstance(error, ConnectionRefusedError):
        return NOT_LISTENING
    if isinstance(error, socket.gaierror):
        return f"the host name was not found ({error.strerror})"
    if isinstance(error, TimeoutError | AMQPConnectorStackTimeout):
        return "it did not answer in time"
    if isinstance(error, AMQPHeartbeatTimeout):
        return "it has fallen silent"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {error.reason or error}"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if reply := getattr(error, "reply_text", None):
        return f"{getattr(error, 'reply_code', '')} {reply}".strip()
    # For a refused login pika keeps only the text of the broker's reply.
    if "ACCESS_REFUSED - Login" in repr(error):
        return "the user or password was refused (403 ACCESS_REFUSED)"
    return repr(error)


def _inner(error: BaseException) -> BaseException | None:
    held = (*error.args[:1], getattr(error, "exception", None), *getattr(error, "exceptions", ()))
    return next((each for each in reversed(held) if isinstance(each, BaseException)), None)
