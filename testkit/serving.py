"""`gridpab serve` as a real process, and a plain pika client that knows nothing of gridpab."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import urllib.error
import urllib.request
import uuid
from pathlib import Path

import msgpack
import pika
import psutil
from prometheus_client.parser import text_string_to_metric_families

from testkit.rabbit import blocking_connection, wait_for

_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def new_area():
    return f"area-{uuid.uuid4().hex[:10]}"


class ServeProcess:
    """Restartable on the same state. Unless `flags` name an address, HTTP takes a free port."""

    def __init__(self, url, area, directory, *flags, command=None, environment=None):
        self.area, self.directory = area, Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.state_dir = self.directory / "state"
        self.command = [
            *(command or (sys.executable, "-m", "gridpab")),
            *("serve", "--area", area, "--state-dir", self.state_dir, "--http", "127.0.0.1:0"),
            *(("--amqp-url", url) if url else ()),
            *("--workers", "1", *map(str, flags)),
        ]
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("GRIDPAB_")}
        self._environment = inherited | (environment or {})
        self.process = self.port = None
        self._log = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self, *, ready=True):
        # A pipe, not a file: the test of an unwritable store forbids all writing to files.
        self.process = subprocess.Popen(
            self.command,
            env=self._environment,
            cwd=self.directory,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.port = None
        self._reader = threading.Thread(target=self._read_log, args=(self.process,), daemon=True)
        self._reader.start()
        if ready:
            self.wait_ready()
        return self

    def wait_ready(self):
        def is_ready():
            assert self.process.poll() is None, self.log
            return self.port and self.get("/readyz")[0] == 200

        wait_for(is_ready, lambda: f"/readyz; the log:\n{self.log}")

    def stop(self):
        """Sends SIGTERM, and returns the exit status."""
        self.process.terminate()
        return self.wait()

    def wait(self):
        status = self.process.wait(90)
        self._reader.join(30)
        return status

    def kill(self):
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGKILL)
            self.process.wait()

    @property
    def log(self):
        return "".join(self._log)

    @property
    def base_url(self):
        return f"http://127.0.0.1:{self.port}"

    def workers(self, *, recursive=False):
        return psutil.Process(self.process.pid).children(recursive)

    def get(self, path):
        try:
            with _NO_PROXY.open(self.base_url + path, timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def content_type(self, path):
        with _NO_PROXY.open(self.base_url + path, timeout=60) as response:
            return response.headers.get_content_type()

    def status(self):
        return json.loads(self.get("/status.json")[1])

    def wait_status(self, condition=lambda status: True, **fields):
        """The first `/status.json` that has these fields and meets the condition."""

        def find():
            status = self.status()
            return fields.items() <= status.items() and condition(status) and status

        return wait_for(find, lambda: f"a status with {fields}; got {self.status()}")

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        values = [
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        assert values, f"no metric {name} {labels}"
        return sum(values)

    def _read_log(self, process):
        with process.stderr:
            for line in process.stderr:
                self._log.append(line)
                if '"event": "listening"' in line and process is self.process:
                    self.port = json.loads(line)["port"]


def delete_queues(url, area, instance="main", exchange="gridpab"):
    """Those of one instance, and the exchanges in front of them."""
    with blocking_connection(url) as connection:
        channel, prefix = connection.channel(), f"{exchange}.{area}.{instance}"
        for role in ("in", "dead", "unrouted"):
            channel.queue_delete(f"{prefix}.{role}")
        for role in ("dead", "unrouted"):
            channel.exchange_delete(f"{prefix}.{role}")


class PlainClient:
    """`received` holds (kind, body as plain data, AMQP properties) in order of arrival."""

    def __init__(self, url, area, *, exchange="gridpab", subscribe=True):
        self._url, self.area, self.exchange, self._subscribe = url, area, exchange, subscribe
        self.queue = f"test.{area}.{uuid.uuid4().hex[:6]}"
        self.received = []
        self.connect()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with contextlib.suppress(pika.exceptions.AMQPError):
            self.channel.queue_delete(self.queue)
            self.connection.close()

    def connect(self):
        self.connection = blocking_connection(self._url)
        self.channel = self.connection.channel()
        self.channel.confirm_delivery()
        self.channel.exchange_declare(self.exchange, "topic", durable=True)
        if self._subscribe:
            # Without a limit, 3.10 puts what comes back after a failure behind newer messages.
            in_order = {"x-queue-type": "quorum", "x-delivery-limit": 1000}
            self.channel.queue_declare(self.queue, durable=True, arguments=in_order)
            self.channel.queue_bind(self.queue, self.exchange, f"out.{self.area}.*")
            self.channel.basic_consume(self.queue, self._on_message)

    def send(self, kind, message, **properties):
        """`message` is bytes, plain data or one of gridpab's message objects."""
        if hasattr(message, "model_dump"):
            message = message.model_dump(mode="json", exclude_defaults=True)
        body = message if isinstance(message, bytes) else msgpack.packb(message, datetime=True)
        stamped = pika.BasicProperties(**properties) if properties else None
        self.channel.basic_publish(self.exchange, f"in.{self.area}.{kind}", body, stamped, True)

    def poll(self, seconds=0.02):
        self.connection.process_data_events(seconds)

    def outputs(self, kind):
        return [body for each, body, _ in self.received if each == kind]

    def expect(self, output, condition=lambda body: True, **fields):
        """Waits for the first such output, counting those that have come already."""

        def find():
            self.poll()
            matches = (b for b in self.outputs(output) if fields.items() <= b.items())
            return next(filter(condition, matches), None)

        return wait_for(find, lambda: f"{output} {fields}; got {[r[:2] for r in self.received]}")

    def take(self, queue):
        """The next message of a queue, as (routing key, body, properties)."""

        def get():
            method, properties, body = self.channel.basic_get(queue, auto_ack=True)
            return method and (method.routing_key, body, properties)

        return wait_for(get, f"a message in {queue}")

    def _on_message(self, channel, method, properties, body):
        kind = method.routing_key.rpartition(".")[2]
        self.received.append((kind, msgpack.unpackb(body), properties))
        channel.basic_ack(method.delivery_tag)
