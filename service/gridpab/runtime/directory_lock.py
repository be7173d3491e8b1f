"""Keeps a second process out of a state directory."""

import os
from contextlib import ExitStack
from pathlib import Path

import filelock

LOCK_FILE = "gridpab.lock"


class DirectoryLock:
    """Raises BlockingIOError if the directory is taken. A process that dies leaves it free.

    Where the system has `flock`, the lock is on the directory itself. That writes nothing, and it
    is the lock that earlier releases take, so an upgrade cannot run two on one store.
    """

    def __init__(self, directory: Path) -> None:
        with ExitStack() as held:
            if filelock.has_fcntl:
                descriptor = os.open(directory, os.O_RDONLY)
                held.callback(os.close, descriptor)
                if not filelock.lock_descriptor(descriptor, blocking=False):
                    raise BlockingIOError
            else:
                try:
                    held.enter_context(
                        filelock.FileLock(directory / LOCK_FILE, timeout=1, thread_local=False)
                    )
                except filelock.Timeout:
                    raise BlockingIOError from None
            self._held = held.pop_all()

    def release(self) -> None:
        self._held.close()


def sync_directory(directory: Path) -> None:
    """Makes a rename in it last, on systems that can open a directory."""
    if filelock.has_fcntl:
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
