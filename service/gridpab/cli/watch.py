"""`gridpab watch`: prints an area's outputs as they are published."""

import argparse
import json
import math
import queue
import signal
import sys
import time
from collections.abc import Generator
from contextlib import closing
from typing import Any, NamedTuple

from rich.console import Console

from gridpab.cli.settings import BrokerSettings, add_flags, read
from gridpab.errors import InputError
from gridpab.messages import codec
from gridpab.messages.alert import Alert
from gridpab.phrases import counted
from gridpab.runtime.broker.connection import CONNECTION_ERRORS, Broker, BrokerError
from gridpab.runtime.broker.dialer import Dialer
from gridpab.runtime.broker.frames import flaw_of
from gridpab.views.feed import Printer
from gridpab.views.printable import printable

_PREFETCH = 64
# A watcher left in a pager must not fill the broker.
_MOST_QUEUED = 10_000
_POLL_S = 0.2
_RETRY_S = 1.0


class _Delivery(NamedTuple):
    method: Any
    properties: Any
    body: bytes


def configure(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, "broker", BrokerSettings)
    parser.add_argument(
        "--kind", action="append", choices=list(codec.OUTPUTS), help="only these; may be repeated"
    )
    parser.add_argument("--details", action="store_true", help="print each set in full")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    parser.add_argument("--count", type=int, metavar="N", help="stop after this many messages")
    parser.add_argument(
        "--timeout",
        type=float,
        default=math.inf,
        metavar="SECONDS",
        help="stop after this long; exit 1 if --count was not reached",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.count is not None and arguments.count < 1:
        raise InputError.of("count", "must be at least 1")
    if not arguments.timeout > 0:
        raise InputError.of("timeout", "must be more than 0 seconds")
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        return _watch(arguments)
    finally:
        signal.signal(signal.SIGTERM, before)


def _watch(arguments: argparse.Namespace) -> int:
    link = read(BrokerSettings, arguments)
    keys = [f"out.{link.area}.{kind}" for kind in arguments.kind or codec.OUTPUTS]
    printer, shown = Printer(Console(soft_wrap=True, highlight=False), details=arguments.details), 0
    until_s = time.monotonic() + arguments.timeout
    highest: dict[str, int] = {}
    with closing(printer), closing(_deliveries(link.broker(), keys, until_s)) as deliveries:
        for delivery in deliveries:
            try:
                _show(delivery, printer, highest, as_json=arguments.json)
            except InputError as error:
                _note(f"cannot read a message on {delivery.method.routing_key}: {error.faults[0]}")
                continue
            shown += 1
            if shown == arguments.count:
                return 0
    if arguments.count is not None:
        _note(f"{shown} of {arguments.count} messages came in {arguments.timeout:g} s")
    return int(arguments.count is not None)


def _show(delivery: _Delivery, printer: Printer, highest: dict[str, int], *, as_json: bool) -> None:
    key, stamped = delivery.method.routing_key, delivery.properties
    kind = key.rpartition(".")[2]
    if flaw := flaw_of(stamped):
        raise InputError.of("", flaw)
    message = codec.decode_output(kind, delivery.body, stamped.content_type)
    if isinstance(message, Alert):
        _note_gap(message, highest)
    if not as_json:
        printer.show(message)
        return
    line = {
        "routing_key": key,
        "type": kind,
        "message_id": stamped.message_id,
        "correlation_id": stamped.correlation_id,
        "timestamp": stamped.timestamp,
        # Not from `message`, which lacks the fields that a newer service has added.
        "body": codec.unpack(delivery.body, stamped.content_type),
    }
    print(json.dumps(line, default=str), flush=True)


def _note_gap(alert: Alert, highest: dict[str, int]) -> None:
    """`highest` is the highest sequence number that has come from each instance."""
    if alert.instance is None or alert.sequence is None:
        return
    awaited = highest.get(alert.instance, alert.sequence) + 1
    if alert.sequence > awaited:
        missed = counted(alert.sequence - awaited, "alert")
        _note(f"MISSED {missed} of instance {alert.instance}, from number {awaited} on")
    highest[alert.instance] = max(alert.sequence, awaited - 1)


def _deliveries(
    broker: Broker, keys: list[str], until_s: float
) -> Generator[_Delivery, None, None]:
    """Fails if the first subscription does; after that it reconnects, and says so."""
    has_subscribed = is_subscribed = False
    dialer = Dialer(broker, "watch")
    while time.monotonic() < until_s:
        try:
            with closing(_Subscription(broker, dialer, keys)) as subscription:
                _note(f"watching {', '.join(keys)} on {subscription.address}")
                has_subscribed = is_subscribed = True
                yield from subscription.deliveries(until_s)
        except CONNECTION_ERRORS as error:
            if not has_subscribed:
                raise
            if is_subscribed:
                _note(f"{broker.explain(error)}; outputs are being MISSED until it reconnects")
            else:
                time.sleep(_RETRY_S)
            is_subscribed = False
    if not is_subscribed:
        raise BrokerError("the time ran out without a connection to the broker")


class _Subscription:
    """A queue of its own, which goes when the connection does."""

    def __init__(self, broker: Broker, dialer: Dialer, keys: list[str]) -> None:
        self._arrived: queue.SimpleQueue[_Delivery | None] = queue.SimpleQueue()
        self._connection = dialer.connect()
        self.address = self._connection.address
        try:
            channel = self._channel = self._connection.channel()
            arguments = {"x-max-length": _MOST_QUEUED}
            name = channel.queue_declare("", exclusive=True, arguments=arguments).method.queue
            for key in keys:
                channel.queue_bind(name, broker.exchange, key)
            channel.basic_qos(prefetch_count=_PREFETCH)
            channel.add_on_cancel_callback(lambda _: self._arrived.put(None))
            channel.basic_consume(name, lambda _, *parts: self._arrived.put(_Delivery(*parts)))
        except CONNECTION_ERRORS as error:
            self.close()
            raise BrokerError(
                f"cannot subscribe to exchange {broker.exchange!r}; has `gridpab serve` run yet, "
                f"and may this user read the area? {broker.explain(error)}"
            ) from None

    def deliveries(self, until_s: float) -> Generator[_Delivery, None, None]:
        while time.monotonic() < until_s:
            try:
                delivery = self._arrived.get(timeout=_POLL_S)
            except queue.Empty:
                if self._channel.is_open:
                    continue
                raise BrokerError("the connection was lost") from None
            if delivery is None:
                raise BrokerError("the broker cancelled the subscription")
            yield delivery
            self._channel.basic_ack(delivery.method.delivery_tag)

    def close(self) -> None:
        self._connection.abort(timeout=2)


def _note(text: str) -> None:
    print(f"gridpab watch: {printable(text)}", file=sys.stderr, flush=True)
