"""Fused CPU versions of the `arc` and `beam` bounds, compiled by Numba on first use and cached on disk.

The PyTorch code in the engines is their specification, their test, and the path that a GPU takes.
"""

import importlib
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

from irsbench.circle import squared

COMPILE_SECONDS = 30.0  # a shorter time limit is not spent on compiling
LOAD_SECONDS = 0.5  # nor a shorter one than this on starting Numba
PIECE = 16

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function. Sums may be reordered and fused, but NaN and infinity keep their meaning."""
    import numba

    flags = {"reassoc", "contract", "nsz"}
    return cast(Function, numba.njit(cache=True, nogil=True, fastmath=flags, error_model="numpy")(function))


def usable(engine: str, device: torch.device, seconds: float) -> bool:
    """Whether an engine that has this much time should use its kernel."""
    if device.type != "cpu" or os.environ.get("IRSBENCH_KERNELS") == "0" or seconds < LOAD_SECONDS:
        return False
    if seconds >= COMPILE_SECONDS:
        return True
    entry = importlib.import_module(f"{__name__}.{engine}").ENTRY
    source = Path(entry.py_func.__code__.co_filename)
    cached = Path(entry.stats.cache_path).glob(f"{engine}.{entry.__name__}-*.nbi")
    return bool(entry.signatures) or any(file.stat().st_mtime >= source.stat().st_mtime for file in cached)


def batch_factor(device: torch.device) -> int:
    """How many times larger than on a CPU a batch should be."""
    return 1 if device.type == "cpu" else 64


def planes(rows: Tensor) -> Tensor:
    """(N, 2r + 1, n) for complex rows (N, n, r): real and imaginary parts in turn, then ‖b_i‖².

    Real rows (N, n, d) give (N, d + 1, n). Loops over the last axis then use vector instructions.
    """
    parts = torch.view_as_real(rows).flatten(2) if rows.is_complex() else rows
    return torch.cat([parts, squared(rows).sum(2, keepdim=True)], dim=2).mT.contiguous()


def run(kernel: Callable[..., None], shared: Tensor, *per_cell: Tensor) -> None:
    """Call `kernel(shared, *per_cell)` in pieces, on as many threads as PyTorch uses. It writes in place."""
    table, arrays = shared.numpy(), [tensor.contiguous().numpy() for tensor in per_cell]
    count, threads = len(arrays[0]), torch.get_num_threads()
    pieces = 1 if threads == 1 else max(1, min(4 * threads, count // PIECE))
    edges = [count * piece // pieces for piece in range(pieces + 1)]
    spans = iter(list(itertools.pairwise(edges)))

    def work() -> None:
        for start, stop in spans:
            kernel(table, *(array[start:stop] for array in arrays))

    helpers = [_executor(os.getpid()).submit(work) for _ in range(min(threads, pieces) - 1)]
    work()
    for helper in helpers:
        helper.result()


@cache
def _executor(process: int) -> ThreadPoolExecutor:
    """One pool of threads per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix=f"irsbench-{process}")
