"""Objectives by name, as the command line and a suite's file give them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from irsbench.errors import InputError, unknown
from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.objectives.min_power import MinPower
from irsbench.problem.objectives.sum_rate import SumRate

OBJECTIVES: dict[str, Any] = {kind.name: kind for kind in (Gain, SumRate, MinPower)}
PARAMETERS = tuple({field.name: 0 for kind in OBJECTIVES.values() for field in dataclasses.fields(kind)})


def make_objective(name: str, stated: Mapping[str, Any], usual: Mapping[str, Any]) -> Objective:
    """Every `stated` parameter must apply. The `usual` ones fill in the rest, where they do."""
    if not isinstance(name, str) or name not in OBJECTIVES:
        raise unknown("objective", name, OBJECTIVES)
    known = [field.name for field in dataclasses.fields(OBJECTIVES[name])]
    for parameter in stated.keys() - known:
        raise InputError(
            f"{parameter} does not apply to the objective {name}, which takes {', '.join(known)}"
        )
    objective: Objective = OBJECTIVES[name](**{k: v for k, v in {**usual, **stated}.items() if k in known})
    return objective


def implied_objective(name: str | None, stated: Mapping[str, Any]) -> str | None:
    """`name`, or else the only objective that has one of the stated parameters."""
    owners = ([key for key, kind in OBJECTIVES.items() if p in kind.__dataclass_fields__] for p in stated)
    return name or next((found[0] for found in owners if len(found) == 1), None)
