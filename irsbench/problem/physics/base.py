"""What every model of H provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor

from irsbench.problem.batch import LinkBatch
from irsbench.problem.elements.base import Elements
from irsbench.problem.elements.parametrisation import Parametrisation
from irsbench.problem.objectives.goal import Goal
from irsbench.problem.physics.formula import Formula
from irsbench.support.errors import InputError

RESONANCE = (
    "this setting meets a resonance of the lossless network, where H cannot be computed; add some loss"
)


class OnlyProducts(InputError):
    """A model of H needs G and h_r apart, and was given cascaded channels."""


class Physics(ABC):
    """A kind must give H and its formula. All that it adds to these makes a search faster."""

    kind: ClassVar[str]
    """Its name in a stored board."""
    linear: ClassVar[bool] = False
    """Whether H is linear in the coefficients, by a model that irsbench knows."""
    in_matlab: ClassVar[str] = ""
    """For an export, how it differs from the usual product."""
    neutral_phase: ClassVar[float] = 0.0
    """A phase at which every element has a gradient, and from which a search can start."""

    def __init__(self, elements: Elements) -> None:
        self.elements = elements

    @abstractmethod
    def effective(self, links: LinkBatch, coefficients: Tensor) -> Tensor:
        """H (n, K, Nt) for (n, ...) coefficients. It is the one definition, and is differentiable."""

    @property
    @abstractmethod
    def formula(self) -> Formula:
        """For a message."""

    @property
    def ideal(self) -> bool:
        """Whether this is the ideal surface, with or without bits: unit modulus, and the usual H."""
        return False

    def check_sizes(self, M: int, K: int, goal: Goal[Any]) -> None:
        """Refuse a number of elements, an objective or a number of its rows that makes no sense here."""
        return

    def check_links(self, links: LinkBatch) -> None:
        """Refuse cascaded channels, with `OnlyProducts`, if it needs G and h_r."""
        return

    def parametrisation(self, links: LinkBatch) -> Parametrisation:
        """How a local search moves the surface. It is a `FastParametrisation` where the physics has one."""
        return self.elements.parametrisation(links.M, links.device)

    def responses(self, links: LinkBatch) -> Callable[[Tensor], Tensor] | None:
        """From (n, S, ...) coefficients to their H, if that is possible without repeating the links."""
        return None

    def entries_per_setting(self, M: int, K: int, Nt: int) -> int:
        """The numbers that each setting of a batch needs beside its coefficients, to size that batch.

        By default those are its own copy of the links, and perhaps an M × M matrix.
        """
        return 0 if self.linear else M * (M + K + Nt)

    def resonates(self, M: int) -> bool:
        """Whether H can be too sharp a `RESONANCE` for float64. `effective` is then NaN, and never noise."""
        return False

    def scattering(self, M: int) -> Tensor:
        """S between the elements, (M, M) complex128 on the CPU. It is 0 where they act alone."""
        return torch.zeros(M, M, dtype=torch.complex128, device="cpu")

    def correlation(self, M: int) -> Tensor:
        """(M, M) real, on the CPU: that of the voltages which plane waves from all directions induce."""
        return torch.eye(M, dtype=torch.float64, device="cpu")

    def arrays(self, M: int) -> dict[str, Tensor]:
        """What another program needs beside the links, by name."""
        return {}
