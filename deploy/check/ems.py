"""An EMS outside the stack, on the broker's published port."""

from contextlib import contextmanager
from datetime import datetime, timedelta

import msgpack
import pika

from testkit.rabbit import blocking_connection

_QUEUE = "ems.check"


class Ems:
    """It connects anew for each step, and reads alerts from a durable queue."""

    def __init__(self, password):
        self._url = f"amqp://ems:{password}@127.0.0.1:5672/%2F"
        self._alerts = []
        with self._channel() as channel:
            channel.queue_declare(_QUEUE, durable=True, arguments={"x-queue-type": "quorum"})
            channel.queue_bind(_QUEUE, "gridpab", "out.demo.alert")

    def send_point(self, report, seconds_later, error_mw):
        """The same error for each plant, at a time after that of the report's live point."""
        plants = [plant["id"] for plant in report["plants"]]
        time = datetime.fromisoformat(report["live_time"]) + timedelta(seconds=seconds_later)
        rows = [[error_mw] * len(plants)]
        body = msgpack.packb({"plants": plants, "times": [time.isoformat()], "error_mw": rows})
        with self._channel() as channel:
            channel.confirm_delivery()
            durable = pika.BasicProperties(delivery_mode=2)
            channel.basic_publish("gridpab", "in.demo.odps", body, durable, mandatory=True)

    def has_heard(self, state, episode):
        with self._channel() as channel:
            while body := channel.basic_get(_QUEUE, auto_ack=True)[2]:
                self._alerts.append(msgpack.unpackb(body))
        return any((each["state"], each["episode"]) == (state, episode) for each in self._alerts)

    @contextmanager
    def _channel(self):
        with blocking_connection(self._url) as connection:
            yield connection.channel()
