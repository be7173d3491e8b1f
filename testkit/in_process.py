"""Stand-ins that let the service loop run in a test without starting a process."""

from concurrent.futures import Future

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
