"""Sees each output through to a confirm, across channels and connections."""

import math
import re
import threading
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import pika
import structlog
from pika.adapters.thread_safe_connection import Channel, Connection

from gridpab.runtime.broker.connection import BrokerError, confirm_timeout_s, properties
from gridpab.runtime.broker.guarded import refusal_on
from gridpab.runtime.broker.queues import Queues
from gridpab.runtime.transport import BrokerLink, Confirmed, Letter, Post

ATTEMPTS = 4
RETRY_S = 2.0
_WATCH_S = 0.2
_MOST_UNCONFIRMED = 256
_TOO_LARGE = re.compile(r"larger than (?:configured )?max size (\d+)")

log = structlog.get_logger()


class Publisher:
    """A letter is done when a subscriber's queue, or else the unrouted queue, has it.

    One that a queue refuses is tried again later, while the rest go on, and in the end counts as
    unrouted: one subscriber's full queue must not silence the others.

    A queue that has just lost its leader refuses a new channel too, for as long as that channel
    lasts. So each retry is on a fresh channel, and nothing passes a connection's first letter.
    """

    def __init__(self, topology: Queues, link: BrokerLink) -> None:
        self._topology, self._link = topology, link
        self._changed = threading.Condition()
        self._unconfirmed: dict[int, Letter] = {}
        # The flags say whether it goes to the unrouted queue.
        self._to_send: dict[int, bool] = {}
        self._sent: dict[int, tuple[Letter, bool]] = {}
        self._returned: list[tuple[str | None, bool]] = []
        self._refusals: Counter[int] = Counter()
        self._retry_s, self._heard_s = math.inf, 0.0
        self._is_first = True
        self._trouble: str | None = None
        self._channel: Channel | None = None

    def add(self, letters: Sequence[Letter]) -> None:
        with self._changed:
            for letter in letters:
                self._unconfirmed[letter.number] = letter
                self._to_send[letter.number] = False
            self._changed.notify()

    def wake(self) -> None:
        with self._changed:
            self._changed.notify()

    def run(self, connection: Connection, post: Post, closing: threading.Event) -> None:
        """Until `closing`. Raises if the connection is of no more use."""
        self._is_first = True
        while not closing.is_set():
            channel = self._begin(connection.channel(), post)
            self._link.publishing = True
            self._send_on(channel, post, closing)
            if not closing.is_set():
                channel.abort(timeout=1)

    def _begin(self, channel: Channel, post: Post) -> Channel:
        with self._changed:
            self._channel, self._trouble, self._retry_s = channel, None, math.inf
            self._to_send = {each: self._refusals[each] >= ATTEMPTS for each in self._unconfirmed}
            self._sent, self._returned = {}, []
        self._topology.declare_outputs(channel)
        channel.add_on_return_callback(self._on_return)
        channel.confirm_delivery(partial(self._on_confirm, channel, post))
        return channel

    def _send_on(self, channel: Channel, post: Post, closing: threading.Event) -> None:
        """Returns when it needs a fresh channel."""
        tag = 0
        while not closing.is_set():
            with self._changed:
                if not channel.is_open and self._drop_too_large(channel, post):
                    return
                self._check(channel)
                is_retry_due = time.monotonic() >= self._retry_s
                if is_retry_due and not self._sent:
                    return
                if is_retry_due or (number := self._next_number()) is None:
                    self._changed.wait(_WATCH_S)
                    continue
                letter, unrouted = self._unconfirmed[number], self._to_send.pop(number)
                tag += 1
                self._sent[tag] = letter, unrouted
            exchange = self._topology.unrouted if unrouted else self._topology.exchange
            kind = letter.routing_key.rpartition(".")[2]
            stamped = properties(kind, letter.message_id, letter.correlation_id, letter.created_at)
            channel.basic_publish(exchange, letter.routing_key, letter.body, stamped, True)

    def _check(self, channel: Channel) -> None:
        if self._trouble or not channel.is_open:
            raise refusal_on(channel) or BrokerError(self._trouble or "the connection was lost")
        if not self._sent or self._link.blocked:
            self._heard_s = time.monotonic()
            return
        oldest, _ = next(iter(self._sent.values()))
        if (waited_s := time.monotonic() - self._heard_s) > confirm_timeout_s(oldest.body):
            # As on a node that is cut off from its cluster.
            raise BrokerError(f"the broker has confirmed nothing for {waited_s:.0f} s")

    def _next_number(self) -> int | None:
        if self._is_first:
            is_waiting = self._sent or self._retry_s < math.inf
            return None if is_waiting else min(self._to_send, default=None)
        return next(iter(self._to_send), None) if len(self._sent) < _MOST_UNCONFIRMED else None

    def _drop_too_large(self, channel: Channel, post: Post) -> bool:
        """A letter over the broker's limit would hold up all later ones for ever."""
        refusal = refusal_on(channel)
        if not (found := refusal and _TOO_LARGE.search(refusal.reply_text)):
            return False
        limit = int(found[1])
        dropped = [letter for letter in self._unconfirmed.values() if len(letter.body) > limit]
        for letter in dropped:
            sizes = {"bytes": len(letter.body), "max_message_size": limit}
            log.error("output_too_large", key=letter.routing_key, id=letter.message_id, **sizes)
            del self._unconfirmed[letter.number], self._refusals[letter.number]
        self._channel = None
        self._link.dropped += len(dropped)
        post(Confirmed([letter.number for letter in dropped]))
        return bool(dropped)

    def _on_return(self, channel: Channel, method: Any, stamped: Any, _: bytes) -> None:
        with self._changed:
            if channel is self._channel:
                self._returned.append(
                    (stamped.message_id, method.exchange != self._topology.exchange)
                )

    def _on_confirm(self, channel: Channel, post: Post, frame: Any) -> None:
        """The broker returns a message before it confirms it."""
        method, done = frame.method, []
        with self._changed:
            if channel is not self._channel:
                return
            last, self._heard_s = method.delivery_tag, time.monotonic()
            for tag in [t for t in self._sent if t == last or (method.multiple and t < last)]:
                letter, unrouted = self._sent.pop(tag)
                if not isinstance(method, pika.spec.Basic.Ack):
                    log.warning("output_refused", id=letter.message_id, hint="is a queue full?")
                    self._refusals[letter.number] += 1
                    self._retry_s = min(self._retry_s, time.monotonic() + RETRY_S)
                elif (letter.message_id, unrouted) not in self._returned:
                    del self._unconfirmed[letter.number], self._refusals[letter.number]
                    done.append(letter.number)
                    self._link.unrouted += unrouted
                    self._is_first = False
                elif unrouted:
                    self._trouble = f"queue {self._topology.unrouted} is gone"
                else:
                    self._returned.remove((letter.message_id, False))
                    self._to_send[letter.number] = True
            self._changed.notify()
        if done:
            post(Confirmed(done))
