"""The transport over RabbitMQ: one connection to consume and one to publish.

An alarm blocks only connections that publish, so acknowledgements go on. pika keeps the heartbeats
on threads of its own, however busy the service is.
"""

import random
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

import structlog
from pika.adapters.thread_safe_connection import Channel

from gridpab.runtime.broker.connection import Broker, BrokerError
from gridpab.runtime.broker.consumer import Consumer
from gridpab.runtime.broker.dialer import Dialer
from gridpab.runtime.broker.guarded import GuardedConnection
from gridpab.runtime.broker.publisher import Publisher
from gridpab.runtime.broker.queues import DEFAULT_INSTANCE, Queues
from gridpab.runtime.transport import BrokerLink, Delivery, Letter, Post

# Never lower this: a consumer that takes back only a part of what an earlier one had left
# unacknowledged returns that part behind the rest.
PREFETCH = 256
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 5.0
_WATCH_S = 0.2
_COUNT_QUEUE_S = 2.0
COUNT_TIMEOUT_S = 10.0
_MORE_THAN_HEARTBEATS_BYTES = 1000

log = structlog.get_logger()


class AmqpTransport:
    def __init__(self, broker: Broker, area: str, instance: str = DEFAULT_INSTANCE) -> None:
        self.link, self.instance = BrokerLink(), instance
        self.topology = Queues(broker.exchange, area, instance)
        self._broker = broker
        self._closing, self._draining = threading.Event(), threading.Event()
        self._consumer: Consumer | None = None
        self._publisher = Publisher(self.topology, self.link)
        self._connections: dict[str, GuardedConnection] = {}
        self._threads: list[threading.Thread] = []

    def start(self, post: Post) -> None:
        roles = {"consumer": self._consume, "publisher": self._publish}
        for role, work in roles.items():
            job = partial(self._keep_connected, role, work, post)
            self._threads.append(threading.Thread(target=job, name=f"gridpab-{role}", daemon=True))
            self._threads[-1].start()

    def publish(self, letters: Sequence[Letter]) -> None:
        self._publisher.add(letters)

    def settle(self, outcomes: Sequence[tuple[Delivery, bool]]) -> None:
        if consumer := self._consumer:
            consumer.settle(outcomes)

    def stop_consuming(self) -> None:
        self._draining.set()

    def close(self) -> None:
        self._closing.set()
        self._publisher.wake()
        give_up = time.monotonic() + 3
        for thread in self._threads:
            thread.join(max(0, give_up - time.monotonic()))
        for connection in list(self._connections.values()):
            connection.abort(timeout=0.5)

    def delete_queues(self) -> None:
        """For an instance that will never run again; what the queues hold is lost."""
        with Dialer(self._broker, "clean-up").connect() as connection:
            self.topology.delete(connection.channel())

    def _keep_connected(
        self, role: str, work: Callable[[GuardedConnection, Post], None], post: Post
    ) -> None:
        """`work` returns, rather than fails, when it merely wants a fresh connection."""
        dialer = Dialer(self._broker, f"{self.topology.area} {self.instance} {role}")
        wait_s, was_lost = _FIRST_RETRY_S, False
        while not self._closing.is_set():
            began = time.monotonic()
            try:
                connection = self._connections[role] = dialer.connect()
                self.link.reconnects[role] += was_lost
                was_lost = True
                try:
                    work(connection, post)
                    was_lost = False
                finally:
                    connection.abort(timeout=1)
                    del self._connections[role]
            except Exception as error:
                if time.monotonic() - began > 2 * _LONGEST_RETRY_S:
                    wait_s = _FIRST_RETRY_S
                reason = self._broker.explain(error)
                log.warning("broker_unavailable", role=role, reason=reason, retry_in_s=wait_s)
                self._closing.wait(wait_s * random.uniform(0.5, 1))
                wait_s = min(2 * wait_s, _LONGEST_RETRY_S)

    def _consume(self, connection: GuardedConnection, post: Post) -> None:
        link, queue = self.link, self.topology.inputs
        channel, cancelled = connection.channel(), threading.Event()
        self.topology.declare_inputs(channel)
        channel.basic_qos(prefetch_count=PREFETCH)
        channel.add_on_cancel_callback(lambda _: cancelled.set())
        consumer = self._consumer = Consumer(channel, link.session, post)
        try:
            if channel.queue_declare(queue, passive=True).method.consumer_count:
                advice = "a standby needs its own --instance"
                log.warning("queue_has_another_consumer", queue=queue, advice=advice)
            if not self._draining.is_set():
                channel.basic_consume(queue, consumer.deliver)
                link.consuming = True
                log.info("consuming", broker=connection.address, queue=queue)
            counted_s = 0.0
            while not self._closing.is_set():
                if cancelled.is_set() or not channel.is_open:
                    cause = "cancelled the consumer" if cancelled.is_set() else "closed"
                    raise BrokerError(f"the broker at {connection.address} {cause}")
                if self._draining.is_set():
                    consumer.stop_taking()
                    link.consuming = False
                elif consumer.is_spent:
                    log.info("consuming_afresh", reason="large inputs were left with the broker")
                    return
                elif time.monotonic() - counted_s > _COUNT_QUEUE_S:
                    link.queued = _count(connection, channel, queue)
                    counted_s = time.monotonic()
                (self._closing if self._draining.is_set() else self._draining).wait(_WATCH_S)
        finally:
            consumer.stop_taking()
            self._consumer = None
            link.consuming, link.queued = False, None
            link.session += 1

    def _publish(self, connection: GuardedConnection, post: Post) -> None:
        link = self.link

        def on_blocked(blocked: bool, *_: object) -> None:
            link.blocked = blocked
            log.warning("broker_alarm" if blocked else "broker_alarm_over")

        connection.add_on_connection_blocked_callback(partial(on_blocked, True))
        connection.add_on_connection_unblocked_callback(partial(on_blocked, False))
        log.info("publishing", broker=connection.address)
        try:
            self._publisher.run(connection, post, self._closing)
        finally:
            link.publishing = link.blocked = False


def _count(connection: GuardedConnection, channel: Channel, queue: str) -> int | None:
    """A node that gives no answer is stuck, unless the answer is behind large deliveries."""
    before = connection.bytes_received
    try:
        found = channel.queue_declare(queue, passive=True, timeout=COUNT_TIMEOUT_S)
    except TimeoutError:
        if connection.bytes_received - before < _MORE_THAN_HEARTBEATS_BYTES:
            raise
        return None
    return found.method.message_count
