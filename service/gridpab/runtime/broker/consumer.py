"""The deliveries of one channel, from their arrival to their acknowledgement."""

import contextlib
import threading
import time
from collections.abc import Sequence
from typing import Any

import pika
from pika.adapters.thread_safe_connection import Channel

from gridpab.runtime.broker.connection import CONNECTION_ERRORS
from gridpab.runtime.broker.frames import flaw_of
from gridpab.runtime.transport import Delivery, Post

MOST_HELD_BYTES = 64 * 2**20


class Consumer:
    """Once it stops taking, it ignores deliveries. The broker has them back when the channel ends.

    It stops by itself when the bodies that it holds would pass MOST_HELD_BYTES, since RabbitMQ can
    limit only their number.
    """

    def __init__(self, channel: Channel, session: int, post: Post) -> None:
        self._channel, self._session, self._post = channel, session, post
        self._lock = threading.Lock()
        self._is_taking = True
        self._sizes: dict[int, int] = {}
        self._held_bytes = 0

    @property
    def is_spent(self) -> bool:
        """It has stopped taking, and all that it took is settled."""
        with self._lock:
            return not self._is_taking and not self._sizes

    def stop_taking(self) -> None:
        with self._lock:
            self._is_taking = False

    def deliver(self, _: Channel, method: Any, stamped: pika.BasicProperties, body: bytes) -> None:
        with self._lock:
            self._is_taking &= self._held_bytes + len(body) <= MOST_HELD_BYTES
            if self._is_taking:
                self._sizes[method.delivery_tag] = len(body)
                self._held_bytes += len(body)
                self._post(delivery_of(method, stamped, body, self._session))

    def settle(self, outcomes: Sequence[tuple[Delivery, bool]]) -> None:
        own = [(each.tag, accepted) for each, accepted in outcomes if each.session == self._session]
        with self._lock, contextlib.suppress(*CONNECTION_ERRORS):
            # One acknowledgement for many would also take those that live points have passed.
            is_passing = [tag for tag, _ in own] != list(self._sizes)[: len(own)]
            # In order, so that what comes back after a crash is always the end of what was stored.
            for at, (tag, accepted) in enumerate(own):
                self._held_bytes -= self._sizes.pop(tag)
                if not accepted:
                    self._channel.basic_reject(tag, requeue=False)
                elif is_passing:
                    self._channel.basic_ack(tag)
                elif at + 1 == len(own) or not own[at + 1][1]:
                    self._channel.basic_ack(tag, multiple=True)


def delivery_of(method: Any, stamped: pika.BasicProperties, body: bytes, session: int) -> Delivery:
    return Delivery(
        _text(method.routing_key) or "",
        body,
        time.time(),
        _text(stamped.content_type),
        _text(stamped.message_id),
        _text(stamped.correlation_id),
        method.redelivered,
        session,
        method.delivery_tag,
        flaw_of(stamped),
    )


def _text(value: str | bytes | None) -> str | None:
    """pika leaves as bytes what is not UTF-8."""
    return value.decode("ascii", "ignore") if isinstance(value, bytes) else value
