"""Compiled code on as many threads as PyTorch uses."""

import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import torch


def in_stretches(kernel: Callable[..., None], arrays: Sequence[Any], shortest: int) -> None:
    """Call `kernel(*arrays)` on stretches of the arrays' rows, none of them shorter than `shortest`."""
    count = len(arrays[0])
    threads = torch.get_num_threads()
    pieces = 1 if threads == 1 else max(1, min(4 * threads, count // shortest))
    edges = [count * piece // pieces for piece in range(pieces + 1)]
    spans = iter(list(itertools.pairwise(edges)))

    def work() -> None:
        for start, stop in spans:
            kernel(*(array[start:stop] for array in arrays))

    helpers = [_executor(os.getpid()).submit(work) for _ in range(min(threads, pieces) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():  # on a busy machine, it may not even have begun
            helper.result()


@cache
def _executor(process: int) -> ThreadPoolExecutor:
    """One pool of threads per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix=f"irsbench-{process}")
