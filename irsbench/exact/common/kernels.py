"""Compiling and calling the CPU kernels.

A kernel proves the same inequality as its engine's PyTorch code, which is the path that a GPU takes. The two
choose their multipliers by different algorithms, so their bounds differ. Each is tested by itself.
"""

import importlib
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
import numpy.typing as npt
import torch
from torch import Tensor

from irsbench.counting.tally import is_counting
from irsbench.support.compiling import PACKAGE, is_cached, kernels_are_on
from irsbench.support.threads import in_stretches

COMPILE_SECONDS = 30.0  # a shorter time limit is not spent on compiling
LOAD_SECONDS = 3.0  # nor a shorter one than this on starting Numba
PIECE = 16

Kernel: TypeAlias = Callable[..., None]
Reals: TypeAlias = npt.NDArray[np.float64]
Indices: TypeAlias = npt.NDArray[np.int64]


def load(module: str, function: str, device: torch.device, seconds: float) -> Kernel | None:
    """A kernel, unless the PyTorch path is the better use of that much time, or the only one."""
    if device.type != "cpu" or not kernels_are_on() or is_counting():
        return None
    name = f"{PACKAGE.name}.{module}"
    source = PACKAGE / f"{module.replace('.', '/')}.py"
    in_memory = getattr(getattr(sys.modules.get(name), function, None), "signatures", None)
    if in_memory or seconds >= COMPILE_SECONDS or (seconds >= LOAD_SECONDS and is_cached(source, function)):
        return cast(Kernel, getattr(importlib.import_module(name), function))
    return None


def planes(rows: Tensor) -> Tensor:
    """(N, 2r + 1, n) for complex rows (N, n, r): real and imaginary parts in turn, then ‖b_i‖².

    Real rows (N, n, d) give (N, d + 1, n). Loops over the last axis then use vector instructions.
    """
    parts = torch.view_as_real(rows).flatten(2) if rows.is_complex() else rows
    return torch.cat([parts, parts.square().sum(2, keepdim=True)], dim=2).mT.contiguous()


def run(
    kernel: Kernel, shared: tuple[Any, ...], inputs: tuple[Tensor, ...], outputs: tuple[Tensor, ...]
) -> None:
    """Call `kernel(*shared, *inputs, *outputs)` on as many threads as PyTorch uses. It writes the outputs.

    Inputs and outputs have a row for each cell, and each call gets a stretch of those rows.
    """
    common = [part.contiguous().numpy() if isinstance(part, Tensor) else part for part in shared]
    written = [output.contiguous() for output in outputs]
    arrays = [tensor.contiguous().numpy() for tensor in (*inputs, *written)]
    in_stretches(partial(kernel, *common), arrays, PIECE)
    for output, result in zip(outputs, written, strict=True):
        output.copy_(result)  # does nothing unless the output is strided
