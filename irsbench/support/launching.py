"""Starting a child process. This module needs no PyTorch, so parent and child can import it side by side."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import TypeAlias

Process: TypeAlias = "subprocess.Popen[bytes]"

_BOOT = (
    "import sys; sys.path[:] = sys.argv[1:]; import irsbench.running.runners; "
    "from irsbench.running.child_process import serve; serve()"
)
_spares: dict[tuple[str, ...], Process] = {}  # by their folder and their search path


def launch(folder: str) -> Process:
    """A process that serves a `ChildProcess`: a spare one that fits, or else a new one."""
    spare = _spares.pop((folder, *sys.path), None)
    if spare:
        return spare
    # Ctrl-C must not reach the child. Windows ignores the session, and has a flag in its place.
    return subprocess.Popen(
        [sys.executable, "-B", "-c", _BOOT, *map(os.path.abspath, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=folder,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


@contextlib.contextmanager
def spare_process() -> Iterator[None]:
    """Start one now, for a `launch` within the block. It is ended if none has taken it."""
    key = os.getcwd(), *sys.path
    _spares[key] = launch(os.getcwd())
    try:
        yield
    finally:
        if unused := _spares.pop(key, None):
            unused.kill()
            unused.communicate()
