"""Stand-ins that let the service loop run in a test without starting a process."""

from concurrent.futures import Future
from contextlib import contextmanager

from gridpab.area.settings import Settings
from gridpab.runtime.broker.amqp import AmqpTransport
from gridpab.runtime.broker.connection import Broker
from gridpab.runtime.service import Service
from gridpab.runtime.workers import solve_job


class InlineWorkers:
    """Solves at once; or, while `hang` is set, never."""

    size = 1

    def __init__(self, *, hang=False):
        self.hang, self.restarts, self.networks_sent = hang, 0, 0

    def start(self, request, network):
        job = Future()
        self.networks_sent += network is not None
        if not self.hang:
            job.set_result(solve_job.solve(request, network))
        return job

    def abort(self, job):
        self.restarts += 1
        job.cancel()

    def close(self):
        pass


@contextmanager
def served(url, area, state_dir):
    """Yields a ready service on a real broker and its transport, and deletes its queues after."""
    transport = AmqpTransport(Broker(url=url), area)
    with Service(Settings(area=area), transport, state_dir, workers=InlineWorkers()) as service:
        service.wait_ready(60)
        yield service, transport
    transport.delete_queues()
