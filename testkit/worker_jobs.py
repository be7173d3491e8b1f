"""Jobs for the worker pool's tests. Workers import them by name."""

import contextlib
import ctypes
import os
import threading
import time
from pathlib import Path

import psutil

from gridpab.backends.pool import WorkerPool
from gridpab.errors import InputError


def children_from_now():
    """A function that gives the pids of the living children that this process starts from now."""

    def living():
        found = set()
        for child in psutil.Process().children():
            with contextlib.suppress(psutil.NoSuchProcess):
                found |= {child.pid} if child.status() != psutil.STATUS_ZOMBIE else set()
        return found

    before = living()
    return lambda: living() - before


def refuse():
    raise InputError.of("bus", "unknown")


def unpicklable():
    return threading.Lock()


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)
    return os.getpid()


def hold_the_interpreter_lock(marker):
    Path(marker).touch()
    ctypes.PyDLL(None).sleep(600)


def start_inner_pool():
    pool = WorkerPool(1)
    pid = pool.submit(os.getpid).result()
    pool.submit(time.sleep, 600)
    return pid


def hang(*_):
    time.sleep(600)


def crash(*_):
    os._exit(3)


def claim_zeros_are_optimal(milp, *_):
    from gridpab.backends.cbc_worker import Outcome

    return Outcome(0 * milp.cost, 0.0, proven=True)
