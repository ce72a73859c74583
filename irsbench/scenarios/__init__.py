"""Named distributions of channels."""

import dataclasses
from typing import Any

from irsbench.errors import unknown
from irsbench.scenarios.base import Scenario
from irsbench.scenarios.models import Blocked, Correlated, MillimetreWave, Rician, Wu2019, Yu2020

__all__ = ["SCENARIOS", "Scenario", "get_scenario"]

SCENARIOS: dict[str, type[Scenario]] = {
    "yu2020": Yu2020,
    "wu2019": Wu2019,
    "rician": Rician,
    "correlated": Correlated,
    "mmwave": MillimetreWave,
    "blocked": Blocked,
}


def get_scenario(name: str, **parameters: Any) -> Scenario:
    """The scenario of that name, with any of its parameters replaced."""
    if name not in SCENARIOS:
        raise unknown("scenario", name, SCENARIOS)
    known = [field.name for field in dataclasses.fields(SCENARIOS[name])]
    for parameter in parameters:
        if parameter not in known:
            raise unknown(f"{name} parameter", parameter, known)
    return SCENARIOS[name](**parameters)
