"""The errors that irsbench raises on purpose, and the checks that several modules share."""

import math
from collections.abc import Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause."""


class CertificateError(RuntimeError):
    """A feasible point contradicts a bound that was taken as proved. Nothing may be reported."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`."""
    return InputError(f"unknown {kind} {name!r}; choose from: {', '.join(known)}")


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, provided that it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive_number(name: str, value: object, zero: bool = False) -> float:
    """`value` as a float, provided that it is finite and above zero, or equal to it if `zero` allows."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < math.inf or (zero and number == 0)):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return number
