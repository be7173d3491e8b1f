"""A pika connection that no message can break, that notices silence, and leaves a queue in order.

pika has no public way to do these. This is the only module that uses its private parts, and the
reason for the upper bound on its version.
"""

import contextlib
from functools import partial
from typing import Any

import pika
from pika.adapters.thread_safe_connection import Channel, Connection
from pika.exceptions import AMQPHeartbeatTimeout, ChannelClosedByBroker

from gridpab.runtime.broker.frames import FrameTrimmer

_LISTEN_S = 0.5


class GuardedConnection(Connection):
    """`address` is the URL that it was made to, without user and password."""

    def __init__(self, parameters: pika.URLParameters, address: str) -> None:
        self.address, self.bytes_received, self._silent_s = address, 0, 0.0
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
            self.bytes_received, self._silent_s = self.bytes_received + len(data), 0.0
            decode(trimmer.trim(data))

        _connection._on_data_available = receive
        if _connection.params.heartbeat:
            self._listen(_connection)
        super()._on_connection_open(_connection)

    def _listen(self, connection: Any) -> None:
        """pika takes up to twice as long to notice silence.

        It counts turns and not time, lest it blame a pause of this process on the broker.
        """
        if not connection.is_open:
            return
        if self._silent_s >= 2 * connection.params.heartbeat:
            connection._terminate_stream(AMQPHeartbeatTimeout("silent"))
        else:
            self._silent_s += _LISTEN_S
            connection.ioloop.call_later(_LISTEN_S, partial(self._listen, connection))


def refusal_on(channel: Channel) -> ChannelClosedByBroker | None:
    """The broker's reason, if it has closed this channel and not the whole connection."""
    reason = channel._channel._closing_reason
    return reason if isinstance(reason, ChannelClosedByBroker) else None
