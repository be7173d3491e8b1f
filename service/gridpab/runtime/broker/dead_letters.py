"""Reads an instance's refused inputs without wearing them out.

RabbitMQ 4 drops a message that has been handed out and given back 20 times, unless a policy says
otherwise. So none is given back: a copy is filed, and the original then acknowledged.
"""

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pika
from pika.adapters.thread_safe_connection import Channel

from gridpab.runtime.broker.connection import CONNECTION_ERRORS, Broker, BrokerError
from gridpab.runtime.broker.consumer import delivery_of
from gridpab.runtime.broker.dialer import Dialer
from gridpab.runtime.broker.queues import Queues
from gridpab.runtime.broker.sender import Sender
from gridpab.runtime.transport import Delivery

# The broker would act on these again.
_BROKERS_HEADERS = ("x-delivery-count", "x-acquired-count", "CC", "BCC")
_LARGEST_PROPERTIES_BYTES = 100_000
_REFUSED_AT, _CAUSE = "gridpab-refused-at", "gridpab-cause"


@dataclass(frozen=True, eq=False)
class DeadLetter:
    """`cause` is the broker's: `rejected`, `expired` or `delivery_limit`."""

    delivery: Delivery
    stamped: pika.BasicProperties
    refused_at: datetime | None
    cause: str | None


class DeadLetters:
    """All that the queue holds, in its order. They stay there unless resent or discarded."""

    def __init__(self, channel: Channel, sender: Sender, queues: Queues) -> None:
        self._channel, self._sender, self._queues = channel, sender, queues
        self.letters: list[DeadLetter] = []
        self._settled: set[DeadLetter] = set()
        while (got := channel.basic_get(queues.dead))[0]:
            self.letters.append(_letter_of(*got))

    def resend(self, letter: DeadLetter) -> None:
        """As a new input, to every instance of the area."""
        given = letter.stamped
        stamped = pika.BasicProperties(
            content_type=given.content_type,
            message_id=given.message_id,
            correlation_id=given.correlation_id,
            delivery_mode=pika.DeliveryMode.Persistent,
        )
        self._move(letter, self._queues.exchange, stamped)

    def discard(self, letter: DeadLetter) -> None:
        self._channel.basic_ack(letter.delivery.tag)
        self._settled.add(letter)

    def file_the_rest(self) -> None:
        """One that was not read whole cannot be copied, and is given back."""
        for letter in self.letters:
            if letter not in self._settled and not letter.delivery.flaw:
                self._move(letter, self._queues.dead, _refiled(letter))

    def _move(self, letter: DeadLetter, exchange: str, stamped: pika.BasicProperties) -> None:
        if not self._channel.is_open:
            raise BrokerError("the connection was lost")
        self._sender.publish(exchange, letter.delivery.routing_key, letter.delivery.body, stamped)
        self.discard(letter)


@contextlib.contextmanager
def dead_letters(broker: Broker, queues: Queues) -> Iterator[DeadLetters]:
    connection = Dialer(broker, f"refused {queues.area}").connect()
    try:
        with Sender(broker, queues.area) as sender:
            found = DeadLetters(channel := connection.channel(), sender, queues)
            try:
                yield found
            finally:
                found.file_the_rest()
            channel.close()
    except CONNECTION_ERRORS as error:
        raise BrokerError(f"cannot use queue {queues.dead}: {broker.explain(error)}") from None
    finally:
        connection.abort(timeout=2)


def _letter_of(method: Any, stamped: Any, body: Any) -> DeadLetter:
    headers = stamped.headers or {}
    deaths = headers.get("x-death")
    last = deaths[0] if isinstance(deaths, list) and deaths else None
    death = last if isinstance(last, dict) else {}
    time, cause = (
        death.get("time", headers.get(_REFUSED_AT)),
        death.get("reason", headers.get(_CAUSE)),
    )
    return DeadLetter(
        delivery_of(method, stamped, body, session=0),
        stamped,
        time if isinstance(time, datetime) else None,
        cause if isinstance(cause, str) else None,
    )


def _refiled(letter: DeadLetter) -> pika.BasicProperties:
    """Brokers differ in whether they keep an x-death that a client sends, so its gist is added."""
    stamped, gist = (
        copy.copy(letter.stamped),
        {_REFUSED_AT: letter.refused_at, _CAUSE: letter.cause},
    )
    kept = {k: v for k, v in (stamped.headers or {}).items() if k not in _BROKERS_HEADERS}
    # The broker accepts a user id only from that user.
    stamped.headers, stamped.user_id, stamped.expiration = kept | gist, None, None
    with contextlib.suppress(Exception):
        if sum(map(len, stamped.encode())) <= _LARGEST_PROPERTIES_BYTES:
            return stamped
    stamped.headers = gist
    return stamped
