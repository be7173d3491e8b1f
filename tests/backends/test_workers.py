import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gridpab.backends.pool import WorkerCrashed, WorkerPool, WorkerTimeout
from gridpab.errors import InputError
from testkit import worker_jobs

ROOT = Path(__file__).parents[2]


def eventually(condition):
    give_up = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.02)


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.fixture(scope="module")
def pids():
    return worker_jobs.children_from_now()


@pytest.fixture(scope="module")
def shared_pool(pids):
    with WorkerPool(2) as pool:
        yield pool


@pytest.fixture
def pool(shared_pool, pids):
    shared_pool.warm_up()
    eventually(lambda: len(pids()) == 2)
    return shared_pool


def test_results_and_errors_come_back(pool):
    assert list(pool.map(pow, range(20), [2] * 20)) == [n * n for n in range(20)]
    assert pool.submit(bytes, 3_000_000).result() == bytes(3_000_000)
    with pytest.raises(InputError) as refused:
        pool.submit(worker_jobs.refuse).result()
    assert refused.value.faults[0].field == "bus"
    with pytest.raises(TypeError, match="pickle"):
        pool.submit(worker_jobs.unpicklable).result()


def test_a_job_that_cannot_be_sent_fails_with_pickles_own_error(pool):
    """Its type and wording differ between versions of Python."""

    def local():
        pass

    with pytest.raises((AttributeError, pickle.PicklingError)) as expected:
        pickle.dumps(local)
    error = pool.submit(local).exception()
    assert (type(error), str(error)) == (expected.type, str(expected.value))


def test_workers_use_one_blas_thread_and_ignore_interrupts(pool):
    assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
    assert pool.submit(signal.raise_signal, signal.SIGINT).result() is None


def test_a_crash_fails_its_own_job_only(pool, pids, tmp_path):
    restarts = pool.restarts
    bystander = pool.submit(worker_jobs.wait_for, tmp_path / "go")
    with pytest.raises(WorkerCrashed, match="signal 9"):
        pool.submit(signal.raise_signal, signal.SIGKILL).result()
    assert pool.submit(abs, -3).result() == 3
    (tmp_path / "go").touch()
    assert bystander.result() in pids()
    assert pool.restarts == restarts + 1


def test_a_hung_job_is_killed(pool, pids):
    before = pids()
    job = pool.submit(time.sleep, 600)
    eventually(lambda: job.started_at)
    pool.abort(job)
    with pytest.raises(WorkerTimeout, match="aborted"):
        job.result()
    eventually(lambda: len(pids()) == 2)
    (killed,) = before - pids()
    assert not alive(killed)


def test_a_worker_that_dies_while_idle_is_replaced(pool, pids):
    victim = min(pids())
    os.kill(victim, signal.SIGKILL)
    eventually(lambda: len(pids()) == 2 and victim not in pids())


def test_a_key_returns_to_its_worker(pool, pids):
    pool.warm_up()  # A worker that is still starting would be passed over.
    seen = {(key, pool.schedule(os.getpid, affinity=key).result()) for key in "abbaabab"}
    assert len(seen) == 2
    assert {pid for _, pid in seen} == pids()


def test_kill_ends_running_and_waiting_jobs():
    pool = WorkerPool(1)
    pid = pool.submit(os.getpid).result()
    running, waiting = pool.submit(time.sleep, 600), pool.submit(abs, 1)
    eventually(running.running)
    pool.kill()
    assert isinstance(running.exception(), WorkerTimeout)
    assert waiting.cancelled()
    assert not alive(pid)
    with pytest.raises(RuntimeError, match="shutdown"):
        pool.submit(abs, 1)


def test_shutdown_finishes_waiting_jobs():
    pids = worker_jobs.children_from_now()
    with WorkerPool(1) as pool:
        jobs = [pool.submit(abs, -n) for n in range(5)]
    assert [job.result(0) for job in jobs] == list(range(5))
    assert not pids()


def test_a_worker_that_cannot_start_says_so():
    with WorkerPool(1, preload=["no_such_module"]) as pool:  # noqa: SIM117
        with pytest.raises(WorkerCrashed, match="while starting"):
            pool.warm_up()


UNGUARDED_SCRIPT = """
import os, sys, time
sys.path.append(sys.argv[1])
from gridpab.backends.pool import WorkerPool
from testkit import worker_jobs
pool = WorkerPool(1)
pool.submit(os.write, 1, b"noise").result()
worker = pool.submit(os.getpid).result()
inner = pool.submit(worker_jobs.start_inner_pool).result()
pool.submit(worker_jobs.hold_the_interpreter_lock, sys.argv[2])
print(worker, inner, flush=True)
time.sleep(600)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_no_descendant_outlives_a_killed_parent_or_writes_to_its_output(tmp_path):
    script, busy = tmp_path / "script.py", tmp_path / "busy"
    script.write_text(UNGUARDED_SCRIPT)
    with subprocess.Popen([sys.executable, script, ROOT, busy], stdout=subprocess.PIPE) as parent:
        try:
            worker, inner = map(int, parent.stdout.readline().split())
            eventually(busy.exists)
            assert alive(worker) and alive(inner)
        finally:
            parent.kill()
        assert parent.stdout.read() == b""
    eventually(lambda: not alive(worker) and not alive(inner))
