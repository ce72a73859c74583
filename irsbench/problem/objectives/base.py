"""What every objective provides."""

from abc import ABC, abstractmethod
from typing import ClassVar

from torch import Tensor

from irsbench.errors import InputError, real_number

LARGEST_DB = 1000


class Objective(ABC):
    """A number to optimise. It sees only the effective channels H, (n, K, Nt) complex: row k is user k's.

    A subclass is a frozen dataclass of plain numbers. Beams are (n, Nt, K) complex, in √mW.
    """

    name: ClassVar[str]
    """As on the command line."""
    maximised: ClassVar[bool] = True

    @abstractmethod
    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """(n,) real, with the given beams or else the best ones. Differentiable."""

    @abstractmethod
    def best_beams(self, H: Tensor) -> Tensor:
        """The beams that reach `value(H)`."""

    @abstractmethod
    def rate(self, values: Tensor) -> Tensor:
        """The bit/s/Hz that values stand for."""

    @abstractmethod
    def settings(self, K: int) -> dict[str, object]:
        """What a per-instance function may ask for by name, in linear units."""

    def merit(self, values: Tensor) -> Tensor:
        """Values as numbers that are never negative, and higher where they are better."""
        return values if self.maximised else 1 / values

    @property
    def rate_key(self) -> float:
        """What changes the reported rates but not the optimum, so that references are shared across it."""
        return 0.0

    def _check_decibels(self, *names: str) -> None:
        """Store those fields as floats, whatever kind of number they were given as."""
        for name in names:
            level = real_number(name, getattr(self, name))
            if abs(level) > LARGEST_DB:
                raise InputError(f"{name} must be between -{LARGEST_DB} and {LARGEST_DB}, not {level:g}")
            object.__setattr__(self, name, level)


def linear(decibels: float) -> float:
    """A ratio from dB, or milliwatts from dBm."""
    return float(10 ** (decibels / 10))
