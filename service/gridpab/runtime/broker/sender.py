"""Publishes messages one at a time, each confirmed, through whichever address works."""

import itertools
import queue
import threading
import time
import uuid
from types import TracebackType
from typing import Self

import pika
from pika.adapters.thread_safe_connection import Channel
from pydantic import BaseModel

from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.runtime.broker.connection import (
    CONNECTION_ERRORS,
    Broker,
    BrokerError,
    check_word,
    confirm_timeout_s,
    properties,
)
from gridpab.runtime.broker.dialer import Dialer
from gridpab.runtime.broker.guarded import refusal_on

# A queue may refuse messages for this long while it elects a new leader.
ELECTION_S = 8.0
_RETRY_S = 0.2
_POLL_S = 0.05
_ALARM_PATIENCE_S = 30
_HINTS = {403: "; may this user write?", 404: "; has `gridpab serve` run yet?"}


class _FinalError(BrokerError):
    """Every node would give the same answer."""


class Sender:
    """It declares nothing, not even passively, so the right to write is all that it needs."""

    def __init__(self, broker: Broker, area: str) -> None:
        self._broker, self._area = broker, check_word("area", area)
        self._dialer = Dialer(broker, f"send {area}")
        self._connection = self._dialer.connect()
        self._channel: Channel | None = None
        self._answers: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._alarm = threading.Event()

    def send(self, message: BaseModel) -> str:
        """Returns the message id once a queue holds the message; else raises a BrokerError."""
        key, body = codec.routing_key(self._area, message), codec.encode(message)
        if len(body) > codec.LARGEST_BODY_BYTES:
            reason = f"the message has {len(body)} bytes; the limit is {codec.LARGEST_BODY_BYTES}"
            raise InputError.of("", reason)
        message_id = uuid.uuid4().hex
        stamped = properties(codec.kind_of(message), message_id, None, time.time())
        self.publish(self._broker.exchange, key, body, stamped)
        return message_id

    def publish(self, exchange: str, key: str, body: bytes, stamped: pika.BasicProperties) -> None:
        """After a failure it sends the message again through the next address."""
        give_up: float | None = None
        for attempt in itertools.count(1):
            if self._connection.is_closed:
                self._connection, self._channel = self._dialer.connect(), None
            try:
                self._publish_once(exchange, key, body, stamped)
                return
            except CONNECTION_ERRORS as error:
                # A late confirm must not be taken for that of the next message.
                self.close()
                give_up = give_up or time.monotonic() + ELECTION_S
                is_hopeless = attempt >= len(self._broker.urls) and time.monotonic() >= give_up
                if is_hopeless or isinstance(error, _FinalError):
                    reason = self._broker.explain(error)
                    raise BrokerError(f"cannot publish {key}: {reason}") from None
            time.sleep(_RETRY_S * attempt)

    def close(self) -> None:
        self._connection.abort(timeout=1)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        self.close()

    def _publish_once(
        self, exchange: str, key: str, body: bytes, stamped: pika.BasicProperties
    ) -> None:
        channel = self._channel = self._channel or self._open_channel()
        channel.basic_publish(exchange, key, body, stamped, mandatory=True)
        answer = self._await_answer(channel, confirm_timeout_s(body))
        if isinstance(answer, pika.spec.Basic.Return):
            raise _FinalError("no queue takes it; has `gridpab serve` run for this area?")
        if not isinstance(answer, pika.spec.Basic.Ack):
            raise BrokerError("the broker refused it; its queue may be full")

    def _open_channel(self) -> Channel:
        answers = self._answers = queue.SimpleQueue()
        alarm = self._alarm = threading.Event()
        self._connection.add_on_connection_blocked_callback(lambda *_: alarm.set())
        self._connection.add_on_connection_unblocked_callback(lambda *_: alarm.clear())
        channel = self._connection.channel()
        channel.add_on_return_callback(lambda _, method, *__: answers.put(method))
        channel.confirm_delivery(lambda frame: answers.put(frame.method))
        return channel

    def _await_answer(self, channel: Channel, timeout_s: float) -> object:
        began_s = heard_s = time.monotonic()
        while time.monotonic() - heard_s < timeout_s:
            if self._alarm.is_set():
                # Every node is blocked, and a copy left on this one would come late.
                heard_s = time.monotonic()
                if heard_s - began_s > _ALARM_PATIENCE_S:
                    raise _FinalError("the broker is short of memory or disk, and takes nothing")
            try:
                return self._answers.get(timeout=_POLL_S)
            except queue.Empty:
                if refusal := refusal_on(channel):
                    hint = _HINTS.get(refusal.reply_code, "")
                    raise _FinalError(self._broker.explain(refusal) + hint) from None
                if not channel.is_open:
                    raise BrokerError("the connection was lost") from None
        raise BrokerError(f"the broker did not confirm it in {timeout_s:.0f} s")
