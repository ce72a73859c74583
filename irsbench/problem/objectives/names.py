"""Objectives as the command line, a suite's file and Python give them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from irsbench.problem.objectives.capacity import Capacity
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.objectives.max_min import MaxMin
from irsbench.problem.objectives.min_power import MinPower
from irsbench.problem.objectives.objective import Objective
from irsbench.problem.objectives.sum_rate import SumRate
from irsbench.problem.objectives.wideband import Wideband
from irsbench.problem.part import make, parameter_names
from irsbench.support.errors import InputError, unknown
from irsbench.support.options import split_options
from irsbench.support.user_code import load_named

OBJECTIVES: dict[str, type[Objective]] = {
    kind.name: kind for kind in (Gain, SumRate, MinPower, Capacity, MaxMin, Wideband)
}
BUILT_IN_PARAMETERS = tuple({name: 0 for kind in OBJECTIVES.values() for name in parameter_names(kind)})

Found = tuple[Objective | type[Objective], dict[str, Any]]
"""An objective or its class, and the parameters that stood in brackets after its name."""


def find_objective(given: object, folder: Path = Path()) -> Found:
    """From an objective, its class, its name or `FILE.py:NAME`. A file in `folder` is run."""
    found = given
    options: dict[str, Any] = {}
    if isinstance(given, str):
        name, options = split_options(given)
        found = OBJECTIVES.get(name) or load_named(name, folder, "objective")
        if found is None:
            raise unknown("objective", given, [*OBJECTIVES, "FILE.py:NAME"])
    if isinstance(found, Objective) or (isinstance(found, type) and issubclass(found, Objective)):
        return found, options
    raise InputError(f"an objective must be a name, or derive from ib.Objective; {given!r} does neither")


def make_objective(given: object, stated: Mapping[str, Any], usual: Mapping[str, Any]) -> Objective:
    """Every `stated` parameter must apply. Unless an object is given, the `usual` ones fill in the rest."""
    found, options = find_objective(given)
    if isinstance(found, Objective):
        return found.with_parameters(**{**options, **stated})
    return make(found, {**options, **stated}, usual)


def implied_objective(stated: Mapping[str, Any]) -> type[Objective] | None:
    """The only one of irsbench's objectives that has one of the stated parameters."""
    for parameter in stated:
        owners = [kind for kind in OBJECTIVES.values() if parameter in parameter_names(kind)]
        if len(owners) == 1:
            return owners[0]
    return None


def is_wideband(given: Objective | type[Objective] | None) -> bool:
    """Whether an objective, or its class, has taps or subcarriers for rows."""
    return given is not None and given.rows not in ("users", "antennas")


def in_words(objectives: Sequence[Objective]) -> str:
    """Objectives of one kind, as in "sum-rate with power_dbm = 0 or 10; noise_dbm = 0"."""
    parts = []
    for name in parameter_names(objectives[0]):
        values = [getattr(objective, name) for objective in objectives]
        if all(isinstance(value, int | float) for value in values):
            values.sort()
        if texts := dict.fromkeys(_short(value) for value in values if value is not None):
            parts.append(f"{name} = {' or '.join(texts)}")
    return f"{objectives[0].name} with {'; '.join(parts)}" if parts else objectives[0].name


def _short(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_short, value))})"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
