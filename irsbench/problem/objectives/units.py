"""Numbers as the objectives take them."""

import math
from typing import Any

from torch import Tensor

from irsbench.support.errors import InputError, real_number


def merit(values: Tensor, maximised: bool) -> Tensor:
    """Values as numbers that are never negative, and higher where they are better. Infeasible ones get 0."""
    return values.clamp(min=0) if maximised else 1 / values


def numbers(name: str, values: Any) -> tuple[float, ...]:
    """One number or a list of them, as floats."""
    if hasattr(values, "tolist"):
        values = values.tolist()
    if not isinstance(values, list | tuple):
        values = [values]
    return tuple(real_number(name, value) for value in values)


def for_each_user(name: str, values: tuple[float, ...], K: int) -> tuple[float, ...]:
    """K values, from K or from one."""
    if len(values) not in (1, K):
        raise InputError(f"{name} has {len(values)} entries, but there are K={K} users")
    return values * (K // len(values))


def linear(decibels: float) -> float:
    """A ratio from dB, or milliwatts from dBm."""
    return float(10 ** (decibels / 10))


def unit_scale(objective: Any) -> float:
    """The factor on the channels that makes both the objective's power and its noise 1."""
    return math.sqrt(linear(objective.power_dbm - objective.noise_dbm))
