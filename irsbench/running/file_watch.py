"""Which files a method's process has read, and in which state they were at the time."""

import contextlib
import hashlib
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from irsbench.support.user_code import is_users

Stamps: TypeAlias = dict[str, str]
"""By absolute path, what `stamp` gave."""

HASHED_BYTES = 2**28
PROGRAMS = (".py", ".m", ".jl", ".r", ".sh", ".bat")
_STARTS = ("subprocess.Popen", "os.system", "os.fork", "os.posix_spawn", "os.spawn", "_winapi.CreateProcess")


def stamp(path: str) -> str:
    """A digest of a user's file. Installed and huge files go by their size and time."""
    try:
        stat = os.stat(path)
        if not is_users(path) or stat.st_size > HASHED_BYTES:
            return f"{stat.st_size} {stat.st_mtime_ns}"
        return hashlib.sha256(Path(path).read_bytes()).hexdigest() if os.path.isfile(path) else "special"
    except (OSError, ValueError):
        return "absent"


def changed(stamps: Stamps) -> str | None:
    """The first file that is no longer as it was."""
    return next((path for path, state in stamps.items() if stamp(path) != state), None)


class FileWatch:
    """Listens to Python's audit events for the rest of the process's life.

    What another program reads cannot be seen. So once one is started, the programs in and below `folder`
    count as read.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._seen = set[str]()
        self._unsent = Stamps()
        self._busy = threading.local()
        sys.addaudithook(self._hear)

    def news(self) -> Stamps:
        """The files that were first read since the last call."""
        news = self._unsent
        self._unsent = {}
        return news

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "import", "ctypes.dlopen", *_STARTS) or getattr(self._busy, "now", False):
            return
        self._busy.now = True  # stamping opens files too
        try:
            with contextlib.suppress(OSError, ValueError):
                for name in self._files_of(event, arguments):
                    self._note(os.path.abspath(os.fsdecode(name)))
        finally:
            self._busy.now = False

    def _files_of(self, event: str, arguments: tuple[Any, ...]) -> Iterator[Any]:
        if event in _STARTS:
            folder = self._folder
            self._folder = None
            for parent, folders, names in os.walk(folder) if folder else ():
                folders[:] = [
                    f for f in folders if f[0] != "." and not os.path.exists(f"{parent}/{f}/pyvenv.cfg")
                ]
                yield from (os.path.join(parent, name) for name in names if name.lower().endswith(PROGRAMS))
            return
        name = arguments[event == "import"]  # an import names a file only for a compiled extension
        written = event == "open" and arguments[2] & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
        if isinstance(name, str | bytes | os.PathLike) and not written:
            yield name

    def _note(self, path: str) -> None:
        if "__pycache__" in path:
            path = importlib.util.source_from_cache(path) if path.endswith(".pyc") else ""
        if path and path not in self._seen and not path.startswith(("/proc/", "/sys/", "/dev/")):
            self._seen.add(path)
            self._unsent[path] = stamp(path)
