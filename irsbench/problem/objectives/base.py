"""What every objective provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from torch import Tensor

from irsbench.errors import InputError, real_number

LARGEST_DB = 1000
SLACK = 1e-4  # room for single precision, or a text file of five digits


class Objective(ABC):
    """A number to optimise. It sees only the effective channels H, (n, K, Nt) complex: row k is user k's.

    A subclass is a frozen dataclass of plain numbers. Beams are (n, Nt, K) complex, in √mW.
    """

    name: ClassVar[str]
    """As on the command line."""
    quantity: ClassVar[str]
    """What `shown` gives, with its unit, as a heading."""
    column: ClassVar[str] = "rate"
    """Its name in files."""
    formula: ClassVar[str]
    """What a method must do, for someone who works from an exported file."""
    in_decibels: ClassVar[bool] = True
    """Whether a ratio of values is a ratio of powers."""
    maximised: ClassVar[bool] = True
    several_users: ClassVar[bool] = True
    """Whether h_r and h have an axis of users."""
    tol: ClassVar[float] = 1e-3
    """The relative tolerance of a proof, unless another is asked for."""
    seconds: ClassVar[float] = 2.0
    """The time for proving one instance of a suite, unless another is asked for."""

    @abstractmethod
    def value(self, H: Tensor, beams: Tensor | None = None) -> Tensor:
        """(n,) real, with the given beams or else the best ones. Differentiable."""

    @abstractmethod
    def best_beams(self, H: Tensor) -> Tensor:
        """The beams that reach `value(H)`."""

    def shown(self, values: Tensor) -> Tensor:
        """Values as tables and figures average them."""
        return values

    def check_users(self, K: int) -> None:
        """Refuse a number of users that the objective's own numbers do not fit."""
        self.settings(K)

    def check_beams(self, H: Tensor, beams: Tensor) -> tuple[Tensor, list[str]]:
        """Beams that meet the constraints exactly if they were within `SLACK`, and each instance's
        fault or ''.
        """
        return beams, [""] * len(H)

    @abstractmethod
    def settings(self, K: int) -> dict[str, Any]:
        """What a per-instance function may ask for by name, in linear units."""

    @classmethod
    def merit(cls, values: Tensor) -> Tensor:
        """Values as numbers that are never negative, and higher where they are better."""
        return values if cls.maximised else 1 / values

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


def numbers(name: str, values: Any) -> tuple[float, ...]:
    """One number or a list of them, as floats."""
    plain = values.tolist() if hasattr(values, "tolist") else values
    return tuple(
        real_number(name, value) for value in (plain if isinstance(plain, list | tuple) else [plain])
    )


def for_each_user(name: str, values: tuple[float, ...], K: int) -> tuple[float, ...]:
    """K values, from K or from one."""
    if len(values) not in (1, K):
        raise InputError(f"{name} has {len(values)} entries, but there are K={K} users")
    return values * (K // len(values))


def linear(decibels: float) -> float:
    """A ratio from dB, or milliwatts from dBm."""
    return float(10 ** (decibels / 10))
