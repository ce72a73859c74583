"""The points of a sweep: every combination of the listed scenarios, parameters, surfaces and sizes."""

import cmath
import dataclasses
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from irsbench.errors import InputError, real_number, whole_number
from irsbench.files.readings.surface_tables import get_surface
from irsbench.methods.lookup import parse_options
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.base import Objective, numbers
from irsbench.problem.objectives.names import PARAMETERS, make_objective
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios import SCENARIOS, Scenario, find_scenario, get_scenario
from irsbench.suites.definition import Point

MAX_COUNT, MAX_ENTRIES = 10**7, 10**7


def drawn_points(stated: Mapping[str, Any], changes: Mapping[str, Any], folder: Path) -> Iterator[Point]:
    """From the keys of a suite's file, as `changes` replace them."""
    table, parameters = {**stated, **changes}, stated.get("parameters", {})
    if not isinstance(parameters, dict):
        raise InputError("parameters must be a table, as in parameters = { exponent = 2.5 }")
    parameters = {key: value for key, value in parameters.items() if key not in changes} | changes.get(
        "parameters", {}
    )
    indices, seed = _indices(table), whole_number("seed", table.get("seed", 0), least=0)
    scenarios = [_scenario(given, folder) for given in _listed(table, "scenario", "yu2020")]
    for (name, found, fixed), chosen, surface, bits, K, Nt, M in itertools.product(
        scenarios,
        _combinations(parameters),
        [_surface(given, folder) for given in _listed(table, "surface", "ideal")],
        *(
            _listed(table, key, default)
            for key, default in (("bits", None), ("K", None), ("Nt", []), ("M", []))
        ),
    ):
        K, chosen = None if K is None else whole_number("K", K), fixed | chosen
        if whole_number("M", M) * whole_number("Nt", Nt) * (K or 1) > MAX_ENTRIES:
            raise InputError(f"M={M} times Nt={Nt} is past the limit of {MAX_ENTRIES:,} entries an instance")
        wanted = {key: value for key, value in {**table, **chosen}.items() if key in PARAMETERS}
        own = {key: value for key, value in chosen.items() if key not in PARAMETERS or key.endswith("_dbm")}
        scenario = get_scenario(found, **own)
        objective = _objective(scenario, K, table.get("objective"), wanted)
        objective.check_users(K := scenario.user_count(K, objective))
        surface = surface if bits is None else surface.with_bits(bits)
        point = Point(
            _label(name, chosen), scenario, M, Nt, surface, indices, objective, seed, K, _numeric(chosen)
        )
        # The user's code is run now and here, so that the point's key follows the very channels.
        built_in = type(scenario) in SCENARIOS.values()
        yield point if built_in else dataclasses.replace(point, source=point.channels(), drawn=True)


def given_points(
    name: str, indices: Sequence[int], channels: Channels, swept: Mapping[str, Any]
) -> Iterator[Point]:
    """The user's own channels. Only their objective has parameters."""
    links, stated = channels.clone().to("cpu"), channels.objective
    for chosen in _combinations(swept):
        objective = make_objective(stated.name, chosen, vars(stated))
        objective.check_users(links.K)
        sizes = links.M, links.Nt, links.surface
        yield Point(
            _label(name, chosen), links, *sizes, indices, objective, K=links.K, parameters=_numeric(chosen)
        )


def _listed(table: Mapping[str, Any], key: str, default: object = None) -> list[Any]:
    value = table.get(key, default)
    value = value.tolist() if hasattr(value, "tolist") else value
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"{key} is an empty list" if key in table else f"{key} is missing")
    return values


def _combinations(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    combinations = itertools.product(*(_listed(parameters, key) for key in parameters))
    return [dict(zip(parameters, values, strict=True)) for values in combinations]


def _label(name: str, chosen: Mapping[str, Any]) -> str:
    return name + (f"({', '.join(f'{key}={value}' for key, value in chosen.items())})" if chosen else "")


def _numeric(chosen: Mapping[str, Any]) -> dict[str, float]:
    return {
        key: real_number(key, value)
        for key, value in chosen.items()
        if not isinstance(value, list | tuple | str | bool)
    }


def _indices(table: Mapping[str, Any]) -> Sequence[int]:
    count = whole_number("count", table.get("count", 100))
    if count > MAX_COUNT:
        raise InputError(f"count must be at most {MAX_COUNT:,}")
    if "indices" not in table:
        return range(count)
    return tuple(whole_number("an index", index, least=0) for index in _listed(table, "indices"))[
        : table.get("count")
    ]


def _scenario(given: object, folder: Path) -> tuple[str, Any, dict[str, Any]]:
    """Its name in reports, what `get_scenario` takes, and any parameters that stand after its name."""
    if not isinstance(given, str):
        found = find_scenario(given, folder)
        function = getattr(found, "function", found)
        names = [name for name, kind in SCENARIOS.items() if type(found) is kind]
        return names[0] if names else getattr(function, "__name__", type(found).__name__), found, {}
    name = re.sub(r"\([^()]*\)$", "", given)
    found = name if name in SCENARIOS else find_scenario(name, folder)
    return name.rpartition(":")[2], found, parse_options(given[len(name) :] or "()")


def _objective(scenario: Scenario, K: int | None, given: Any, wanted: Mapping[str, Any]) -> Objective:
    if isinstance(given, Objective):
        return make_objective(given.name, wanted, vars(given))
    return scenario.objective(K, given, **wanted)


def _surface(given: object, folder: Path) -> Surface:
    """From a name, a file, or a table of states."""
    if isinstance(given, Surface | str):
        return given if isinstance(given, Surface) else get_surface(given, folder)
    if isinstance(given, dict) and given.keys() == {"amplitude_db", "phase_deg"}:
        sizes, angles = (numbers(key, given[key]) for key in ("amplitude_db", "phase_deg"))
        if len(sizes) == len(angles) and max(sizes, default=0) < 600:
            return Surface(
                [cmath.rect(10 ** (a / 20), math.radians(b)) for a, b in zip(sizes, angles, strict=True)]
            )
    raise InputError(
        "a surface is a name, a file, or { amplitude_db = [...], phase_deg = [...] } with lists of one length"
    )
