"""Solves on a Dask cluster, and on local workers whenever there is none to be had."""

import logging
import threading
import uuid
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import structlog

from gridpab.area.judge import first_line
from gridpab.area.sets import SolveRequest
from gridpab.backends.pool import WorkerCrashed
from gridpab.errors import InputError
from gridpab.runtime.workers import solve_job
from gridpab.runtime.workers.solve_job import Solved
from gridpab.runtime.workers.solving import LocalWorkers

_LOOK_S = 0.5
PATIENCE_S = 5.0

log = structlog.get_logger()


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise InputError.of("dask-scheduler", "needs gridpab installed with its `dask` extra")


def connect(address: str, patience_s: float = PATIENCE_S) -> Any:
    """A Dask client that logs nothing, since its callers say what went wrong."""
    from distributed import Client

    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    return Client(address, timeout=patience_s, set_as_default=False)


def solve_on_cluster(request: SolveRequest, network: bytes | None) -> Solved | None:
    if request.options.parts == 1:
        return solve_job.solve(request, network)
    from distributed import worker_client

    # Leaving the worker's thread pool lets the parts run even on a cluster of one thread.
    with worker_client() as client:
        return solve_job.solve(request, network, client.get_executor(pure=False))


class DaskWorkers:
    """Dask does the scheduling, and runs the job of a lost worker again elsewhere."""

    def __init__(self, address: str, local: LocalWorkers) -> None:
        require_dask()
        self._address, self._local = address, local
        self._client: Any = None
        self._threads: dict[str, int] = {}
        self._lost = 0
        self._remote: dict[Future[Solved | None], Any] = {}
        self._warm: dict[int, str] = {}
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="gridpab-dask", daemon=True)
        self._watcher.start()

    @property
    def size(self) -> int:
        return sum(self._threads.values()) or self._local.size

    @property
    def restarts(self) -> int:
        return self._lost + self._local.restarts

    def start(self, request: SolveRequest, network: bytes | None) -> Future[Solved | None]:
        client, affinity = self._client, hash(request.base_point)
        if client is None or not self._threads:
            return self._local.start(request, network)
        job: Future[Solved | None] = Future()
        warm = self._warm.get(affinity)
        try:
            remote = self._remote[job] = client.submit(
                _solve_and_sign,
                request,
                network,
                key=f"gridpab-solve-{uuid.uuid4().hex}",
                workers=[warm] if warm in self._threads else None,
                allow_other_workers=warm in self._threads,
            )
        except Exception as error:
            job.set_exception(WorkerCrashed(f"Dask took no job: {first_line(error)}"))
            return job
        remote.add_done_callback(lambda done: self._collect(job, done, affinity))
        return job

    def abort(self, job: Future[Solved | None]) -> None:
        """Dask cannot stop a running task; it is abandoned, and ends at its own deadline."""
        if remote := self._remote.pop(job, None):
            remote.release()
            job.cancel()
        else:
            self._local.abort(job)

    def close(self) -> None:
        self._closing.set()
        self._local.close()
        self._watcher.join(2)

    def _collect(self, job: Future[Solved | None], remote: Any, affinity: int) -> None:
        from distributed import KilledWorker

        with suppress(InvalidStateError):
            try:
                self._warm[affinity], solved = remote.result(PATIENCE_S)
                for stale in list(self._warm)[:-100]:
                    del self._warm[stale]
            except (KilledWorker, CancelledError, OSError) as error:
                job.set_exception(WorkerCrashed(f"Dask lost the job: {first_line(error)}"))
            except Exception as error:
                job.set_exception(error)
            else:
                job.set_result(solved)
        self._remote.pop(job, None)

    def _watch(self) -> None:
        while not self._closing.is_set():
            try:
                with connect(self._address) as client:
                    self._client = client
                    while not self._closing.is_set():
                        self._count(client.nthreads(callback_timeout=PATIENCE_S))
                        self._closing.wait(_LOOK_S)
            except Exception as error:
                log.warning("dask_unavailable", reason=first_line(error), fallback="local workers")
                self._client = None
                self._count({})
                self._closing.wait(PATIENCE_S)

    def _count(self, threads: dict[str, int]) -> None:
        if threads.keys() != self._threads.keys():
            log.info("dask_workers", count=len(threads))
        self._lost += len(self._threads.keys() - threads.keys())
        self._threads = threads
        for job in [] if threads else list(self._remote):
            self._remote.pop(job, None)
            with suppress(InvalidStateError):
                job.set_exception(WorkerCrashed("the Dask cluster has no workers"))


def _solve_and_sign(request: SolveRequest, network: bytes | None) -> tuple[str, Solved | None]:
    from distributed import get_worker

    return get_worker().address, solve_on_cluster(request, network)
