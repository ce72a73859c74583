"""Choosing a PyTorch device, and using a GPU well."""

import os
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import torch

from irsbench.support.errors import InputError, unknown

SINGLE_PRECISION_DEVICES = ("mps",)
WORKER = "IRSBENCH_WORKER"  # the variable that holds a local worker's number
GPU_FACTOR = 64
STEPS_PER_WAIT = 8


def resolve_device(device: str | torch.device) -> torch.device:
    """The device for `auto`, `cpu`, `cuda` or `cuda:N`. `auto` is CUDA where a GPU works.

    For plain `cuda`, local workers take the machine's GPUs in turn.
    """
    if isinstance(device, str) and device == "auto":
        try:
            return resolve_device("cuda" if torch.cuda.is_available() else "cpu")
        except InputError as error:
            warnings.warn(f"the CPU is used, since {error}", stacklevel=2)
            return torch.device("cpu")
    try:
        resolved = torch.device(device)
    except RuntimeError:
        raise unknown("device", device, ["auto", "cpu", "cuda"]) from None
    if resolved.type != "cuda":
        return resolved
    if (resolved.index or 0) >= torch.cuda.device_count():
        raise InputError(f"device {resolved} was asked for, but PyTorch finds no such GPU; use cpu or auto")
    if resolved.index is None and WORKER in os.environ:
        resolved = torch.device("cuda", int(os.environ[WORKER]) % torch.cuda.device_count())
    try:
        torch.empty(1, device=resolved)
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"the GPU {resolved} cannot start: {str(error).splitlines()[0]}") from None
    return resolved


def gpus_in_use() -> list[int]:
    """Those on which this process holds memory. Asking starts none, so a broken one does no harm."""
    count = torch.cuda.device_count() if torch.cuda.is_initialized() else 0
    return [index for index in range(count) if torch.cuda.memory_reserved(index)]


def synchronize() -> None:
    """Wait for the queued work of every GPU, so that a clock read afterwards includes it."""
    for index in gpus_in_use():
        torch.cuda.synchronize(index)


def batch_factor(device: torch.device) -> int:
    """How many times larger than on a CPU a batch should be."""
    return 1 if device.type == "cpu" else GPU_FACTOR


def has_stopped(moving: torch.Tensor, step: int) -> bool:
    """Whether no entry is `moving` after that step, counted from 0. A GPU is asked only every few steps."""
    return (moving.device.type == "cpu" or (step + 1) % STEPS_PER_WAIT == 0) and not moving.any()


def constant(values: Sequence[Any], like: torch.Tensor) -> torch.Tensor:
    """Some numbers with the dtype and the device of a tensor. They are uploaded once; never change them."""
    return _constant(tuple(values), like.dtype, like.device)


@lru_cache(maxsize=256)
def _constant(values: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    with torch.inference_mode(False):
        return torch.tensor(values, dtype=dtype, device=device)


def has_full_float32() -> bool:
    """False if the user's own code has switched products in single precision to TF32."""
    try:
        return torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # it was set in PyTorch's newer way
        return False


def float64_device(device: torch.device) -> torch.device:
    """Where double precision can be had: the device itself, or the CPU for Apple's MPS, which has none."""
    return torch.device("cpu") if device.type in SINGLE_PRECISION_DEVICES else device


def returned_to(device: torch.device, tensor: torch.Tensor) -> torch.Tensor:
    """A double-precision result on `device`, in single precision if it has no other."""
    if device.type in SINGLE_PRECISION_DEVICES:
        tensor = tensor.to(torch.complex64 if tensor.is_complex() else torch.float32)
    return tensor.to(device)
