"""What runs inside a worker of `pool.WorkerPool`, and how the two talk."""

import ctypes
import gc
import os
import pickle
import pkgutil
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from typing import IO

from gridpab.errors import SolveError

READY = b"gridpab worker ready\n"
_LENGTH_BYTES = 8
_PR_SET_PDEATHSIG = 1
_NICENESS = 10


def send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES))
    pipe.write(message)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes | None:
    header = pipe.read(_LENGTH_BYTES)
    if len(header) < _LENGTH_BYTES:
        return None
    length = int.from_bytes(header)
    message = pipe.read(length)
    return message if len(message) == length else None


def work(replies_descriptor: int, parent_pid: int, preload: Sequence[str]) -> None:
    """The worker's main function."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        # A solve must not take the processor from the check of a live point.
        os.nice(_NICENESS)
    if sys.platform == "linux":
        # The listener below needs the interpreter lock to act, which native code may never free.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent_pid:
            os._exit(0)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(replies_descriptor, "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        while (request := receive(requests)) is not None:
            inbox.put(request)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        for name in preload:
            loaded = pkgutil.resolve_name(name if ":" in name else f"{name}:")
            if callable(loaded):
                loaded()
        gc.freeze()  # Else each full collection would read all that was imported.
        replies.write(READY)
        replies.flush()
        while True:
            send(replies, _answer(inbox.get()))
    except BrokenPipeError:
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def _answer(request: bytes) -> bytes:
    try:
        function, args, kwargs = pickle.loads(request)
        return pickle.dumps((None, function(*args, **kwargs)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        trace = "".join(traceback.format_exception(error))
        try:
            error.add_note(f"In worker process {os.getpid()}:\n{trace}")
            reply = pickle.dumps((error, None))
            pickle.loads(reply)
        except Exception:
            return pickle.dumps((SolveError(trace), None))
        return reply
