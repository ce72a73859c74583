"""The errors that irsbench raises on purpose, and the checks that several modules share."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause. The command line exits with status 2.

    Example:
        >>> try:
        ...     ib.get_scenario("no such name")
        ... except ib.InputError as error:
        ...     print(str(error)[:16])
        unknown scenario
    """


class CertificateError(RuntimeError):
    """A feasible point contradicts a bound that was taken as proved, so nothing is reported.

    Unless the bound rests on your own `cut` or `cover`, this is a fault of irsbench: please report it. The
    command line exits with status 3.

    Example:
        >>> issubclass(ib.CertificateError, RuntimeError)
        True
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`."""
    return InputError(f"unknown {kind} {name!r}; choose from: {', '.join(known)}")


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, provided that it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def truth_value(name: str, value: object) -> bool:
    """`value` as a bool. The command line gives it as a word, and a sweep as 0 or 1."""
    known = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}
    if str(value).lower() not in known:
        raise InputError(f"{name} must be True or False, not {value!r}")
    return known[str(value).lower()]


def real_number(name: str, value: object) -> float:
    """`value` as a Python float, provided that it is finite. A NumPy float32 would spread its rounding."""
    if not math.isfinite(number := _as_float(value)):
        raise InputError(f"{name} must be a number, not {value!r}")
    return number


def positive_number(name: str, value: object, zero: bool = False) -> float:
    """As `real_number`, and above zero, or equal to it if `zero` allows."""
    number = _as_float(value)
    if not (0 < number < math.inf or (zero and number == 0)):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return number


def _as_float(value: Any) -> float:
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
