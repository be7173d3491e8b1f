"""The service against the bare broker: python -m benchmarks.service [--quick]

The bare consumer runs in a process of its own, takes messages of the same size from a quorum queue
with the same prefetch, and acknowledges each. Both start on a queue that is already full.
"""

import argparse
import signal
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np
import pika

from benchmarks.engine.measure import Spec
from gridpab.backends.pool import WorkerPool
from gridpab.messages import codec
from gridpab.messages.odps import Odps
from gridpab.runtime.broker.amqp import PREFETCH
from gridpab.solver.solver import Solver
from testkit.rabbit import RabbitNode, blocking_connection, wait_for
from testkit.serving import PlainClient, ServeProcess, new_area

WINDOW = 10_000
QUORUM = {"x-queue-type": "quorum"}
PERSISTENT = pika.BasicProperties(delivery_mode=2)


class Bench:
    def __init__(self, node, directory):
        self.url, self.directory = node.url, Path(directory)
        self.workload, self.base_point = Spec("case118_ieee", 10, WINDOW).prepare(0)

    def odps(self, errors_mw, first_ms):
        start = self.base_point.interval_start + timedelta(milliseconds=first_ms)
        return codec.encode(
            Odps(
                plants=[plant.id for plant in self.base_point.plants],
                times=[start + timedelta(milliseconds=n) for n in range(len(errors_mw))],
                error_mw=errors_mw.tolist(),
            )
        )

    def service(self, area, *flags):
        return ServeProcess(self.url, area, self.directory / area, *flags)

    def fill(self, client):
        client.send("network", self.workload.network)
        client.send("odps", self.odps(self.workload.errors_mw(WINDOW), -WINDOW))
        client.send("base_point", self.base_point)

    def rates(self, count):
        """Messages a second: the service's, and the bare consumer's."""
        rows_mw = self.workload.errors_mw(count, stream=1)
        bodies = [self.odps(row_mw[None], n) for n, row_mw in enumerate(rows_mw)]
        area = new_area()
        with self.service(area).start() as service, PlainClient(self.url, area) as client:
            self.fill(client)
            client.expect("boundaries")
            channel = client.connection.channel()
            service.process.send_signal(signal.SIGSTOP)
            load(channel, "gridpab", f"in.{area}.odps", bodies)
            # Its rejection is published only after everything before it is judged and stored.
            client.send("end", b"")
            service.process.send_signal(signal.SIGCONT)
            began = time.perf_counter()
            client.expect("rejection")
            served_s = time.perf_counter() - began
            assert service.metric("gridpab_live_points_total") == count
            assert service.stop() == 0

            channel.queue_declare(queue := f"bare.{area}", durable=True, arguments=QUORUM)
            load(channel, "", queue, bodies)
            wait_for(lambda: queued(channel, queue) == count, "the bare queue to fill")
            with WorkerPool(1) as pool:
                from benchmarks.service import consume  # under its name, not that of __main__

                bare_s = pool.submit(consume, self.url, queue, count).result()
        return count / served_s, count / bare_s

    def latencies(self, count, stream):
        """Seconds from a live point to its alert, and for a bare round trip, turn about."""
        rows_mw = self.workload.errors_mw(40 * count, stream=stream)
        verdicts = Solver(self.workload.network).check(self.base_point, rows_mw)
        outside_mw = rows_mw[[each.outside for each in verdicts]][:count]
        area, alerts_s, bare_s = new_area(), [], []
        slow = "--method", "full", "--deadline", 3600
        with self.service(area, *slow).start() as service, PlainClient(self.url, area) as client:
            self.fill(client)
            (worker,) = wait_for(service.workers, "the worker")
            wait_for(lambda: sum(worker.cpu_times()[:2]) > 3, "the long solve")
            for number, row_mw in enumerate(outside_mw):
                body = self.odps(row_mw[None], 2 * number)
                alerts_s.append(round_trip(client, f"in.{area}.odps", body, "alert"))
                round_trip(
                    client, f"in.{area}.odps", self.odps(0 * row_mw[None], 2 * number + 1), "alert"
                )
                bare_s.append(round_trip(client, f"out.{area}.echo", body, "echo"))
            assert service.metric("gridpab_pending_solves") == 1
            assert not client.outputs("boundaries"), "the long solve ended too soon"
        return np.array(alerts_s), np.array(bare_s)


def load(channel, exchange, key, bodies):
    for body in bodies:
        channel.basic_publish(exchange, key, body, PERSISTENT)
    channel.exchange_declare("gridpab", passive=True)


def queued(channel, queue):
    return channel.queue_declare(queue, passive=True).method.message_count


def consume(url, queue, count):
    channel, seen = blocking_connection(url).channel(), 0
    channel.basic_qos(prefetch_count=PREFETCH)

    def take(channel, method, properties, body):
        nonlocal seen
        channel.basic_ack(method.delivery_tag)
        if (seen := seen + 1) == count:
            channel.stop_consuming()

    began = time.perf_counter()
    channel.basic_consume(queue, take)
    channel.start_consuming()
    return time.perf_counter() - began


def round_trip(client, key, body, answer):
    """A confirmed, persistent publish, until the answer arrives through a quorum queue."""
    before, began = len(client.received), time.perf_counter()
    client.channel.basic_publish(client.exchange, key, body, PERSISTENT)
    while not any(kind == answer for kind, _, _ in client.received[before:]):
        client.poll(1)
        assert time.perf_counter() - began < 60, f"no {answer}"
    return time.perf_counter() - began


def report(quick=False):
    """The two rows, as a Markdown table."""
    with RabbitNode() as node, tempfile.TemporaryDirectory() as directory:
        bench = Bench(node, directory)
        served, bare = bench.rates(2000 if quick else 20_000)
        # In rounds, each short enough to fit within one long solve.
        rounds = [bench.latencies(100, stream) for stream in range(2, 3 if quick else 7)]
        alerts_s, bare_s = np.hstack(rounds)
    alert_ms, trip_ms = (1000 * np.percentile(each, [50, 99]) for each in (alerts_s, bare_s))
    return "\n".join(
        [
            "| Workload (case118_ieee, 10 plants) | Bare broker | gridpab | Ratio |",
            "|---|---|---|---|",
            f"| One-row messages a second, stored and judged | {bare:,.0f} | {served:,.0f} "
            f"| **1/{bare / served:.1f}** |",
            f"| Live point to alert during a long solve, 99th percentile (median) "
            f"| {trip_ms[1]:.1f} ms ({trip_ms[0]:.1f}) | {alert_ms[1]:.1f} ms ({alert_ms[0]:.1f}) "
            f"| **{alert_ms[1] / trip_ms[1]:.1f}** ({alert_ms[0] / trip_ms[0]:.1f}) |",
        ]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="few messages, to check the command")
    print(report(parser.parse_args().quick))
