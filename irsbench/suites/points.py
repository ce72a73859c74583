"""The points of a sweep: every combination of the listed scenarios, parameters, surfaces and sizes."""

import cmath
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from irsbench.files.readings.knowledge_names import get_knowledge
from irsbench.files.readings.surface_tables import get_surface
from irsbench.problem.channels import Channels
from irsbench.problem.knowledge.base import Knowledge
from irsbench.problem.limits import check_limit
from irsbench.problem.objectives.names import (
    BUILT_IN_PARAMETERS,
    Found,
    find_objective,
    implied_objective,
    is_wideband,
)
from irsbench.problem.objectives.units import numbers
from irsbench.problem.part import parameter_names
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios import SCENARIOS, find_scenario, get_scenario
from irsbench.scenarios.pool import Pool
from irsbench.suites.definition import Point
from irsbench.support.errors import InputError, real_number, whole_number
from irsbench.support.options import split_options

MAX_COUNT = 10**7
MOST_POINTS = 10**4
OWN_KEYS = (
    "weights",
    "sinr_db",
    "min_rate",
)  # parameters with a key of their own, since their lists are not swept


def drawn_points(
    stated: Mapping[str, Any], changes: Mapping[str, Any], folder: Path, usual_sizes: Mapping[str, int]
) -> Iterator[Point]:
    """From the keys of a suite's file, as `changes` replace them. A pool has usual sizes of its own."""
    table = {**stated, **changes}
    parameters = stated.get("parameters", {})
    if not isinstance(parameters, dict):
        raise InputError("parameters must be a table, as in parameters = { exponent = 2.5 }")
    parameters = {key: value for key, value in parameters.items() if key not in changes} | changes.get(
        "parameters", {}
    )
    indices = _indices(table)
    seed = whole_number("seed", table.get("seed", 0), least=0)
    wanted = (
        find_objective(table["objective"], Path() if "objective" in changes else folder)
        if table.get("objective")
        else None
    )
    for source, chosen, knowledge, surface, bits, K, Nt, M in _product(
        [
            _scenario(given, folder)
            for given in _listed(table, "scenario", _usual_scenario(wanted, parameters))
        ],
        _combinations(parameters),
        _listed(table, "csi"),
        [given and _surface(given, folder) for given in _listed(table, "surface")],
        _listed(table, "bits"),
        _listed(table, "K"),
        _listed(table, "Nt"),
        _listed(table, "M"),
    ):
        K = None if K is None else whole_number("K", K)
        M = source.size("M", M, usual_sizes)
        Nt = source.size("Nt", Nt, usual_sizes)
        chosen = source.parameters | chosen
        surface = surface or source.usual_surface
        with_bits = surface if bits is None else surface.with_bits(bits)
        csi = get_knowledge(knowledge, with_bits, M, Path() if "csi" in changes else folder)
        csi = _with_swept(csi, chosen)
        left = {key: table[key] for key in OWN_KEYS if key in table} | chosen
        for_objective = _take(left, [*BUILT_IN_PARAMETERS, *(parameter_names(wanted[0]) if wanted else ())])
        surface = surface.with_parameters(**_take(left, parameter_names(surface)))
        levels = {key: chosen[key] for key in ("power_dbm", "noise_dbm") if key in chosen}
        scenario = get_scenario(source.found, **left, **levels)
        kind, options = wanted or (None, {})
        objective = scenario.objective(K, kind, **options | for_objective)
        scenario.check_rows(objective)
        point = Point(
            label=_label(source.name, chosen),
            source=scenario,
            M=M,
            Nt=Nt,
            surface=surface if bits is None else surface.with_bits(bits),
            indices=indices,
            objective=objective,
            seed=seed,
            K=scenario.user_count(K, objective),
            parameters=_numeric(chosen | _sweepable(csi)),
            csi=csi,
        )
        if not point.physics.linear:
            point.select(0, 1).channels()  # which refuses a model of H that needs more than is drawn
        if not csi.perfect:
            csi.check(point.select(0, 1).channels(), scenario)
        # The user's code is run now and here, so that the point's key follows the very channels.
        if type(scenario) not in (*SCENARIOS.values(), Pool):
            channels = point.channels()
            shown = None if csi.perfect else point.observed(channels)
            point = dataclasses.replace(point, source=channels, shown=shown, drawn=True)
        yield point


def given_points(
    name: str,
    indices: Sequence[int],
    channels: Channels,
    changes: Mapping[str, Any],
    swept: Mapping[str, Any],
) -> Iterator[Point]:
    """The user's own channels. They have no scenario, and so none of its parameters."""
    links = channels.clone().to("cpu")
    for chosen, given in _product(_combinations(swept), _listed(changes, "csi")):
        chosen = dict(chosen)
        csi = _with_swept(get_knowledge(given, links.surface, links.M), chosen)
        csi.check(links, None)
        left = dict(chosen)
        yield Point(
            label=_label(name, chosen),
            source=links,
            M=links.M,
            Nt=links.Nt,
            surface=links.surface.with_parameters(**_take(left, parameter_names(links.surface))),
            indices=indices,
            objective=links.objective.with_parameters(**left),
            K=links.K,
            parameters=_numeric(chosen | _sweepable(csi)),
            csi=csi,
        )


def _sweep_name(parameter: str) -> str:
    """A parameter of the knowledge gets a prefix where its name is taken, as the pilots' power is."""
    return f"csi.{parameter}" if parameter in (*BUILT_IN_PARAMETERS, "seed", "beams") else parameter


def _with_swept(csi: Knowledge, chosen: dict[str, Any]) -> Knowledge:
    """The knowledge with those of the chosen parameters that are its own. They leave `chosen`."""
    names = {_sweep_name(name): name for name in parameter_names(csi)}
    return csi.with_parameters(**{names[key]: value for key, value in _take(chosen, list(names)).items()})


def _sweepable(csi: Knowledge) -> dict[str, Any]:
    """Its numbers, which a report can draw against."""
    return {_sweep_name(name): value for name, value in csi.parameters().items()}


def _take(parameters: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Remove those of the parameters that have one of the names, and return them."""
    return {name: parameters.pop(name) for name in names if name in parameters}


def _listed(table: Mapping[str, Any], key: str, default: object = None) -> list[Any]:
    value = table.get(key, default)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, range):
        check_limit(f"values of {key}", len(value), MAX_COUNT)
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"{key} is an empty list" if key in table else f"{key} is missing")
    return values


def _product(*axes: Sequence[Any]) -> Iterator[Any]:
    check_limit("points in a sweep", math.prod(map(len, axes)), MOST_POINTS)
    return itertools.product(*axes)


def _combinations(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    combinations = _product(*(_listed(parameters, key) for key in parameters))
    return [dict(zip(parameters, values, strict=True)) for values in combinations]


def _label(name: str, chosen: Mapping[str, Any]) -> str:
    return name + (f"({', '.join(f'{key}={value}' for key, value in chosen.items())})" if chosen else "")


def _numeric(chosen: Mapping[str, Any]) -> dict[str, float]:
    return {
        key: real_number(key, value)
        for key, value in chosen.items()
        if not isinstance(value, list | tuple | str | bool | None)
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


class NamedScenario(NamedTuple):
    """A scenario's name in reports, what `get_scenario` takes, and the parameters after its name."""

    name: str
    found: Any
    parameters: dict[str, Any]

    def size(self, name: str, given: object, usual: Mapping[str, int]) -> int:
        """M or Nt."""
        known = getattr(self.found, "sizes", usual)
        if given is None and name not in known:
            raise InputError(f"{name} is missing")
        return whole_number(name, known[name] if given is None else given)

    @property
    def usual_surface(self) -> Surface:
        """The surface of its set-up."""
        kind = SCENARIOS[self.found] if isinstance(self.found, str) else self.found
        return getattr(kind, "usual_surface", Surface())


def _usual_scenario(wanted: Found | None, parameters: Mapping[str, Any]) -> str:
    return (
        "rayleigh-taps" if is_wideband(wanted[0] if wanted else implied_objective(parameters)) else "yu2020"
    )


def _scenario(given: object, folder: Path) -> NamedScenario:
    name, options = split_options(given) if isinstance(given, str) else (given, {})
    if isinstance(name, str) and name in SCENARIOS:
        return NamedScenario(name, name, options)
    found = find_scenario(name, folder)
    if isinstance(found, Pool):
        return NamedScenario(found.pool.name, found, options)
    if isinstance(name, str):
        return NamedScenario(name.rpartition(":")[2], found, options)
    function = getattr(found, "function", found)
    names = [name for name, kind in SCENARIOS.items() if type(found) is kind]
    return NamedScenario(
        names[0] if names else getattr(function, "__name__", type(found).__name__), found, {}
    )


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
