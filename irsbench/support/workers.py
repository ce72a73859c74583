"""Where shards run: in this process, or on Dask distributed."""

import contextlib
import logging
import os
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, Self, TypeVar

import torch

from irsbench.support.devices import WORKER
from irsbench.support.errors import InputError, whole_number
from irsbench.support.terminal import Progress, say

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")

CONNECT_SECONDS = 10
_ONE_AT_A_TIME = threading.Lock()  # tasks share a process's clock, random state and child process


class Workers:
    """A local cluster of `count` processes, or the running cluster at `scheduler`, or else no cluster."""

    def __init__(
        self, count: int | None = None, scheduler: str | None = None, progress: bool = False
    ) -> None:
        if count is not None and scheduler is not None:
            raise InputError("give either a number of workers or a scheduler's address, not both")
        self._count = None if count is None else whole_number("workers", count)
        self._scheduler = scheduler
        self._progress = progress
        self._client: Any = None
        self._threads: int | None = None  # for each local worker
        self._exits = contextlib.ExitStack()

    @property
    def local(self) -> bool:
        """Whether tasks run in this process."""
        return self._count is None and self._scheduler is None

    @property
    def remote(self) -> bool:
        """Whether tasks may run on other machines."""
        return self._scheduler is not None

    @property
    def description(self) -> str:
        """For a report."""
        if self.local:
            return f"threads: {torch.get_num_threads()}"
        return (
            "on a Dask cluster, whose machines may differ" if self.remote else f"Dask workers: {self._count}"
        )

    @property
    def shows_progress(self) -> bool:
        """Whether a task's own progress would reach the user."""
        return self._progress and self.local

    def __enter__(self) -> Self:
        if not self.local:
            self._client = self._connect()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def run(
        self,
        title: str,
        tasks: Mapping[Key, Callable[[], Result]],
        lost: Callable[[Key], Result] | None = None,
    ) -> Iterator[tuple[Key, Result]]:
        """Each task's result, as it finishes. `lost` stands in for a task that keeps killing its workers."""
        finished = ((key, task()) for key, task in tasks.items()) if self.local else self._spread(tasks, lost)
        with Progress(f"{title}, shards", len(tasks), self._progress).ticking() as progress:
            for done, result in enumerate(finished, 1):
                yield result
                progress.update(done)

    def on_each(self, task: Callable[[], object]) -> None:
        """Run a task once on every worker that is still there."""
        if self._client is not None:
            self._client.run(task, on_error="ignore")

    def _connect(self) -> Any:
        try:
            import distributed
        except ImportError:
            raise InputError("workers need Dask: install irsbench with its [dask] extra") from None
        address: Any = self._scheduler
        if self._count is not None:
            threads = self._threads = max(1, min(usable_cores(), torch.get_num_threads()) // self._count)
            self._exits.enter_context(_environment_restored())  # Dask sets its workers' variables in ours
            cluster = distributed.LocalCluster(
                n_workers=self._count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=None,
                silence_logs=logging.ERROR,
                env={"OMP_NUM_THREADS": str(threads), "MKL_NUM_THREADS": str(threads)},
            )
            address = self._exits.enter_context(cluster)
        try:
            return self._exits.enter_context(distributed.Client(address, timeout=CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None

    def _spread(
        self, tasks: Mapping[Key, Callable[[], Result]], lost: Callable[[Key], Result] | None
    ) -> Iterator[tuple[Key, Result]]:
        import distributed

        if tasks and not self._client.scheduler_info()["workers"]:
            say("The Dask scheduler has no workers yet, so the run is waiting for one. Ctrl-C ends it.")
        keys = {
            self._client.submit(_alone, task, self._threads, pure=False): key for key, task in tasks.items()
        }
        for future in distributed.as_completed(keys):
            key = keys.pop(future)
            try:
                yield key, future.result()
            except distributed.KilledWorker:
                if lost is None:
                    raise
                yield key, lost(key)


def usable_cores() -> int:
    """The cores that this process may run on, which a batch system may have cut down."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def _environment_restored() -> Iterator[None]:
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _alone(task: Callable[[], Result], threads: int | None) -> Result:
    with _ONE_AT_A_TIME:
        if threads:  # the variables come too late for a worker whose main script imports torch
            import distributed

            torch.set_num_threads(threads)
            os.environ[WORKER] = str(distributed.get_worker().name)
        return task()
