"""The three ways to measure a call: its time in a batch, its latency by itself, and its operations."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import torch

from irsbench.files.storage import NumpyArray
from irsbench.methods.forms import Method, layers_of
from irsbench.problem.knowledge.prior import learning_clock
from irsbench.support.devices import synchronize

Meter: TypeAlias = Callable[[Callable[[], Any]], tuple[Any, NumpyArray]]
"""It does some work, and gives the result and what that cost: seconds, or the flops of each kind."""

THROUGHPUT = "throughput"
LATENCY = "latency"
FLOPS = "flops"


@contextlib.contextmanager
def meter_for(quantity: str, method: Method) -> Iterator[Meter]:
    """For one call of the method."""
    if quantity == THROUGHPUT:
        yield _wall_time
    elif quantity == LATENCY:
        with _one_thread():
            yield _own_time
    else:
        with _operations(method) as meter:
            yield meter


def _wall_time(work: Callable[[], Any]) -> tuple[Any, NumpyArray]:
    synchronize()
    with learning_clock() as clock:
        began = time.perf_counter()
        output = work()
        synchronize()
        seconds = time.perf_counter() - began
    return output, np.array([seconds - clock.spent])


def _own_time(work: Callable[[], Any]) -> tuple[Any, NumpyArray]:
    """The processor's time, which other programs do not lengthen.

    Work that waits, as for another program or a disk, is not all in that time. It gets the time on the clock.
    """
    waits = _waits()
    began = time.process_time()
    output, seconds = _wall_time(work)
    busy = time.process_time() - began
    if waits is not None and _waits() == waits:
        seconds = seconds.clip(max=busy)
    return output, seconds


def _waits() -> int | None:
    """How often this process has given up the processor by itself; None where that is not known."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Threads that wait for each other would make the time depend on the machine's load."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextlib.contextmanager
def _operations(method: Method) -> Iterator[Meter]:
    from irsbench.counting.counter import counter_for

    with counter_for(layers_of(method)[-1].__module__) as counter:
        yield counter.count
