"""What the service loop needs from a broker, and a stand-in that stays in the process."""

import queue
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from pydantic import BaseModel

from gridpab.messages import codec


@dataclass(frozen=True, eq=False, slots=True)
class Delivery:
    """`session` changes whenever the broker takes back what was not acknowledged.

    With a `flaw`, which is the reason to refuse it, `body` is only the start of the body.
    """

    routing_key: str
    body: bytes
    received_at: float
    content_type: str | None = None
    message_id: str | None = None
    correlation_id: str | None = None
    redelivered: bool = False
    session: int = 0
    tag: int = 0
    flaw: str | None = None

    @property
    def kind(self) -> str:
        return self.routing_key.split(".", 2)[-1]


class Letter(NamedTuple):
    """An output in the outbox. The order of the fields is part of the store's format."""

    number: int
    routing_key: str
    body: bytes
    message_id: str
    correlation_id: str | None
    created_at: float
    caused_at: float | None


class Confirmed(NamedTuple):
    numbers: list[int]


@dataclass
class BrokerLink:
    """How the way to the broker stands. `queued` is None when it is not known."""

    session: int = 0
    consuming: bool = False
    publishing: bool = False
    blocked: bool = False
    queued: int | None = None
    unrouted: int = 0
    dropped: int = 0
    reconnects: Counter[str] = field(default_factory=Counter)


Post = Callable[[Delivery | Confirmed], None]


class Transport(Protocol):
    """No method but `close` may wait for the network."""

    link: BrokerLink
    instance: str

    def start(self, post: Post) -> None: ...

    def publish(self, letters: Sequence[Letter]) -> None:
        """Keeps trying each, in order, until it can post it as `Confirmed`."""

    def settle(self, outcomes: Sequence[tuple[Delivery, bool]]) -> None:
        """Acknowledges those marked true and dead-letters the others."""

    def stop_consuming(self) -> None: ...

    def close(self) -> None: ...


class LocalTransport:
    """Carries the same encoded bodies as a broker would."""

    def __init__(self, area: str) -> None:
        self.link, self.instance = BrokerLink(queued=0), "local"
        self._area = area
        self._post: Post | None = None
        self._letters: queue.SimpleQueue[Letter] = queue.SimpleQueue()

    def send(self, message: BaseModel) -> str:
        message_id = uuid.uuid4().hex
        key = codec.routing_key(self._area, message)
        self.deliver(Delivery(key, codec.encode(message), time.time(), message_id=message_id))
        return message_id

    def deliver(self, delivery: Delivery) -> None:
        if self._post is None or not self.link.consuming:
            raise ConnectionError("the service is not running")
        self._post(delivery)

    def receive(self) -> list[codec.OutputType]:
        """What has been published since the last call."""
        letters = [self._letters.get() for _ in range(self._letters.qsize())]
        return [
            codec.decode_output(letter.routing_key.rpartition(".")[2], letter.body)
            for letter in letters
        ]

    def start(self, post: Post) -> None:
        self._post = post
        self.link.consuming = self.link.publishing = True

    def publish(self, letters: Sequence[Letter]) -> None:
        assert self._post
        for letter in letters:
            self._letters.put(letter)
        self._post(Confirmed([letter.number for letter in letters]))

    def settle(self, outcomes: Sequence[tuple[Delivery, bool]]) -> None:
        """A refused input has only its rejection, as there is no queue to keep it."""

    def stop_consuming(self) -> None:
        self.link.consuming = False

    def close(self) -> None:
        self.link.consuming = self.link.publishing = False
