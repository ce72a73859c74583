"""A Python process that runs what it is sent. It guards against accidents, not against attacks.

`multiprocessing` would run the user's script again in the child, and cannot start from a Dask worker.
"""

import contextlib
import io
import math
import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any, TypeVar

import psutil
import torch
from torch import Tensor

from irsbench.support.launching import launch
from irsbench.support.terminal import escaped_output

Result = TypeVar("Result")

POLL_SECONDS = 0.2


class Lost(Exception):
    """The child gave no answer, and has been ended. The message says why."""


class ChildProcess:
    """It ends when its parent does."""

    def __init__(self, folder: str) -> None:
        self._process = launch(folder)
        assert self._process.stdout
        self._replies = _listen(self._process.stdout, lambda: None)

    def call(self, task: Callable[[], Result], timeout: float = math.inf) -> Result:
        """`task()` in the child. An exception that it raises is raised here."""
        assert self._process.stdin
        deadline = time.monotonic() + timeout
        try:
            with contextlib.suppress(OSError):  # a dead child is noticed below
                _send(task, self._process.stdin)
            result: Result = pickle.loads(self._wait(deadline, timeout))
        except BaseException:
            self.close()
            raise
        if isinstance(result, Exception):
            raise result
        return result

    def close(self) -> None:
        """End the child, and whatever it started."""
        if self._process.stdin and not self._process.stdin.closed:
            _kill_tree(self._process.pid)
            self._process.wait()
            with contextlib.suppress(OSError):
                self._process.stdin.close()

    def _wait(self, deadline: float, timeout: float) -> bytes:
        while (left := deadline - time.monotonic()) > 0:
            with contextlib.suppress(queue.Empty):
                return self._replies.get(timeout=min(left, POLL_SECONDS))
            if self._process.poll() is not None:
                raise Lost(f"the method crashed its process (exit status {self._process.returncode})")
        raise Lost(f"timeout: no answer within {timeout:g} s")


def serve() -> None:
    """The child's loop. What a method prints goes to standard error, and it has no standard input."""
    requests = os.fdopen(os.dup(0), "rb", buffering=0)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks = _listen(io.BufferedReader(requests), lambda: _kill_tree(os.getpid()))
    with escaped_output():
        while True:
            try:
                result = pickle.loads(tasks.get())()
            except Exception as error:
                result = error
            sys.stdout.flush()
            _send(result, replies)


class _Pickler(pickle.Pickler):
    """Sends tensors as NumPy arrays, which is far quicker, and leaves the rest of a slice's
    storage behind.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Tensor):
            return _tensor, (value.numpy(force=True).copy(), str(value.device))
        return NotImplemented


def _tensor(array: Any, device: str) -> Tensor:
    return torch.from_numpy(array).to(device)


def _send(value: object, stream: IO[bytes]) -> None:
    _Pickler(message := io.BytesIO()).dump(value)
    pickle.dump(message.getvalue(), stream)
    stream.flush()


def _listen(stream: IO[bytes], at_end: Callable[[], None]) -> "queue.SimpleQueue[bytes]":
    """The messages that arrive on a stream, read by a thread."""
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def read() -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), stream:
            while True:
                messages.put(pickle.load(stream))
        at_end()

    threading.Thread(target=read, daemon=True).start()
    return messages


def _kill_tree(pid: int) -> None:
    """Any of the processes may have ended already."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
        return
    processes = []
    with contextlib.suppress(OSError, psutil.Error):
        processes = [psutil.Process(pid)]
        processes = [*processes[0].children(recursive=True), *processes]
    for process in processes:
        with contextlib.suppress(OSError, psutil.Error):
            process.kill()
