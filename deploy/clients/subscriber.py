"""Follows an area's alerts through broker failures, missing none and keeping their order.

GRIDPAB_AMQP_URL=amqp://...,amqp://... GRIDPAB_AREA=north python subscriber.py

It needs pika 1.5 or later and msgpack, and no part of gridpab.
"""

import itertools
import os
import queue
import sys
import time

import msgpack
import pika
from pika.adapters.thread_safe_connection import Connection

QUEUE_ARGUMENTS = {
    "x-queue-type": "quorum",
    # A new connection gets nothing until the broker has taken back what the old one held.
    "x-single-active-consumer": True,
    # Without a limit RabbitMQ 3 puts that behind newer messages, and 4 drops it after 20 tries.
    "x-delivery-limit": 1_000_000,
}
IDS_KEPT = 10_000


def follow(urls, name, key, handle, is_done=lambda: False):
    """Calls `handle` with each message's kind and body. After a failure one may come again."""
    for url in itertools.cycle(urls):
        try:
            consume(url, name, key, handle, is_done)
            return
        except (pika.exceptions.AMQPError, OSError) as error:
            print(f"trying the next address after {error!r}", file=sys.stderr)
            time.sleep(0.5)


def consume(url, name, key, handle, is_done):
    parameters = pika.URLParameters(url)
    parameters.heartbeat = 5
    connection, arrived = Connection(parameters, timeout=5), queue.SimpleQueue()
    try:
        channel = connection.channel()
        channel.queue_declare(name, durable=True, arguments=QUEUE_ARGUMENTS)
        channel.queue_bind(name, "gridpab", key)
        # With one message in hand at a time, there are never two to be put back out of order.
        channel.basic_qos(prefetch_count=1)
        channel.add_on_cancel_callback(lambda _: channel.abort())
        channel.basic_consume(name, lambda _, *delivery: arrived.put(delivery))
        while not is_done():
            if not channel.is_open:
                raise ConnectionError("the subscription was lost")
            try:
                method, properties, body = arrived.get(timeout=0.2)
            except queue.Empty:
                continue
            handle(properties.type, msgpack.unpackb(body))
            channel.basic_ack(method.delivery_tag)
    finally:
        connection.abort(timeout=2)


class AlertPrinter:
    """Prints each event once, and says when an instance's numbers skip or go back."""

    def __init__(self):
        self._seen = {}
        self._highest = {}

    def __call__(self, _, alert):
        is_new = alert["id"] not in self._seen
        instance, number = alert.get("instance"), alert.get("sequence")
        if number is not None:
            highest = self._highest.setdefault(instance, number - 1)
            if number > highest + 1 or (is_new and number <= highest):
                print(f"OUT OF SEQUENCE: {instance} went from {highest} to {number}", flush=True)
            self._highest[instance] = number if is_new else max(number, highest)
        if is_new:
            print(f"{alert['kind']} {alert['state']}: {alert['summary']}", flush=True)
            self._seen[alert["id"]] = None
            if len(self._seen) > IDS_KEPT:
                del self._seen[next(iter(self._seen))]


if __name__ == "__main__":
    area, urls = os.environ["GRIDPAB_AREA"], os.environ["GRIDPAB_AMQP_URL"].split(",")
    follow(urls, f"ems.{area}.alerts", f"out.{area}.alert", AlertPrinter())
