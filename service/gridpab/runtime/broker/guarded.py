"""A pika connection that no message can break, and that leaves a queue in order.

pika has no public way to do either. This is the only module that uses its private parts, and the
reason for the upper bound on its version.
"""

import contextlib
from typing import Any

import pika
from pika.adapters.thread_safe_connection import Channel, Connection
from pika.exceptions import ChannelClosedByBroker

from gridpab.runtime.broker.frames import FrameTrimmer


class GuardedConnection(Connection):
    """`address` is the URL that it was made to, without user and password."""

    def __init__(self, parameters: pika.URLParameters, address: str) -> None:
        self.address = address
        # Later than pika's own limit, which unlike this one closes the socket.
        super().__init__(parameters, timeout=(parameters.stack_timeout or 0) + 2)

    def close(self, timeout: float | None = 10) -> None:
        """Without cancelling the consumers.

        RabbitMQ puts a delivery that meets a cancellation back ahead of older ones that are still
        unacknowledged. When a channel simply closes, all go back in order.
        """

        def forget_consumers() -> None:
            for channel in self._connection._channels.values():
                channel._consumers.clear()

        with contextlib.suppress(OSError):
            self._connection.ioloop.add_callback_threadsafe(forget_consumers)
        try:
            super().close(timeout)
        finally:
            # After a close that timed out, the broker would go on counting us as its consumer.
            transport: Any = self._connection._transport
            if not self._ioloop_thread.is_alive() and transport and transport._sock:
                transport._sock.close()

    def _on_connection_open(self, _connection: Any) -> None:
        trimmer, decode = FrameTrimmer(), _connection._on_data_available

        def receive(data: bytes) -> None:
            # What is skipped is a sign of life too.
            _connection.bytes_received += len(data)
            decode(trimmer.trim(data))

        _connection._on_data_available = receive
        super()._on_connection_open(_connection)


def refusal_on(channel: Channel) -> ChannelClosedByBroker | None:
    """The broker's reason, if it has closed this channel and not the whole connection."""
    reason = channel._channel._closing_reason
    return reason if isinstance(reason, ChannelClosedByBroker) else None
