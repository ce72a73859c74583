"""Turning what researchers write into a method: a function from `Channels` to (n, M) phases."""

import functools
import inspect
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from irsbench.circle import best_rotation, quantize, to_phases
from irsbench.errors import InputError
from irsbench.methods.answers import read_answer
from irsbench.problem.channels import Channels

Method: TypeAlias = Callable[..., Any]


@dataclass(frozen=True)
class _PerInstance:
    function: Method

    def __call__(self, channels: Channels, **options: Any) -> Any:
        links = (link.numpy(force=True) for link in (channels.G, channels.h_r, channels.h))
        answers = [np.asarray(self.function(*instance, **options)) for instance in zip(*links, strict=True)]
        return np.stack([answer.ravel() if answer.size == channels.M else answer for answer in answers])


@dataclass(frozen=True)
class _Evaluated:
    function: torch.nn.Module

    def __call__(self, channels: Channels, **options: Any) -> Any:
        module = self.function
        weights = (w for w in itertools.chain(module.parameters(), module.buffers()) if w.dtype.itemsize >= 4)
        weight = next((w for w in weights if w.is_floating_point() or w.is_complex()), None)
        if weight is not None:
            channels = channels.to(weight.device, weight.dtype.to_complex())
        modes = [(part, part.training) for part in module.modules()]
        try:
            with torch.no_grad():
                return module.eval()(channels, **options)
        finally:
            for part, training in modes:
                part.training = training


@dataclass(frozen=True)
class _Rounded:
    function: Method
    rotate: bool

    def __call__(self, channels: Channels, **options: Any) -> Tensor:
        continuous = channels.with_bits(None)
        phases = read_answer(self.function(continuous.clone(), **options), continuous).angles
        if not self.rotate or channels.bits is None:
            return quantize(phases, channels.bits)
        angles, rows = (
            torch.nn.functional.pad(-phases, (0, 1)),
            channels.to(dtype=torch.complex128).cascaded(),
        )
        rotated = to_phases(best_rotation(angles.nan_to_num(), rows, channels.bits), channels.bits)
        return torch.where(phases.isnan(), phases, rotated)


def from_numpy(function: Method) -> Method:
    """A method from `function(G, h_r, h) -> θ`, given each instance as arrays (M, Nt), (M,) and (Nt,)."""
    return _PerInstance(function)


def from_module(module: torch.nn.Module) -> Method:
    """A method from a module whose `forward` takes `Channels`.

    It runs in evaluation mode without gradients, in the precision and on the device of its weights.
    """
    return _Evaluated(module)


def rounded(method: Method, rotate: bool = False) -> Method:
    """A method for discrete surfaces that rounds a continuous method's phases to the nearest levels.

    With `rotate`, they are first turned by the common angle that gives the highest gain after rounding.
    """
    return _Rounded(as_method(method), rotate)


def rounding_of(method: Method) -> str:
    """`rounded` or `rotated` for a method made by `rounded`; otherwise empty."""
    return ("rotated" if method.rotate else "rounded") if isinstance(method, _Rounded) else ""


def per_instance(method: Method) -> bool:
    """Whether the method loops over its instances, so that one can fail without the others."""
    if isinstance(method, functools.partial):
        return per_instance(method.func)
    return per_instance(method.function) if isinstance(method, _Rounded) else isinstance(method, _PerInstance)


def innermost(method: Method) -> Method:
    """The user's own function or module inside any adapters."""
    return innermost(method.function) if isinstance(method, _PerInstance | _Evaluated | _Rounded) else method


def as_method(candidate: object) -> Method:
    """Adapt a module, or a function that requires three arguments. Other functions are methods already."""
    if isinstance(candidate, torch.nn.Module):
        return from_module(candidate)
    if not callable(candidate):
        raise InputError(f"a method must be a function or a torch.nn.Module, not {type(candidate).__name__}")
    try:
        parameters = inspect.signature(candidate).parameters.values()
    except (TypeError, ValueError):
        return candidate
    required = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD and p.default is p.empty]
    return from_numpy(candidate) if len(required) == 3 else candidate
