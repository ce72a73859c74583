"""Named distributions of channels."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from irsbench.files.formats.detection import BINARY
from irsbench.files.pools import Users, load_pool
from irsbench.problem.channels import Channels
from irsbench.problem.part import parameter_names
from irsbench.scenarios.base import Scenario
from irsbench.scenarios.from_function import FORM, LEVELS, FromFunction
from irsbench.scenarios.geometric import Geometric
from irsbench.scenarios.models import (
    Blocked,
    Correlated,
    MillimetreWave,
    Nerini2025,
    Rayleigh,
    Rician,
    Wu2019,
    Yu2020,
    Zhao2024,
)
from irsbench.scenarios.pool import Pool
from irsbench.scenarios.several_users import Guo2020, Jiang2021, Kumar2023, Pan2022, Wang2023
from irsbench.scenarios.wideband import Bjornson2022, RayleighTaps
from irsbench.support.errors import InputError, unknown
from irsbench.support.user_code import load_named

__all__ = ["SCENARIOS", "Scenario", "get_scenario"]

SCENARIOS: dict[str, type[Scenario]] = {
    "yu2020": Yu2020,
    "wu2019": Wu2019,
    "rician": Rician,
    "correlated": Correlated,
    "mmwave": MillimetreWave,
    "blocked": Blocked,
    "rayleigh": Rayleigh,
    "geometric": Geometric,
    "guo2020": Guo2020,
    "kumar2023": Kumar2023,
    "jiang2021": Jiang2021,
    "pan2022": Pan2022,
    "zhao2024": Zhao2024,
    "wang2023": Wang2023,
    "rayleigh-taps": RayleighTaps,
    "bjornson2022": Bjornson2022,
    "nerini2025": Nerini2025,
}


def get_scenario(name: str | Scenario | Channels | Callable[..., Any], **parameters: Any) -> Scenario:
    """Find a channel model by its name, or make one of a function.

    Args:
        name: a name that `irsbench list` shows, a `Scenario`, a function that draws one instance, or
            `FILE.py:NAME`. A file of channels with one G, or such `Channels`, is a pool of users.
        parameters: values that replace its defaults, such as distances in m and levels in dBm.

    Returns:
        A `Scenario`, whose `sample` draws `Channels`.

    Raises:
        InputError: for an unknown name or parameter.

    Example:
        >>> ib.get_scenario("rician", k_factor_db=10).sample(M=64, Nt=4, count=10).G.shape
        torch.Size([10, 64, 4])
    """
    found = find_scenario(name, Path())
    if isinstance(found, FromFunction):
        levels = {level: getattr(found, level) for level in LEVELS}
        return FromFunction.of(found.function, {**levels, **found.arguments, **parameters})
    if not isinstance(found, Scenario) and not (isinstance(found, type) and issubclass(found, Scenario)):
        return FromFunction.of(found, parameters)
    known = parameter_names(found)
    if strangers := parameters.keys() - known:
        raise unknown(f"{name if isinstance(name, str) else 'scenario'} parameter", min(strangers), known)
    return dataclasses.replace(found, **parameters) if isinstance(found, Scenario) else found(**parameters)


def is_pool_file(name: object) -> bool:
    """Whether it names a file of channels."""
    return isinstance(name, str | Path) and Path(name).suffix.lower() in BINARY


def find_scenario(name: object, folder: Path) -> Any:
    """A scenario, its class or its function. A file is looked for in `folder`, and is run."""
    if isinstance(name, Channels):
        return Pool.of(Users.of(name, "channels"))
    if is_pool_file(name):
        return Pool.of(load_pool(folder / str(name)))
    if not isinstance(name, str):
        if not (isinstance(name, Scenario) or callable(name)):
            raise InputError(f"a scenario must be a name or a function, not {name!r}: {FORM}")
        return name
    if name in SCENARIOS:
        return SCENARIOS[name]
    if (found := load_named(name, folder, "scenario")) is None:
        raise unknown("scenario", name, [*SCENARIOS, "FILE.py:NAME", "a pool of users such as FILE.npz"])
    return find_scenario(found, folder)
