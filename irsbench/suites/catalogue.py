"""Making suites: from the published ones, a TOML file, sizes, or the user's own channels."""

import dataclasses
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from irsbench.errors import InputError, unknown, whole_number
from irsbench.files.formats.text import decode
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.base import Objective
from irsbench.problem.objectives.gain import Gain
from irsbench.problem.objectives.names import implied_objective
from irsbench.suites.definition import Point, Suite
from irsbench.suites.points import drawn_points, given_points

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
        for point in drawn_points({**table, **sweep}, changes, folder):
            points.setdefault((point.key, point.objective.rate_key), point)  # two sweeps may cross
    settings = {
        key: value for key, value in {"name": "custom", **table, **changes}.items() if key in SUITE_KEYS
    }
    whole_number("version", settings.get("version", 1))
    for key in ("name", "description"):
        if not isinstance(settings.get(key, ""), str):
            raise InputError(f"{key} must be text in quotes, not {settings[key]!r}")
    return Suite.of(points=points.values(), **settings)


def suite_of(
    name: str,
    groups: Sequence[tuple[Sequence[int], Channels]],
    swept: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Suite:
    """The user's own channels: a point for each batch with the numbers of its instances, and for each
    combination of the objective's `swept` parameters.
    """
    points = [
        point for indices, channels in groups for point in given_points(name, indices, channels, swept or {})
    ]
    return Suite.of(name, points, **settings)


def choose_suite(name: str | os.PathLike[str] | None, changes: Mapping[str, Any]) -> Suite:
    """The named suite as the changes alter it. With no name, sizes make a suite of their own."""
    if name is None and changes.keys() & {"M", "Nt", "K"}:
        return make_suite({"M": 32, "Nt": 4}, **changes)
    objective, stated = changes.get("objective"), {**changes, **changes.get("parameters", {})}
    kind = objective.name if isinstance(objective, Objective) else implied_objective(objective, stated)
    return load_suite(name or ("quick" if kind in (None, Gain.name) else "users-quick"), **changes)


def with_sweeps(changes: Mapping[str, Any], swept: Mapping[str, Any]) -> dict[str, Any]:
    """The changes to a suite, with lists of values for any sizes and parameters."""
    sizes = {key: values for key, values in swept.items() if key in ("M", "Nt", "K", "bits")}
    others = {key: values for key, values in swept.items() if key not in sizes}
    for key in swept.keys() & {*changes, *changes.get("parameters", {})}:
        raise InputError(f"{key} is both swept and set")
    return {**changes, **sizes} | ({"parameters": changes.get("parameters", {}) | others} if others else {})


def _check_keys(table: Mapping[str, Any], known: Sequence[str]) -> None:
    for key in table:
        if key not in known:
            raise unknown("key", key, known)
