"""The exchanges and queues of one instance.

A queue cannot be declared again with other arguments, so these are as fixed as the store's format.
They use only what RabbitMQ 3.10 and 4.x both have.
"""

from dataclasses import dataclass

from pika.adapters.thread_safe_connection import Channel

from gridpab.runtime.broker.connection import check_word

DEFAULT_INSTANCE = "main"
_KEPT = {
    "x-queue-type": "quorum",
    "x-max-length": 10_000,
    "x-max-length-bytes": 256 * 2**20,
    "x-overflow": "drop-head",
}


@dataclass(frozen=True)
class Queues:
    """`dead` and `unrouted` each name a queue and the fanout exchange in front of it.

    An alternate exchange would be simpler, but it is an argument of the shared exchange, and every
    client that declares that exchange plainly would be refused.
    """

    exchange: str
    area: str
    instance: str = DEFAULT_INSTANCE

    def __post_init__(self) -> None:
        check_word("area", self.area)
        check_word("instance", self.instance)

    @property
    def inputs(self) -> str:
        return self._name("in")

    @property
    def dead(self) -> str:
        return self._name("dead")

    @property
    def unrouted(self) -> str:
        return self._name("unrouted")

    def declare_inputs(self, channel: Channel) -> None:
        self._declare_kept(channel, self.dead)
        arguments = {
            "x-queue-type": "quorum",
            # Order matters: a second consumer, or our own half-dead connection, must not share.
            "x-single-active-consumer": True,
            "x-dead-letter-exchange": self.dead,
            "x-dead-letter-strategy": "at-least-once",
            "x-overflow": "reject-publish",
            # Without a limit 3.10 requeues at the back, out of order; 4.x gives up after 20.
            "x-delivery-limit": 10_000,
        }
        channel.queue_declare(self.inputs, durable=True, arguments=arguments)
        channel.queue_bind(self.inputs, self.exchange, f"in.{self.area}.#")

    def declare_outputs(self, channel: Channel) -> None:
        self._declare_kept(channel, self.unrouted)

    def delete(self, channel: Channel) -> None:
        """All but the shared exchange."""
        for name in (self.inputs, self.dead, self.unrouted):
            channel.queue_delete(name)
        for name in (self.dead, self.unrouted):
            channel.exchange_delete(name)

    def _declare_kept(self, channel: Channel, name: str) -> None:
        channel.exchange_declare(self.exchange, "topic", durable=True)
        channel.exchange_declare(name, "fanout", durable=True)
        channel.queue_declare(name, durable=True, arguments=_KEPT)
        channel.queue_bind(name, name, "")

    def _name(self, role: str) -> str:
        return f"{self.exchange}.{self.area}.{self.instance}.{role}"
