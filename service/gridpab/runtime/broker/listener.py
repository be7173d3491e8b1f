"""Reads an area's outputs on demand, from a queue that goes when the connection does."""

from gridpab.messages import codec
from gridpab.runtime.broker.connection import CONNECTION_ERRORS, Broker, BrokerError
from gridpab.runtime.broker.dialer import Dialer


class Listener:
    """`declare` makes the exchange too, for a listener that starts before the service."""

    def __init__(self, broker: Broker, area: str, kind: str = "*", *, declare: bool) -> None:
        self._broker, self._connection = broker, Dialer(broker, f"listen {area}").connect()
        try:
            self._channel = self._connection.channel()
            if declare:
                self._channel.exchange_declare(broker.exchange, "topic", durable=True)
            self._queue = self._channel.queue_declare("", exclusive=True).method.queue
            self._channel.queue_bind(self._queue, broker.exchange, f"out.{area}.{kind}")
        except CONNECTION_ERRORS as error:
            self.close()
            needs = "declare exchanges and queues" if declare else "read the area's outputs"
            raise BrokerError(
                f"this needs a user that may {needs}: {broker.explain(error)}"
            ) from None

    def receive(self) -> list[codec.OutputType]:
        outputs: list[codec.OutputType] = []
        try:
            while (got := self._channel.basic_get(self._queue, auto_ack=True))[0]:
                method, _, body = got
                outputs.append(codec.decode_output(method.routing_key.rpartition(".")[2], body))
        except CONNECTION_ERRORS as error:
            raise BrokerError(f"cannot read the outputs: {self._broker.explain(error)}") from None
        return outputs

    def close(self) -> None:
        self._connection.abort(timeout=2)
