"""Choosing one of the frequencies in a file."""

import re
from collections.abc import Sequence

from irsbench.support.errors import InputError

UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_OPTION = re.compile(r"(?:frequency=)?(\d*\.?\d+(?:e[+-]?\d+)?) ?([kmgt]?hz)?", re.IGNORECASE)


def is_frequency(option: str) -> bool:
    """Whether an option after a file's name is one, as `3.5GHz` and `frequency=3.5` are."""
    found = _OPTION.fullmatch(option)
    return found is not None and bool(found[2] or "=" in option)


def choose_frequency(name: str, listed: Sequence[float], unit: float | None, options: Sequence[str]) -> float:
    """The one of the `listed` numbers that the options ask for. They are in a `unit` of Hz, if that is known.

    A number with no unit is taken as the file writes it. Nothing is interpolated.
    """
    distinct = sorted(set(listed))
    asked = [found for option in options if is_frequency(option) and (found := _OPTION.fullmatch(option))]
    if not asked and len(distinct) == 1:
        return distinct[0]

    def written(number: float) -> str:
        return f"frequency={number:.9g}" if unit is None else f"{number * unit / 1e9:.9g}GHz"

    if len(asked) != 1:
        raise InputError(
            f"{name} has several frequencies, from {written(distinct[0])} to {written(distinct[-1])}; "
            f"choose one, as in {name}:{written(distinct[len(distinct) // 2])}"
        )
    if asked[0][2] and unit is None:
        raise InputError(
            f"{name} does not say the unit of its frequencies; write {name}:{written(distinct[0])}"
        )
    wanted = float(asked[0][1]) * (UNITS[asked[0][2].lower()] / (unit or 1) if asked[0][2] else 1)
    nearest = min(distinct, key=lambda number: abs(number - wanted))
    if abs(nearest - wanted) > 1e-6 * wanted:
        raise InputError(f"{name} does not have {asked[0][0]}; the nearest is {name}:{written(nearest)}")
    return nearest
