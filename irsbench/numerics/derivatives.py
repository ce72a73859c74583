"""Searches inside a differentiable function, under reverse mode, forward mode and `torch.func`.

By the envelope theorem, the first derivative of an optimal value is the one with the optimiser held fixed.
The second derivative is not, so it is refused.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeAlias

import torch
from torch import Tensor
from torch.autograd import forward_ad

from irsbench.support.errors import InputError

EachInstance: TypeAlias = Callable[[Tensor], Tensor]
"""A function of a batch that treats each instance on its own."""


def held_fixed(search: EachInstance, H: Tensor) -> Tensor:
    """`search(H)` as a constant. The search sees a plain tensor, so it may branch and use autograd."""
    return _applied(_Search, H.detach(), search)


def first_order_only(values: Tensor, H: Tensor, gradient: EachInstance = torch.zeros_like) -> Tensor:
    """The same (n,) values, which refuse a second derivative in H. `gradient(H)` adds to their own."""
    return values + _applied(_Tangent, H, gradient).to(values.dtype)


@contextlib.contextmanager
def with_gradient(point: Tensor) -> Iterator[Tensor]:
    """A copy of a point that autograd follows, even if the caller has turned autograd off."""
    with torch.inference_mode(False), torch.enable_grad():
        yield point.detach().clone().requires_grad_()


def largest(numbers: Tensor) -> float:
    """The largest entry, for a check. Under `vmap` it is the largest of all the mapped calls."""
    return float(_applied(_Largest, numbers.detach()))


def _applied(function: Any, *arguments: object) -> Tensor:
    result: Tensor = function.apply(*arguments)
    return result


class _Search(torch.autograd.Function):
    """A result whose derivative is not known."""

    @staticmethod
    def forward(H: Tensor, search: EachInstance) -> Tensor:
        # In inference mode a search could not take its own gradients.
        with torch.inference_mode(False), torch.no_grad():
            return search(H.clone())

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """Nothing is kept."""

    @staticmethod
    def backward(context: Any, *_: Any) -> NoReturn:
        raise InputError(
            "with the default precoder a value has only first derivatives; for a second derivative, "
            "pass the precoder, as in ib.value(channels, phases, beams)"
        )

    @staticmethod
    def jvp(context: Any, *_: Any) -> NoReturn:
        _Search.backward(context)

    @staticmethod
    def vmap(info: Any, axes: Any, H: Tensor, search: EachInstance) -> tuple[Tensor, int]:
        """The mapped calls are just more instances."""
        found = _applied(_Search, H.movedim(axes[0], 0).flatten(0, 1), search)
        return found.unflatten(0, (info.batch_size, -1)), 0


class _Tangent(torch.autograd.Function):
    """(n,) zeros with a given gradient, which is computed only if it is asked for."""

    generate_vmap_rule = True

    @staticmethod
    def forward(H: Tensor, gradient: EachInstance) -> Tensor:
        return torch.zeros_like(H.real[:, 0, 0])

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        H, context.gradient = inputs
        context.save_for_backward(H)
        context.save_for_forward(H)

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor, None]:
        return slopes[0][:, None, None] * _applied(_Search, *context.saved_tensors, context.gradient), None

    @staticmethod
    def jvp(context: Any, *changes: Tensor) -> Tensor:
        # PyTorch turns forward mode off here, and an outer derivative would then pass unseen.
        with forward_ad._set_fwd_grad_enabled(True):
            H = forward_ad.unpack_dual(*context.saved_tensors).primal
            return (changes[0] * _applied(_Search, H, context.gradient).conj()).real.sum((1, 2))


class _Largest(torch.autograd.Function):
    @staticmethod
    def forward(numbers: Tensor) -> Tensor:
        return numbers.max()

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """Nothing is kept."""

    @staticmethod
    def vmap(info: Any, axes: Any, numbers: Tensor) -> tuple[Tensor, None]:
        return _applied(_Largest, numbers), None
