"""Turning what a user hands over into tensors."""

from typing import TypeAlias

import numpy as np
import numpy.typing as npt
import torch
from torch import Tensor

from irsbench.numerics.derivatives import largest
from irsbench.support.errors import InputError

Array: TypeAlias = Tensor | npt.ArrayLike

# PyTorch has no extended precision, which some of SciPy's functions return.
NARROWED: dict[type, type] = {np.longdouble: np.float64, np.clongdouble: np.complex128}


def as_tensor(name: str, value: Array, device: torch.device | None = None) -> Tensor:
    """`value` as a numeric tensor. Tensors keep their graph, in a list too; anything else is copied."""
    if isinstance(value, list | tuple) and _holds_tensors(value):
        parts = [as_tensor(name, part, device) for part in value]
        if len({(part.shape, part.device) for part in parts}) > 1:
            raise InputError(f"{name} is not an array of numbers: its parts differ in shape or in device")
        return torch.stack(parts)
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{name} is not an array of numbers: {error}") from None
        if array.dtype.kind not in "biufc":
            raise InputError(
                f"{name} must be an array of numbers, not {type(value).__name__} of {array.dtype}"
            )
        dtype = array.dtype.newbyteorder("=")
        value = torch.from_numpy(np.array(array, dtype=NARROWED.get(dtype.type, dtype), order="C"))
    return value if device is None else value.to(device)


def as_complex(values: Tensor) -> Tensor:
    """In at least single precision."""
    return values.to(
        torch.complex128 if values.dtype in (torch.float64, torch.complex128) else torch.complex64
    )


def in_shape(what: str, result: object, shape: tuple[int, ...]) -> Tensor:
    """What a user's function has returned, in that shape. Its axes of size 1 may be missing."""
    long_axes = tuple(size for size in shape if size != 1)
    if isinstance(result, Tensor) and result.squeeze().shape == long_axes:
        return result.reshape(shape)
    found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
    raise InputError(f"{what} must return a tensor of shape {tuple(shape)}, not {found}")


def _holds_tensors(value: object) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and _holds_tensors(value[0])
    return isinstance(value, Tensor)


def require_finite(name: str, value: Tensor) -> None:
    """Refuse NaN and infinity, naming the first such entry."""
    if not largest(~value.detach().sum().isfinite()):  # far quicker than a look at each entry
        return
    bad = ~torch.isfinite(value.detach())
    if bad.any():
        index = tuple(bad.nonzero()[0].tolist())
        kind = "NaN" if value[index].isnan() else "an infinite value"
        raise InputError(f"{name} holds {kind} at index {index} (counted from 0)")
