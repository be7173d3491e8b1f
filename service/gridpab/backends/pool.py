"""An executor whose processes can be killed one at a time.

`ProcessPoolExecutor` breaks as a whole when one worker dies, cannot stop a running job, and imports
the caller's main module again. Here each worker is a fresh interpreter that exchanges pickles over
its standard input and output, tended by one thread of the parent.
"""

import contextlib
import json
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor, Future
from functools import cache
from typing import Any, ParamSpec, TypeVar

from gridpab.backends.worker_process import READY, receive, send
from gridpab.errors import SolveError

_P = ParamSpec("_P")
_T = TypeVar("_T")

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Descriptor 1 is taken away before any import can print to it.
_BOOTSTRAP = (
    "import json, os, sys; replies = os.dup(1); os.dup2(os.open(os.devnull, os.O_WRONLY), 1); "
    "sys.path[:] = json.loads(sys.argv[1]); from gridpab.backends.worker_process import work; "
    "work(replies, int(sys.argv[2]), sys.argv[3:])"
)
_IDLE_CHECK_S = 1.0


class WorkerCrashed(SolveError):
    """The worker process died, or could not start, so the job has no result."""


class WorkerTimeout(SolveError):
    """The job was aborted, and its process was killed."""


class PoolJob(Future[_T]):
    """A future that knows when a ready worker took it up, on the clock `time.monotonic`."""

    def __init__(self, affinity: Hashable) -> None:
        super().__init__()
        self.affinity = affinity
        self.started_at: float | None = None
        self.request = b""
        self.kill_reason: str | None = None


class _Slot:
    """One place in the pool. Its process comes and goes; its thread stays."""

    def __init__(self) -> None:
        self.thread: threading.Thread | None = None
        self.process: subprocess.Popen[bytes] | None = None
        self.ready = False
        self.job: PoolJob[Any] | None = None
        self.affinity: Hashable = None
        self.last_used = 0.0


class WorkerPool(Executor):
    """Up to `size` worker processes, each started when it is first needed.

    Jobs must be importable functions with picklable arguments. `preload` names what a worker
    imports ("module") or calls ("module:function") before it counts as ready. A worker that
    dies fails its own job only, and is replaced.
    """

    def __init__(self, size: int, *, preload: Sequence[str] = ()) -> None:
        if size < 1:
            raise ValueError(f"a pool needs at least one worker, not {size}")
        self._preload = tuple(preload)
        self._slots = [_Slot() for _ in range(size)]
        self._waiting: deque[PoolJob[Any]] = deque()
        self._changed = threading.Condition()
        self._closed = False
        self._killed = False
        self.restarts = 0  # Workers that have died or been killed, and so were replaced.

    def submit(self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> PoolJob[_T]:
        return self.schedule(fn, args, kwargs)

    def schedule(
        self,
        fn: Callable[..., _T],
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
        *,
        affinity: Hashable = None,
    ) -> PoolJob[_T]:
        """As `submit`, but to the worker that last ran the same `affinity`, if that one is idle."""
        job: PoolJob[_T] = PoolJob(affinity)
        try:
            job.request = pickle.dumps((fn, args, kwargs or {}), pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            job.set_exception(error)
            return job
        with self._changed:
            if self._closed:
                raise RuntimeError("cannot schedule new futures after shutdown")
            idle = [slot for slot in self._slots if slot.job is None]
            if idle:
                self._assign(min(idle, key=lambda slot: _reluctance(slot, affinity)), job)
            else:
                self._waiting.append(job)
        return job

    def warm_up(
        self, count: int | None = None, *, wait: bool = True, timeout_s: float | None = None
    ) -> None:
        """Start `count` workers (default: all) now. After `timeout_s` they go on starting alone."""
        slots, jobs = self._slots[:count], []
        with self._changed:
            if self._closed:
                raise RuntimeError("cannot start workers after shutdown")
            for slot in slots:
                if not slot.ready and slot.job is None:
                    job: PoolJob[int] = PoolJob(None)
                    job.request = pickle.dumps((os.getpid, (), {}))
                    self._assign(slot, job)
                    jobs.append(job)
            started = wait and self._changed.wait_for(
                lambda: all(slot.ready or slot.job is None for slot in slots), timeout_s
            )
        if started:
            for job in jobs:
                job.result()

    def abort(self, job: Future[Any]) -> None:
        """Cancel a job that has not started; kill the worker of one that has."""
        if job.cancel():
            return
        with self._changed:
            for slot in self._slots:
                if slot.job is not None and slot.job is job and slot.process:
                    slot.job.kill_reason = "the job was aborted"
                    slot.process.kill()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._changed:
            self._closed = True
            unfinished = [*self._waiting, *(slot.job for slot in self._slots if slot.job)]
            self._changed.notify_all()
        if cancel_futures:
            for job in unfinished:
                job.cancel()
        for slot in self._slots:
            if wait and slot.thread and slot.thread is not threading.current_thread():
                slot.thread.join()

    def kill(self) -> None:
        """Shut down at once: cancel the waiting jobs and kill the running ones."""
        self.shutdown(wait=False, cancel_futures=True)
        with self._changed:
            self._killed = True
            for slot in self._slots:
                if slot.job:
                    slot.job.kill_reason = "the pool was shut down"
                if slot.process:
                    slot.process.kill()
        self.shutdown()

    def _assign(self, slot: _Slot, job: PoolJob[Any]) -> None:
        slot.job = job
        slot.last_used = time.monotonic()
        if job.affinity is not None:
            slot.affinity = job.affinity
        if slot.thread is None:
            slot.thread = threading.Thread(
                target=self._tend, args=(slot,), name="gridpab-worker", daemon=True
            )
            slot.thread.start()
        self._changed.notify_all()

    def _tend(self, slot: _Slot) -> None:
        """The slot's thread. It outlives its processes, because Linux kills them when it ends."""
        while True:
            with self._changed:
                if slot.job is None and not self._closed:
                    self._changed.wait(_IDLE_CHECK_S)
                job = slot.job
                if job is None and self._closed:
                    break
            if slot.process and slot.process.poll() is not None:
                self._bury(slot, replaced=True)
                self._replace(slot)
            if job is not None:
                self._run(slot, job)
        self._bury(slot, replaced=False)

    def _run(self, slot: _Slot, job: PoolJob[Any]) -> None:
        failure: BaseException | None = None
        value = None
        lost = False
        if slot.process is None and not job.cancelled():
            try:
                self._start(slot)
            except WorkerCrashed as error:
                failure = error
        wanted = job.set_running_or_notify_cancel()
        reply = self._exchange(slot, job) if wanted and failure is None else None
        with self._changed:
            # Under the lock, so that a late kill cannot hit the next job's process.
            kill_reason = job.kill_reason
            if wanted and failure is None and (reply is None or kill_reason):
                lost = True
                ending = self._bury(slot, replaced=not self._killed)
                failure = WorkerTimeout(kill_reason) if kill_reason else WorkerCrashed(ending)
            # The slot is free before the caller wakes, so that its next job finds it idle.
            slot.job = None
            if self._waiting:
                self._assign(slot, self._waiting.popleft())
            self._changed.notify_all()
        if reply is not None:
            try:
                failure, value = pickle.loads(reply)
            except Exception as error:
                failure = error
        if wanted and failure is not None:
            job.set_exception(failure)
        elif wanted:
            job.set_result(value)
        if lost:
            self._replace(slot)

    def _exchange(self, slot: _Slot, job: PoolJob[Any]) -> bytes | None:
        """The worker's reply, or None if it died first."""
        assert slot.process and slot.process.stdin and slot.process.stdout
        job.started_at = time.monotonic()
        try:
            send(slot.process.stdin, job.request)
            return receive(slot.process.stdout)
        except OSError:
            return None
        finally:
            job.request = b""

    def _replace(self, slot: _Slot) -> None:
        # If this fails, the next job tries again and reports why.
        if not self._closed:
            with contextlib.suppress(WorkerCrashed):
                self._start(slot)

    def _start(self, slot: _Slot) -> None:
        path = json.dumps([str(entry) for entry in sys.path])
        try:
            process = subprocess.Popen(
                # -P: a json.py in the working directory must not be run by the bootstrap.
                [sys.executable, "-P", "-c", _BOOTSTRAP, path, str(os.getpid()), *self._preload],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the parent to act on.
            )
        except OSError as error:
            raise WorkerCrashed(f"a worker process could not start: {error}") from error
        with self._changed:
            slot.process = process
            if self._killed:
                process.kill()
        assert process.stdout
        if not any(line.endswith(READY) for line in process.stdout):
            raise WorkerCrashed(f"{self._bury(slot, replaced=False)} while starting")
        with self._changed:
            slot.ready = True
            self._changed.notify_all()

    def _bury(self, slot: _Slot, *, replaced: bool) -> str:
        """End the slot's process, and say how it ended."""
        with self._changed:
            process, slot.process, slot.ready, slot.affinity = slot.process, None, False, None
            self.restarts += replaced
        if process is None:
            return "no worker was running"
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError):
            process.stdin.close()
        process.stdout.close()
        try:
            code = process.wait(_IDLE_CHECK_S)
        except subprocess.TimeoutExpired:
            process.kill()
            code = process.wait()
        how = f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
        return f"worker process {process.pid} {how}"


@cache
def shared_pool(pid: int, *preload: str) -> WorkerPool:
    """A worker for each core at most. By process, since a forked child cannot use its parent's."""
    return WorkerPool(os.cpu_count() or 1, preload=preload)


def _reluctance(slot: _Slot, affinity: Hashable) -> tuple[bool, bool, bool, bool, float]:
    """Lowest for the slot with the job's warm cache, then for one that spoils no other's."""
    warm = affinity is not None and slot.affinity == affinity
    claimed = slot.affinity is not None
    return not warm, not slot.ready, slot.thread is None, claimed, slot.last_used
