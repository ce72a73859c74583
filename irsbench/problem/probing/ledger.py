"""The one count of a batch's probes, which all its copies share, even in other processes."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from irsbench.support.errors import InputError


class Accounts(NamedTuple):
    """For each instance, the probes that it has used, and its first fault or ''."""

    used: list[int]
    faults: list[str]


class Ledger:
    """In a benchmark it is `scored`.

    A fault then fails only its own instance, and probes have no gradient, which would give the true channel
    away. Once a scored ledger is pickled, its accounts move to a file, which every copy reads and writes.
    """

    def __init__(self, accounts: Accounts, scored: bool, file: Path | None = None) -> None:
        self.scored = scored
        self.count = len(accounts.used)
        self._accounts = accounts
        self._file = file
        self._lock = threading.Lock()
        self._process = os.getpid()

    @staticmethod
    def blank(count: int, scored: bool) -> Ledger:
        """For so many instances, which have spent nothing."""
        return Ledger(Accounts([0] * count, [""] * count), scored)

    @contextlib.contextmanager
    def opened(self) -> Iterator[Accounts]:
        """The accounts, to read or to change. No other thread or process has them meanwhile."""
        self._refuse_inherited()
        with self._lock:
            if self._file is None:
                yield self._accounts
            else:
                with _opened_file(self._file) as accounts:
                    yield accounts

    def __deepcopy__(self, _: dict[int, Any]) -> Ledger:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A batch for training is simply moved, as when the worker of a data loader hands it over."""
        self._refuse_inherited()
        with self._lock:
            if self.scored and self._file is None:
                folder = Path(tempfile.mkdtemp(prefix="irsbench-probes-"))
                weakref.finalize(self, _remove, folder, os.getpid())
                self._file = folder / "accounts.json"
                self._file.write_text(json.dumps(self._accounts))
        return Ledger, (self._accounts, self.scored, self._file)

    def _refuse_inherited(self) -> None:
        """What a forked process writes to its own memory never reaches the benchmark."""
        if self.scored and self._file is None and os.getpid() != self._process:
            raise InputError(
                "a forked process inherited these channels, so its probes would not be counted; "
                "pass them as an argument, as in pool.map(solve, list(channels))"
            )


@contextlib.contextmanager
def _opened_file(file: Path) -> Iterator[Accounts]:
    if not file.is_file():
        raise InputError(
            "this copy of the channels cannot be probed: its call has ended, or it is on another machine"
        )
    with filelock.FileLock(file.with_suffix(".lock")):
        accounts = Accounts(*json.loads(file.read_text()))
        try:
            yield accounts
        finally:  # a fault is recorded just before it is raised
            file.write_text(json.dumps(accounts))


def _remove(folder: Path, owner: int) -> None:
    """A forked process inherits this task, and must leave it to the owner."""
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
