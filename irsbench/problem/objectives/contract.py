"""Checking what the methods of a user's objective return, with an error that names the cause."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from irsbench.numerics.derivatives import largest
from irsbench.support.errors import InputError, whole_number

if TYPE_CHECKING:
    from irsbench.problem.objectives.base import Objective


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
    if torch.is_grad_enabled() and not values.requires_grad:
        raise InputError(f"the value of {objective.name} is not differentiable; use PyTorch throughout")
    return objective.merit(values).log()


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
