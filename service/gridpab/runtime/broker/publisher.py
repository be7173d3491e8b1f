"""Sees each output through to a confirm, across connections."""

import re
import threading
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import pika
import structlog
from pika.adapters.thread_safe_connection import Channel

from gridpab.runtime.broker.connection import CONFIRM_TIMEOUT_S, BrokerError, properties
from gridpab.runtime.broker.guarded import refusal_on
from gridpab.runtime.broker.queues import Queues
from gridpab.runtime.transport import Confirmed, Letter, Link, Post

ATTEMPTS = 4
RETRY_S = 2.0
_WATCH_S = 0.2
_MOST_UNCONFIRMED = 256
_TOO_LARGE = re.compile(r"larger than (?:configured )?max size (\d+)")

log = structlog.get_logger()


class Publisher:
    """A letter is done when a subscriber's queue, or else the unrouted queue, has it.

    One that a queue refuses is tried again later, while the rest go on, and in the end counts as
    unrouted: one subscriber's full queue must not silence the others. The first letter on a
    channel goes alone, because a queue that is electing a leader refuses a new publisher, and
    would then take the second letter first.
    """

    def __init__(self, topology: Queues, link: Link) -> None:
        self._topology, self._link = topology, link
        self._changed = threading.Condition()
        self._unconfirmed: dict[int, Letter] = {}
        self._to_send: dict[int, bool] = {}
        self._sent: dict[int, tuple[Letter, bool]] = {}
        self._returned: list[tuple[str | None, bool]] = []
        self._refusals: Counter[int] = Counter()
        self._retry_s: dict[int, float] = {}
        self._trouble: str | None = None
        self._channel: Channel | None = None
        self._is_first = True
        self._heard_s = 0.0

    def add(self, letters: Sequence[Letter]) -> None:
        with self._changed:
            for letter in letters:
                self._unconfirmed[letter.number] = letter
                self._to_send[letter.number] = False
            self._changed.notify()

    def wake(self) -> None:
        with self._changed:
            self._changed.notify()

    def run(self, channel: Channel, post: Post, closing: threading.Event) -> None:
        """Until `closing`, or until it needs a new channel. Raises if the connection fails."""
        with self._changed:
            self._channel, self._trouble, self._is_first = channel, None, True
            self._to_send, self._sent = dict.fromkeys(self._unconfirmed, False), {}
            self._returned, self._retry_s = [], {}
        channel.add_on_return_callback(self._on_return)
        channel.confirm_delivery(partial(self._on_confirm, channel, post))
        self._link.publishing, tag = True, 0
        while not closing.is_set():
            with self._changed:
                if not channel.is_open and self._drop_too_large(channel, post):
                    return
                self._check(channel)
                self._release_retries()
                if (number := self._next_number()) is None:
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
            raise refusal_on(channel) or BrokerError(self._trouble or "the broker closed")
        if not self._sent or self._link.blocked:
            self._heard_s = time.monotonic()
        elif time.monotonic() - self._heard_s > CONFIRM_TIMEOUT_S:
            # As on a node that is cut off from its cluster.
            raise BrokerError(f"the broker has confirmed nothing for {CONFIRM_TIMEOUT_S:g} s")

    def _next_number(self) -> int | None:
        if self._is_first:
            return None if self._sent or self._retry_s else min(self._to_send, default=None)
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

    def _release_retries(self) -> None:
        while self._retry_s:
            number, due_s = next(iter(self._retry_s.items()))
            if due_s > time.monotonic():
                return
            del self._retry_s[number]
            self._to_send[number] = self._refusals[number] >= ATTEMPTS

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
                    self._retry_s[letter.number] = time.monotonic() + RETRY_S
                elif (letter.message_id, unrouted) not in self._returned:
                    del self._unconfirmed[letter.number], self._refusals[letter.number]
                    done.append(letter.number)
                    self._is_first = False
                    self._link.unrouted += unrouted
                elif unrouted:
                    self._trouble = f"queue {self._topology.unrouted} is gone"
                else:
                    self._returned.remove((letter.message_id, False))
                    self._to_send[letter.number] = True
            self._changed.notify()
        if done:
            post(Confirmed(done))
