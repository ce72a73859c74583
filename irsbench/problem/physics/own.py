"""A model of H that a user has written, as `effective`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from irsbench.problem.batch import LinkBatch, Unavailable
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.physics.base import OnlyProducts, Physics
from irsbench.problem.physics.formula import Formula
from irsbench.problem.tensors import in_shape
from irsbench.support.errors import InputError
from irsbench.support.user_code import blamed


class OwnPhysics(Physics):
    """It takes the place of the `usual` physics of the same elements, and has no bound."""

    kind = "own"
    in_matlab = "This surface has its own model of H, which takes the place of the usual product."

    def __init__(self, usual: Physics, name: str, effective: Callable[[Any, Tensor], Tensor]) -> None:
        super().__init__(usual.elements)
        self.usual = usual
        self._name = name
        self._effective = effective

    def effective(self, links: LinkBatch, coefficients: Tensor) -> Tensor:
        if links.rearranged:
            raise InputError(
                f"the surface {self._name} needs the true G and h_r, and a cascaded file has none"
            )
        what = f"effective of {self._name}"
        with blamed(what):
            H = self._effective(links.to(dtype=coefficients.dtype), coefficients)
        H = in_shape(what, H, (len(links), links.K, links.Nt))
        if torch.is_grad_enabled() and coefficients.requires_grad and not H.requires_grad:
            raise InputError(f"{what} is not differentiable; use PyTorch throughout")
        return H.to(coefficients.dtype)

    @property
    def formula(self) -> Formula:
        return Formula("T", note=f"the product through T stands for the `effective` of {self._name}")

    def check_sizes(self, M: int, K: int, goal: Goal[Any]) -> None:
        self.usual.check_sizes(M, K, goal)

    def check_links(self, links: LinkBatch) -> None:
        """Only a trial shows whether it asks for G. Any other error shows once it is really used."""
        if links.separate:
            return
        first = links[0]
        try:
            self.effective(first, self.elements.mapped(first.h.real.new_zeros(1, first.M)))
        except Unavailable:
            raise OnlyProducts(
                f"the surface {self._name} needs G and h_r; cascaded channels have only their products"
            ) from None
        except InputError:
            return
