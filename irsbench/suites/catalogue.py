"""Making suites: from the published ones, a TOML file, sizes, or the user's own channels."""

import cmath
import dataclasses
import itertools
import math
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from irsbench.errors import InputError, real_number, unknown, whole_number
from irsbench.files.formats.text import decode
from irsbench.files.readings.surface_tables import get_surface
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.base import numbers
from irsbench.problem.objectives.names import PARAMETERS
from irsbench.problem.surfaces.surface import Surface
from irsbench.scenarios import get_scenario
from irsbench.suites.definition import Point, Suite

DATA = Path(__file__).parent / "data"
PUBLISHED = (
    *("quick", "standard", "large", "scenarios", "hard", "discrete"),
    *("users-quick", "users-exact", "sum-rate", "min-power", "hardware", "frontier"),
)
SUITE_KEYS = ("name", "version", "description", "tol", "time_limit")
POINT_KEYS = (
    *("scenario", "parameters", "M", "Nt", "K", "count", "indices", "seed"),
    *("bits", "surface", "objective", "weights", "sinr_db"),
)
MAX_COUNT, MAX_ENTRIES = 10**7, 10**7


def load_suite(name: str | os.PathLike[str], **changes: Any) -> Suite:
    """A published suite or a TOML file. `changes` replace its keys, in every point."""
    path = DATA / f"{name}.toml" if name in PUBLISHED else Path(name)
    if path.suffix.lower() != ".toml" and not path.is_file():
        raise unknown("suite", str(name), [*PUBLISHED, "FILE.toml"])
    text = decode(path).replace("\xa0", " ")
    try:
        table = {"name": path.stem} | tomllib.loads(text)
        suite = make_suite(table, path.parent, **changes)
    except (tomllib.TOMLDecodeError, RecursionError, InputError) as error:
        raise InputError(f"{path.name}: {error}") from None
    if changes and suite.key != make_suite(table, path.parent).key:
        return dataclasses.replace(suite, name=f"{suite.name} (modified)", description="")
    return suite


def make_suite(table: Mapping[str, Any], folder: Path = Path(), **changes: Any) -> Suite:
    """A suite from a table as in a TOML file. Keys at its top are the defaults of its `points`. Files are
    looked for in `folder`.
    """
    _check_keys(table, (*SUITE_KEYS, *POINT_KEYS, "points"))
    sweeps = table.get("points", [{}])
    if not isinstance(sweeps, list) or not all(isinstance(sweep, dict) for sweep in sweeps):
        raise InputError("write each sweep of sizes under a heading [[points]]")
    points: dict[tuple[str, float], Point] = {}
    for sweep in sweeps:
        _check_keys(sweep, POINT_KEYS)
        for point in _sweep({**table, **sweep}, changes, folder):
            points.setdefault((point.key, point.objective.rate_key), point)  # two sweeps may cross
    settings = {
        key: value for key, value in {"name": "custom", **table, **changes}.items() if key in SUITE_KEYS
    }
    whole_number("version", settings.get("version", 1))
    for key in ("name", "description"):
        if not isinstance(settings.get(key, ""), str):
            raise InputError(f"{key} must be text in quotes, not {settings[key]!r}")
    return Suite.of(points=points.values(), **settings)


def suite_of(name: str, groups: Sequence[tuple[Sequence[int], Channels]], **settings: Any) -> Suite:
    """The user's own channels: a point for each batch, with the numbers of its instances."""
    points = (
        Point(name, c.clone().to("cpu"), c.M, c.Nt, c.surface, indices, c.objective, K=c.K)
        for indices, c in groups
    )
    return Suite.of(name, points, **settings)


def _check_keys(table: Mapping[str, Any], known: Sequence[str]) -> None:
    for key in table:
        if key not in known:
            raise unknown("key", key, known)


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


def _sweep(stated: Mapping[str, Any], changes: Mapping[str, Any], folder: Path) -> list[Point]:
    """Every combination of the scenarios, parameters, bits and sizes."""
    table = {**stated, **changes}

    def values(key: str, default: object) -> list[Any]:
        value = table.get(key, default)
        if value == []:
            raise InputError(f"{key} is an empty list" if key in table else f"{key} is missing")
        return list(value) if isinstance(value, list | tuple) else [value]

    parameters, seed = stated.get("parameters", {}), whole_number("seed", table.get("seed", 0), least=0)
    if not isinstance(parameters, dict):
        raise InputError("parameters must be a table, as in parameters = { exponent = 2.5 }")
    parameters = parameters | changes.get("parameters", {})
    indices: Sequence[int] = range(whole_number("count", table.get("count", 100)))
    if len(indices[: MAX_COUNT + 1]) > MAX_COUNT:
        raise InputError(f"count must be at most {MAX_COUNT:,}")
    if "indices" in table:
        indices = tuple(whole_number("an index", index, least=0) for index in values("indices", []))
        indices = indices[: table.get("count")]
    points, listed = (
        [],
        {key: value if isinstance(value, list | tuple) else [value] for key, value in parameters.items()},
    )
    if empty := [key for key, value in listed.items() if not value]:
        raise InputError(f"the parameter {empty[0]} is an empty list")
    for name, swept, surface, bits, K, Nt, M in itertools.product(
        values("scenario", "yu2020"),
        itertools.product(*listed.values()),
        [_surface(each, folder) for each in values("surface", "ideal")],
        values("bits", None),
        values("K", None),
        values("Nt", []),
        values("M", []),
    ):
        K = None if K is None else whole_number("K", K)
        if whole_number("M", M) * whole_number("Nt", Nt) * (K or 1) > MAX_ENTRIES:
            raise InputError(f"M={M} times Nt={Nt} is past the limit of {MAX_ENTRIES:,} entries an instance")
        chosen = dict(zip(listed, swept, strict=True))
        wanted = {key: value for key, value in chosen.items() if key in PARAMETERS}
        scenario = get_scenario(str(name), **{key: chosen[key] for key in chosen if key not in wanted})
        wanted = {key: table[key] for key in PARAMETERS if key in table} | wanted
        objective = scenario.objective(K, table.get("objective"), **wanted)
        objective.check_users(K := scenario.user_count(K, objective))
        label = name + (f"({', '.join(f'{k}={v}' for k, v in chosen.items())})" if chosen else "")
        numeric = {
            key: real_number(key, value)
            for key, value in chosen.items()
            if not isinstance(value, list | tuple)
        }
        points.append(
            Point(label, scenario, M, Nt, surface.with_bits(bits), indices, objective, seed, K, numeric)
        )
    return points
