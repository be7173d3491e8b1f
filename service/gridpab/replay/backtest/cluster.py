"""Runs a backtest's jobs on a Dask cluster."""

import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Any, ParamSpec, TypeVar

from gridpab.area.judge import first_line
from gridpab.backends.pool import WorkerCrashed
from gridpab.errors import InputError
from gridpab.runtime.workers.cluster import PATIENCE_S, connect, require_dask

_P = ParamSpec("_P")
_T = TypeVar("_T")

RELEASE = version("gridpab")
_LOOK_S = 1.0
_WITHOUT_WORKERS_S = 60.0


class ClusterPool(ThreadPoolExecutor):
    """Each job is waited for by a thread here, since Dask would wait for ever for a lost cluster.

    `size` counts the cluster's threads at the start. Once the scheduler is lost, or has had no
    worker for `without_workers_s`, every job fails at once.
    """

    def __init__(
        self,
        address: str,
        *,
        patience_s: float = PATIENCE_S,
        without_workers_s: float = _WITHOUT_WORKERS_S,
    ) -> None:
        require_dask()
        if not address:
            # Given none, Dask would start a cluster of its own.
            raise _refusal("needs an address, such as tcp://HOST:8786")
        self._patience_s, self._without_workers_s = patience_s, without_workers_s
        self._ended: str | None = None
        try:
            self._client = connect(address, patience_s)
        except Exception as error:
            raise _refusal(f"cannot reach {address!r}: {first_line(error)}") from None
        try:
            self.size = self._checked_threads()
        except BaseException:
            self._client.close()
            raise
        super().__init__(2 * self.size + 1, thread_name_prefix="gridpab-dask")

    def submit(self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> Future[_T]:
        return super().submit(self._run, partial(fn, *args, **kwargs))

    def kill(self) -> None:
        """Dask drops the jobs that wait, and lets those that run come to their end."""
        self._ended = "the backtest was stopped"
        self.shutdown(cancel_futures=True)
        self._client.close()

    def _checked_threads(self) -> int:
        try:
            self._client.wait_for_workers(1, timeout=self._patience_s)
        except Exception:
            raise _refusal("the cluster has no workers") from None
        try:
            # The scheduler unpickles the jobs too.
            theirs = {"the scheduler": self._client.run_on_scheduler(version, "gridpab")}
            theirs |= self._client.run(version, "gridpab")
            threads: int = sum(self._client.nthreads().values())
        except Exception as error:
            reason = f"the scheduler and its workers need gridpab {RELEASE}: {first_line(error)}"
            raise _refusal(reason) from None
        for name, found in theirs.items():
            if found != RELEASE:
                raise _refusal(f"{name} has gridpab {found}, and this is {RELEASE}")
        return threads

    def _run(self, job: Callable[[], _T]) -> _T:
        try:
            if not self._ended:
                remote = self._client.submit(job, key=f"gridpab-backtest-{uuid.uuid4().hex}")
                if self._finishes(remote):
                    result: _T = remote.result()
                    return result
        except Exception as error:
            if self._client.status == "running":
                raise WorkerCrashed(f"Dask lost the job: {first_line(error)}") from None
            self._ended = self._ended or "the Dask scheduler was lost"
        raise WorkerCrashed(self._ended)

    def _finishes(self, remote: Any) -> bool:
        staffed = time.monotonic()
        while not self._ended:
            with suppress(TimeoutError):
                remote.exception(timeout=_LOOK_S)
                return True
            with suppress(TimeoutError):
                if self._client.nthreads(callback_timeout=self._patience_s):
                    staffed = time.monotonic()
            if time.monotonic() - staffed > self._without_workers_s:
                self._ended = "the Dask cluster has no workers"
        return False


def _refusal(reason: str) -> InputError:
    return InputError.of("dask-scheduler", reason)
