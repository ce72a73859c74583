"""A child process for methods that may hang or crash. It guards against accidents, not against attacks.

`multiprocessing` would run the user's script again in the child, and cannot start from a Dask worker.
"""

import atexit
import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

_BOOT = "import sys; sys.path[:] = sys.argv[1:]; from irsbench.running.child_process import serve; serve()"


class Lost(Exception):
    """The child gave no answer. The message says why."""


class Sandbox:
    """Starts its child on first use, and again after a loss. The child ends when its parent does."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._path: list[str] = []

    def call(self, task: Callable[[], Result], timeout: float) -> Result:
        """`task()` in the child. The time that the child takes to start does not count."""
        if self._child is None or self._child.poll() is not None or self._path != sys.path:
            self.close()
            self._path = list(sys.path)
            command = [sys.executable, "-c", _BOOT, *self._path]
            self._child = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
        child, expired = self._child, threading.Event()
        assert child.stdin and child.stdout

        def expire() -> None:
            expired.set()
            _kill(child)

        timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), expire)
        try:
            pickle.dump(pickle.dumps(task), child.stdin)
            child.stdin.flush()
            pickle.load(child.stdout)  # the task is loaded
            timer.start()
            result: Result = pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            crash = f"the method crashed its process (exit status {child.returncode})"
            raise Lost(f"timeout: no answer within {timeout:g} s" if expired.is_set() else crash) from None
        except BaseException:
            self.close()
            raise
        finally:
            timer.cancel()
        if isinstance(result, Exception):
            raise result
        return result

    def close(self) -> None:
        """End the child, and whatever it started."""
        if self._child is not None:
            with contextlib.suppress(OSError), self._child as child:
                _kill(child)
            self._child = None


def _kill(child: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(child.pid, signal.SIGKILL)
        else:
            child.kill()


def serve() -> None:
    """The child's loop. What a method prints goes to standard error, and it has no standard input."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                tasks.put(pickle.load(requests))
        os._exit(0)

    def reply(value: Any) -> None:
        sys.stdout.flush()
        pickle.dump(value, replies)
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        task = pickle.loads(tasks.get())
        reply(None)
        try:
            reply(task())
        except Exception as error:
            reply(error)


SANDBOX = Sandbox()
atexit.register(SANDBOX.close)
