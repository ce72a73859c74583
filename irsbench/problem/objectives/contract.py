"""Checking what the methods of a user's objective return, with an error that names the cause.

Each function takes the objective's name first.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from irsbench.numerics.derivatives import largest
from irsbench.support.errors import InputError

FAR_AWAY = (1e-6, 1e6)  # factors at which even a value that moves in steps has moved


def shaped_values(name: str, values: Any, count: int) -> Tensor:
    """So many real values."""
    if not _is_real(values) or values.shape != (count,):
        raise InputError(f"the value of {name} must be a real tensor of shape (n,), not {_kind(values)}")
    checked: Tensor = values
    return checked


def valid_values(name: str, values: Tensor, known: Tensor, worst: float) -> Tensor:
    """Values that are neither NaN nor negative. They are the `worst` where an input is not `known`."""
    if largest(known & values.isnan()):
        raise InputError(f"the value of {name} is NaN for finite channels and beams")
    if largest((values < 0) & (values != worst)):
        raise InputError(
            f"the value of {name} is negative ({-largest(-values):.3g}), so a gap has no meaning; "
            "add a constant, or set maximised = False and return a cost"
        )
    if largest(values == -worst):
        raise InputError(f"the value of {name} is unbounded; an infeasible point has {worst}")
    if largest(known & (values == worst)):
        warn_of_infinity(name)
    return values.where(known | values.isinf(), worst)


def followed(name: str, values: Tensor, value_at: Callable[..., Tensor], *moving: Tensor) -> Tensor:
    """The values, in a form that autograd can differentiate. They are `value_at(*moving)`.

    A value may ignore all that a search moves, as one that needs no precoder does. Its gradient is then 0.
    """
    if values.requires_grad or not torch.is_grad_enabled():
        return values
    require_constant(name, value_at, *moving)
    for argument in moving:
        values = values + argument.real.flatten(1)[:, :0].sum(1)  # a sum of no entries, which has a history
    return values


@torch.no_grad()
def require_constant(name: str, value_at: Callable[..., Tensor], *arguments: Tensor) -> None:
    """Refuse a value that has no gradient in the arguments which ask for one, and yet changes with them."""

    def moved(argument: Tensor, factor: float) -> Tensor:
        if not argument.requires_grad:
            return argument
        return factor * (argument + argument.roll(1, -1).conj() / 3)  # in direction, and in size

    values = value_at(*arguments)
    for factor in FAR_AWAY:
        others = value_at(*(moved(argument, factor) for argument in arguments))
        if not torch.allclose(others, values, rtol=0, atol=0, equal_nan=True):
            raise InputError(f"the value of {name} is not differentiable; use PyTorch throughout")


def constraints(name: str, stated: Any, count: int) -> dict[str, Tensor]:
    """By their own names, (n, c) margins."""
    named = stated if isinstance(stated, Mapping) else {"constraint": stated}
    for margins in named.values():
        if not _is_real(margins) or margins.shape[:1] != (count,) or not margins.numel():
            raise InputError(
                f"the constraints of {name} must be a real tensor of shape (n, c), not {_kind(margins)}"
            )
    return {str(title): margins.reshape(count, -1) for title, margins in named.items()}


def quantities(name: str, stated: Any, count: int) -> dict[str, Tensor]:
    """By their own names, (n,) numbers."""
    if not isinstance(stated, Mapping):
        raise InputError(f"the quantities of {name} must be a dict, not {_kind(stated)}")
    for title, numbers in stated.items():
        if not (isinstance(title, str) and title.isascii() and title.isidentifier()):
            raise InputError(f"a quantity needs a name such as radar_snr_db, not {title!r}")
        if not _is_real(numbers) or numbers.shape != (count,):
            raise InputError(
                f"the quantity {title} must be a real tensor of shape (n,), not {_kind(numbers)}"
            )
    return dict(stated)


def warn_of_infinity(name: str) -> None:
    """Point to the better way of stating a constraint."""
    warnings.warn(
        f"{name} marks a point as infeasible by an infinite value. That has no allowance for "
        "rounding, and may hide the constraint from the search. Give the class a method "
        "constraints(self, H, beams) instead",
        stacklevel=1,
    )


def _is_real(values: Any) -> bool:
    return isinstance(values, Tensor) and values.is_floating_point()


def _kind(values: Any) -> str:
    if isinstance(values, Tensor):
        return f"{values.dtype} of shape {tuple(values.shape)}"
    return str(type(values))
