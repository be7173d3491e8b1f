"""Strikes the real service and its cluster with faults, while a stream of inputs goes through."""

import contextlib
import itertools
import json
import random
import resource
import signal
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pika
import psutil

from gridpab.runtime.broker.connection import Broker
from gridpab.runtime.broker.dead_letters import dead_letters
from gridpab.runtime.broker.queues import Queues
from gridpab.runtime.broker.sender import Sender
from testkit.rabbit import wait_for
from testkit.relay import Relay
from testkit.serving import ServeProcess, new_area
from testkit.subscriber import Subscriber
from testkit.trial_stream import FLAGS, Ending, stream

_PATIENCE_S = 180


class Trial:
    """Each fault is a method, and strikes while the service has a backlog.

    The service and the subscriber reach each node through a relay. Inputs are sent as by
    `gridpab send`. `recoveries_s` has, for each fault of the broker or the network, the times from
    the fault until the subscriber had the answer to an input that was sent after it.
    """

    def __init__(self, cluster, directory, seed):
        self.area, self.inputs, self.recoveries_s = new_area(), [], defaultdict(list)
        self._cluster, self._chance, self._stream = cluster, random.Random(seed), stream(seed)
        self._queues = Queues("gridpab", self.area)
        self._broker = Broker(url=",".join(node.url for node in cluster.nodes))
        self._relays = {node: Relay(node.port) for node in cluster.nodes}
        urls = [relay.url_for(node.url) for node, relay in self._relays.items()]
        self.service = ServeProcess(",".join(urls), self.area, directory, *FLAGS)
        self.subscriber = Subscriber(urls[1:] + urls[:1], self.area)

    def run(self, faults, report=lambda text: None):
        with contextlib.ExitStack() as stack:
            for relay in self._relays.values():
                stack.callback(relay.close)
            stack.enter_context(self.service).start()
            stack.enter_context(self.subscriber)
            self._sender = stack.enter_context(Sender(self._broker, self.area))
            for number, fault in enumerate(faults, start=1):
                self._fault = fault
                with self._trickling():
                    self._cluster.mend()
                getattr(self, f"_{fault.replace(' ', '_')}")()
                self.service.wait_ready()
                report(f"{number}: {fault}, {len(self.inputs)} inputs")
            return self._finish()

    def _publish(self, kind, body):
        self.inputs.append((kind, body))
        stamped = pika.BasicProperties(delivery_mode=2)
        self._sender.publish("gridpab", f"in.{self.area}.{kind}", body, stamped)

    def _send(self, count):
        for kind, body in itertools.islice(self._stream, count):
            self._publish(kind, body)

    @contextlib.contextmanager
    def _trickling(self):
        """Inputs go on meanwhile."""
        done = threading.Event()

        def trickle():
            while not done.wait(0.25):
                self._send(1)

        with ThreadPoolExecutor() as pool:
            job = pool.submit(trickle)
            try:
                yield
            finally:
                done.set()
            job.result()

    def _probe(self):
        """Sends an input that is refused, and waits for the subscriber to hear of that."""
        kind = f"probe-{len(self.inputs)}"
        self._publish(kind, kind.encode())
        self.subscriber.expect(_PATIENCE_S, routing_key=f"in.{self.area}.{kind}")

    @contextlib.contextmanager
    def _striking(self):
        self._get_busy()
        with self._trickling():
            struck_s = time.monotonic()
            yield
        self._probe()
        self.recoveries_s[self._fault].append(time.monotonic() - struck_s)

    @contextlib.contextmanager
    def _frozen(self):
        """Lets a backlog build up."""
        self.service.process.send_signal(signal.SIGSTOP)
        try:
            self._send(self._chance.randint(20, 60))
            yield
        finally:
            self.service.process.send_signal(signal.SIGCONT)

    def _get_busy(self):
        with self._frozen():
            pass
        time.sleep(self._chance.uniform(0, 0.15) * self._chance.random())

    def _catch_up(self):
        """Two kills with the same input in hand would have it set aside, as they should."""
        self._probe()
        self._send(5)

    def _node_for(self, event):
        """That of the service's last connection for "consuming" or "publishing"."""
        lines = [line for line in self.service.log.splitlines() if f'"event": "{event}"' in line]
        address = json.loads(lines[-1])["broker"]
        return next(node for node, relay in self._relays.items() if f":{relay.port}/" in address)

    def _kill_service(self):
        self._catch_up()
        self._get_busy()
        self.service.kill()
        self._send(5)
        self.service.start()

    def _stop_service(self):
        self._get_busy()
        self.service.process.terminate()
        self._send(40)
        assert self.service.wait() == 0
        self.service.start()

    def _kill_worker(self):
        service = self.service
        wait_for(lambda: service.metric("gridpab_pending_solves") == 0, "the solves")
        before = service.metric("gridpab_worker_restarts_total")
        (worker,) = wait_for(service.workers, "a worker")
        # Stopped first, so that it is sure to die with a job.
        worker.suspend()
        self._send(30)
        wait_for(lambda: service.metric("gridpab_pending_solves") > 0, "a solve")
        worker.kill()
        wait_for(lambda: service.metric("gridpab_worker_restarts_total") > before, "a new worker")

    def _kill(self, node):
        with self._striking():
            node.kill()

    def _kill_connected_node(self):
        # Waiting for a leader also waits for a node that has just come back.
        self._cluster.leader_of(self._queues.inputs)
        self._kill(self._node_for(self._chance.choice(("consuming", "publishing"))))

    def _kill_leader_of_inputs(self):
        self._kill(self._cluster.leader_of(self._queues.inputs))

    def _kill_leader_of_outputs(self):
        self._kill(self._cluster.leader_of(self.subscriber.queue))

    def _freeze_connected_node(self):
        self._cluster.leader_of(self._queues.inputs)
        node = self._node_for("consuming")
        with self._striking():
            node.freeze()
        node.kill()

    def _cut_connections(self):
        with self._striking():
            for relay in self._relays.values():
                relay.cut()

    def _silence_connections(self):
        with self._striking():
            for relay in self._relays.values():
                relay.silence()

    def _memory_alarm(self):
        service = self.service
        with contextlib.ExitStack() as alarm:
            with self._frozen():
                alarm.enter_context(self._chance.choice(self._cluster.nodes).memory_alarm())
            wait_for(lambda: service.metric("gridpab_broker_blocked"), "the alarm")
            assert service.get("/healthz")[0] == 200

    def _no_disk(self):
        service, process = self.service, psutil.Process(self.service.process.pid)
        limits = process.rlimit(resource.RLIMIT_FSIZE)
        self._catch_up()
        self._get_busy()
        process.rlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        self._send(10)
        wait_for(lambda: service.metric("gridpab_store_writable") == 0, "a commit to fail")
        assert service.get("/readyz")[0] == 503
        if self._chance.random() < 0.5:
            process.rlimit(resource.RLIMIT_FSIZE, limits)
        else:
            service.kill()
            service.start()

    def _read_dead_letters(self):
        with dead_letters(self._broker, self._queues) as held:
            self.dead_letters = {letter.delivery.body for letter in held.letters}
        return self.dead_letters

    def _finish(self):
        service = self.service
        self._probe()
        wait_for(lambda: service.metric("gridpab_pending_solves") == 0, "the solves")
        self._probe()
        assert service.stop() == 0
        outputs = self.subscriber.outputs
        self.repeated_outputs = len(outputs) - len({each.id for each in outputs})
        self.bad_inputs = {body for _, body in self.inputs if body.startswith((b"not a", b"probe"))}
        if self._read_dead_letters() < self.bad_inputs:
            # The broker may keep one in the input queue until the node that failed is back.
            self._cluster.mend()
        with contextlib.suppress(TimeoutError):
            wait_for(lambda: self._read_dead_letters() >= self.bad_inputs, "them", _PATIENCE_S)
        return Ending.of(service.state_dir, self.area, outputs)
