"""Checking what the methods of a user's objective return, with an error that names the cause."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from irsbench.numerics.derivatives import largest
from irsbench.support.errors import InputError, whole_number

if TYPE_CHECKING:
    from irsbench.problem.objectives.base import Objective

FAR_AWAY = (1e-6, 1e6)  # factors at which even a value that moves in steps has moved


def shaped_value(objective: Objective, H: Tensor, beams: Tensor, **seen: Any) -> Tensor:
    """The (n,) real values."""
    shape = len(H), H.shape[2], beam_count(objective, H.shape[1])
    if beams.shape != shape:
        raise InputError(
            f"the beams of {objective.name} have the shape {tuple(beams.shape)}, not (n, Nt, K) = {shape}"
        )
    values = objective.called("value", H, beams, **seen)
    if not _is_real(values) or values.shape != (len(H),):
        raise InputError(
            f"the value of {objective.name} must be a real tensor of shape (n,), not {_kind(values)}"
        )
    checked: Tensor = values
    return checked


def checked_value(objective: Objective, H: Tensor, beams: Tensor, **seen: Any) -> Tensor:
    """As `shaped_value`, and neither NaN nor negative. It is the worst where an input is not finite."""
    values = shaped_value(objective, H, beams, **seen)
    name = objective.name
    worst = objective.worst
    known = H.isfinite().all((1, 2)) & beams.isfinite().all((1, 2))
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
        warn_of_infinity(objective)
    return values.where(known | values.isinf(), worst)


def score(objective: Objective, values: Tensor) -> Tensor:
    """The logarithm of the merit, whose gradient does not depend on the objective's unit."""
    return objective.merit(values).log()


def followed(
    values: Tensor, value_at: Callable[..., Tensor], objective: Objective, *moving: Tensor
) -> Tensor:
    """The values, in a form that autograd can differentiate. They are `value_at(*moving)`.

    A value may ignore all that a search moves, as one that needs no precoder does. Its gradient is then 0.
    """
    if values.requires_grad or not torch.is_grad_enabled():
        return values
    require_constant(value_at, objective, *moving)
    return values + sum(argument.real.flatten(1)[:, :0].sum(1) for argument in moving)


@torch.no_grad()
def require_constant(value_at: Callable[..., Tensor], objective: Objective, *moving: Tensor) -> None:
    """Refuse a value that has no gradient in some arguments, and yet changes with them."""
    values = value_at(*moving)
    for factor in FAR_AWAY:
        others = (
            factor * (part + part.roll(1, -1).conj() / 3) if part.requires_grad else part for part in moving
        )
        if not torch.allclose(value_at(*others), values, rtol=0, atol=0, equal_nan=True):
            raise InputError(f"the value of {objective.name} is not differentiable; use PyTorch throughout")


def constraints(objective: Objective, stated: Any, H: Tensor) -> dict[str, Tensor]:
    """By name, (n, c) margins."""
    named = stated if isinstance(stated, Mapping) else {"constraint": stated}
    for margins in named.values():
        if not _is_real(margins) or margins.shape[:1] != (len(H),) or not margins.numel():
            raise InputError(
                f"the constraints of {objective.name} must be a real tensor of shape (n, c), "
                f"not {_kind(margins)}"
            )
    return {str(name): margins.reshape(len(H), -1) for name, margins in named.items()}


def quantities(objective: Objective, stated: Any, H: Tensor) -> dict[str, Tensor]:
    """By name, (n,) numbers."""
    if not isinstance(stated, Mapping):
        raise InputError(f"the quantities of {objective.name} must be a dict, not {_kind(stated)}")
    for name, numbers in stated.items():
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise InputError(f"a quantity needs a name such as radar_snr_db, not {name!r}")
        if not _is_real(numbers) or numbers.shape != (len(H),):
            raise InputError(f"the quantity {name} must be a real tensor of shape (n,), not {_kind(numbers)}")
    return dict(stated)


def beam_count(objective: Objective, K: int) -> int:
    """The number of the precoder's columns."""
    return whole_number(f"the beam_count of {objective.name}", objective.beam_count(K))


def padded(objective: Objective, beams: Tensor, H: Tensor) -> Tensor:
    """(n, Nt, ·) beams, with columns of zeros for any that are missing."""
    missing = beam_count(objective, H.shape[1]) - beams.shape[-1]
    return torch.nn.functional.pad(beams, (0, missing)) if missing > 0 else beams


def warn_of_infinity(objective: Objective) -> None:
    """Point to the better way of stating a constraint."""
    warnings.warn(
        f"{objective.name} marks a point as infeasible by an infinite value. That has no allowance for "
        "rounding, and may hide the constraint from the search. Give the class a method "
        "constraints(self, H, beams) instead",
        stacklevel=1,
    )


def _is_real(values: Any) -> bool:
    return isinstance(values, Tensor) and values.is_floating_point()


def _kind(values: Any) -> str:
    return (
        f"{values.dtype} of shape {tuple(values.shape)}" if isinstance(values, Tensor) else str(type(values))
    )
