"""Named distributions of channels."""

import dataclasses
from typing import Any

from irsbench.errors import unknown
from irsbench.scenarios.base import Scenario
from irsbench.scenarios.models import Blocked, Correlated, MillimetreWave, Rayleigh, Rician, Wu2019, Yu2020
from irsbench.scenarios.several_users import Guo2020, Kumar2023

__all__ = ["SCENARIOS", "Scenario", "get_scenario"]

SCENARIOS: dict[str, type[Scenario]] = {
    "yu2020": Yu2020,
    "wu2019": Wu2019,
    "rician": Rician,
    "correlated": Correlated,
    "mmwave": MillimetreWave,
    "blocked": Blocked,
    "rayleigh": Rayleigh,
    "guo2020": Guo2020,
    "kumar2023": Kumar2023,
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
