"""Sends one stream to a disturbed service and an undisturbed one, and compares how they end."""

import contextlib
import itertools
import random
import resource
import signal
import socket
import tempfile
import threading
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pika
import psutil

from gridpab.area.settings import Settings
from gridpab.messages import codec
from gridpab.messages.alert import Alert
from gridpab.runtime.service import Service
from gridpab.runtime.store import Store
from gridpab.runtime.transport import Delivery, LocalTransport
from testkit.rabbit import wait_for
from testkit.serving import PlainClient, ServeProcess, new_area
from testkit.streams import NETWORK, points, with_reserves

FAULTS = ("kill service", "kill worker", "kill broker", "cut connection", "memory alarm", "no disk")
WINDOW = 80
_LONG_S = 86_400


class Relay:
    """A TCP relay on loopback whose connections can be cut."""

    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._sockets = self._listener.getsockname()[1], []
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            _hang_up(each)

    def close(self):
        _hang_up(self._listener)
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for pair in ((near, far), (far, near)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
        _hang_up(sink)


def _hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()


def stream(seed):
    """Endless (kind, body): wind in and out, corrections, late rows, revisions and bad input.

    The corrections make it unforgiving: applying any part of it twice changes the alerts.
    """
    chance = random.Random(seed)

    def wind():
        return (round(chance.gauss(0, 18), 3), round(chance.gauss(0, 18), 3))

    yield "network", codec.encode(NETWORK)
    for start_s in itertools.count(0, 300):
        yield "base_point", codec.encode(with_reserves(chance.uniform(15, 40), 40, start_s))
        for second in range(start_s, start_s + 300, 20):
            yield "odps", codec.encode(points({second: wind()}))
            draw = chance.random()
            if draw < 0.3:
                yield "odps", codec.encode(points({second: wind()}))
            elif draw < 0.4:
                yield "odps", codec.encode(points({second - 30: wind()}))
            elif draw < 0.45:
                yield "base_point", codec.encode(with_reserves(chance.uniform(5, 40), 30, start_s))
            elif draw < 0.5:
                yield "odps", f"not a message {second}".encode()


@dataclass
class Ending:
    window: dict
    last_set: tuple
    alerts: list
    rejections: list
    intervals_answered: set

    @classmethod
    def of(cls, state_dir, area, outputs):
        store = Store(state_dir, area)
        saved = store.load()
        store.close()
        assert not saved.outbox
        first_of_each = list({each.id: each for each in outputs}.values())
        sets = [each for each in first_of_each if codec.kind_of(each) == "boundaries"]
        last = max(sets, key=lambda each: (each.interval_start, each.revision))
        boundaries = sorted((each.id, round(each.limit_mw, 5)) for each in last.boundaries)
        return cls(
            window=saved.changes.rows,
            last_set=(last.interval_start, last.odps, boundaries),
            alerts=[_event(each) for each in first_of_each if isinstance(each, Alert)],
            rejections=[each.id for each in first_of_each if codec.kind_of(each) == "rejection"],
            intervals_answered={each.interval_start for each in sets},
        )


def _event(alert):
    violation_mw = alert.violation_mw and round(alert.violation_mw, 5)
    cause = alert.boundary and alert.boundary.id
    return alert.id, alert.episode, alert.kind, alert.state, alert.observed_at, violation_mw, cause


def undisturbed(area, inputs):
    settings = Settings(
        area=area,
        window=WINDOW,
        share_threshold=1,
        risk_threshold=1,
        stale_telemetry_s=_LONG_S,
        stale_base_point_s=_LONG_S,
    )
    transport = LocalTransport(area)
    with tempfile.TemporaryDirectory() as directory:
        with Service(settings, transport, Path(directory)) as service:
            for count, (kind, body) in enumerate(inputs):
                transport.deliver(Delivery(f"in.{area}.{kind}", body, time.time()))
                if count % 1000 == 0:
                    service.settle(600)
            service.settle(600)
        return Ending.of(Path(directory), area, transport.receive())


class Trial:
    """The service runs as a process behind a relay; each fault strikes while it has a backlog."""

    def __init__(self, node, directory, seed):
        self.area, self.inputs, self.counts = new_area(), [], Counter()
        self._node, self._chance, self._stream = node, random.Random(seed), stream(seed)
        self._relay = Relay(node.port)
        url = node.url.replace(f":{node.port}/", f":{self._relay.port}/")
        flags = ("--window", WINDOW, "--share-threshold", 1, "--risk-threshold", 1)
        flags += ("--stale-telemetry", _LONG_S, "--stale-base-point", _LONG_S)
        self._service = ServeProcess(url, self.area, directory, *flags)

    def run(self, faults, report=lambda text: None):
        with contextlib.closing(self._relay), self._service as service:
            service.start()
            # Read only at the end, lest redelivery to this client hide the order of publishing.
            with PlainClient(self._node.url, self.area, listen=False) as self._client:
                for number, fault in enumerate(faults, start=1):
                    getattr(self, f"_{fault.replace(' ', '_')}")()
                    service.wait_ready()
                    self.counts[fault] += 1
                    report(f"{number}: {fault}, {len(self.inputs)} inputs")
                return self._finish()

    def _send(self, count):
        for kind, body in itertools.islice(self._stream, count):
            self.inputs.append((kind, body))
            self._client.send(kind, body)

    @contextlib.contextmanager
    def _frozen(self):
        """Lets a backlog build up."""
        self._service.process.send_signal(signal.SIGSTOP)
        try:
            self._send(self._chance.randint(20, 60))
            yield
        finally:
            self._service.process.send_signal(signal.SIGCONT)

    def _get_busy(self):
        with self._frozen():
            pass
        time.sleep(self._chance.uniform(0, 0.15) * self._chance.random())

    def _catch_up(self):
        """Two kills with the same input in hand would have it set aside, as they should."""
        self._send(5)
        metric = self._service.metric
        wait_for(lambda: metric("gridpab_inputs_total", kind="odps"), "an input to be taken")
        wait_for(lambda: not metric("gridpab_backlog_messages"), "the backlog to be taken")

    def _kill_service(self):
        self._catch_up()
        self._get_busy()
        self._service.kill()
        self._send(5)
        self._service.start()

    def _kill_worker(self):
        service = self._service
        wait_for(lambda: service.metric("gridpab_pending_solves") == 0, "the solves")
        before = service.metric("gridpab_worker_restarts_total")
        (worker,) = wait_for(service.workers, "a worker")
        # Stopped first, so that it is sure to die with a job.
        worker.suspend()
        self._send(30)
        wait_for(lambda: service.metric("gridpab_pending_solves") > 0, "a solve")
        worker.kill()
        wait_for(lambda: service.metric("gridpab_worker_restarts_total") > before, "a new worker")

    def _kill_broker(self):
        self._get_busy()
        self._node.kill()
        wait_for(lambda: self._service.get("/readyz")[0] == 503, "the service to notice")
        self._node.start()
        with contextlib.suppress(pika.exceptions.AMQPError):
            self._client.poll()
        self._client.connect()

    def _cut_connection(self):
        before = self._service.metric("gridpab_reconnects_total")
        self._get_busy()
        self._relay.cut()
        self._send(5)
        wait_for(lambda: self._service.metric("gridpab_reconnects_total") >= before + 2, "both")

    def _memory_alarm(self):
        service = self._service
        with contextlib.ExitStack() as alarm:
            with self._frozen():
                alarm.enter_context(self._node.memory_alarm())
            wait_for(lambda: service.metric("gridpab_broker_blocked"), "the alarm")
            assert service.get("/healthz")[0] == 200

    def _no_disk(self):
        service, process = self._service, psutil.Process(self._service.process.pid)
        limits = process.rlimit(resource.RLIMIT_FSIZE)
        self._catch_up()
        self._get_busy()
        process.rlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        self._send(10)
        wait_for(lambda: service.get("/readyz")[0] == 503, "a commit to fail")
        assert service.metric("gridpab_store_writable") == 0
        if self._chance.random() < 0.5:
            process.rlimit(resource.RLIMIT_FSIZE, limits)
        else:
            service.kill()
            service.start()

    def _finish(self):
        service, client = self._service, self._client
        self.inputs.append(("end", b""))
        client.send("end", b"")
        client.listen()
        client.expect("rejection", routing_key=f"in.{self.area}.end")
        for gauge in ("pending_solves", "outbox_messages"):
            wait_for(lambda name=gauge: service.metric(f"gridpab_{name}") == 0, gauge)
        assert service.stop() == 0
        client.channel.basic_publish("", client.queue, b"\xc0")
        wait_for(lambda: client.poll() or client.received[-1][1] is None, "the last output")
        outputs = [codec.OUTPUTS[kind](**body) for kind, body, _ in client.received[:-1]]
        self.refused_outputs = service.log.count("output_refused")
        self.repeated_outputs = len(outputs) - len({each.id for each in outputs})
        return Ending.of(service.state_dir, self.area, outputs)
