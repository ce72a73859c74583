"""Making suites: from the published ones, a TOML file, sizes, or the user's own channels."""

import dataclasses
import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeAlias

from irsbench.files.formats.text import decode
from irsbench.files.readings.channel_files import Dataset, Group
from irsbench.problem.channels import Channels
from irsbench.problem.objectives.names import find_objective, implied_objective, is_wideband
from irsbench.scenarios import Scenario, is_pool_file
from irsbench.scenarios.pool import Pool
from irsbench.suites.definition import Point, Suite
from irsbench.suites.points import drawn_points, given_points
from irsbench.support.errors import InputError, unknown, whole_number
from irsbench.support.options import split_options

DATA = Path(__file__).parent / "data"
BY_PROBLEM = {
    "One user": ("quick", "standard", "large", "scenarios", "hard", "frontier"),
    "One user, with practical elements": ("discrete", "hardware"),
    "Several users": ("users-quick", "users-exact", "sum-rate", "city", "min-power", "max-min"),
    "MIMO and wideband": ("capacity", "wideband"),
    "Connected and STAR surfaces": ("connected", "connected-gain", "connected-sum-rate", "star"),
    "Mutual coupling": ("coupling", "coupling-users"),
    "Pilots and probes": ("pilots", "pilots-geometric", "probes", "probes-users"),
}
PUBLISHED = tuple(name for names in BY_PROBLEM.values() for name in names)
MODIFIED = " (modified)"  # ends the name of a suite whose keys were replaced
PUBLISHED_SEEDS = range(101, 125)
USUAL_SIZES = {"M": 32, "Nt": 4}
PROOF_KEYS = ("tol", "time_limit", "effort")
SUITE_KEYS = ("name", "version", "description", *PROOF_KEYS)
POINT_KEYS = (
    *("scenario", "parameters", "M", "Nt", "K", "count", "indices", "seed"),
    *("bits", "surface", "objective", "weights", "sinr_db", "min_rate", "csi"),
)

Instances: TypeAlias = (
    str
    | os.PathLike[str]
    | Channels
    | Sequence[Channels]
    | Dataset
    | Suite
    | Scenario
    | Callable[..., Any]
    | None
)
"""A published suite's name, a TOML file, a scenario, or the user's own channels."""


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
        return dataclasses.replace(suite, name=suite.name + MODIFIED, description="")
    return suite


def make_suite(
    table: Mapping[str, Any],
    folder: Path = Path(),
    usual_sizes: Mapping[str, int] = MappingProxyType({}),
    /,
    **changes: Any,
) -> Suite:
    """A suite from a table as in a TOML file. Keys at its top are the defaults of its `points`. Files are
    looked for in `folder`.
    """
    _check_keys(table, (*SUITE_KEYS, *POINT_KEYS, "points"))
    sweeps = table.get("points", [{}])
    if not isinstance(sweeps, list) or not all(isinstance(sweep, dict) for sweep in sweeps):
        raise InputError("write each sweep of sizes under a heading [[points]]")
    points: dict[tuple[object, ...], Point] = {}
    for sweep in sweeps:
        _check_keys(sweep, POINT_KEYS)
        for point in drawn_points({**table, **sweep}, changes, folder, usual_sizes):
            # Two sweeps may cross. The gain's key has only its SNR, which two swept powers can share.
            levels = str(point.objective.settings(point.K))
            points.setdefault((point.result_key, levels), point)
    settings = {
        key: value for key, value in {"name": "custom", **table, **changes}.items() if key in SUITE_KEYS
    }
    whole_number("version", settings.get("version", 1))
    for key in ("name", "description"):
        if not isinstance(settings.get(key, ""), str):
            raise InputError(f"{key} must be text in quotes, not {settings[key]!r}")
    return Suite.of(points=points.values(), **settings)


def choose_suite(
    given: Instances, changes: Mapping[str, Any], sweep: Mapping[str, Any] | None = None
) -> Suite:
    """The one way from what a user asks for to a suite, on the command line and in Python.

    `changes` replace the keys of a suite's file, and `sweep` lists values for sizes and parameters. With
    nothing given, sizes make a suite of their own, and otherwise it is the quick one for the objective.
    """
    _check_keys(changes, (*POINT_KEYS, *PROOF_KEYS, "Nr"), "argument")
    sweep = {} if sweep is None else sweep
    if not isinstance(sweep, Mapping):
        raise InputError(f'sweep must be a dict, as in {{"power_dbm": [0, 10, 20]}}, not {sweep!r}')
    if isinstance(given, Suite) and not (changes or sweep):
        return given
    if isinstance(given, Scenario) or callable(given):
        return make_suite({"scenario": given}, Path(), USUAL_SIZES, **_with_sweeps(changes, sweep))
    if given is not None and not isinstance(given, str | os.PathLike):
        return _suite_of(given if isinstance(given, Dataset) else _dataset(given), changes, sweep)
    changes = _with_sweeps(changes, sweep)
    if given is None and (changes.keys() & {"M", "Nt", "K"} or _has_a_pool(changes.get("scenario"))):
        return make_suite({}, Path(), USUAL_SIZES, **changes)
    return load_suite(given or _quick_suite(changes), **changes)


def with_receiver(changes: Mapping[str, Any]) -> dict[str, Any]:
    """`Nr` is the K of an objective whose rows are one receiver's antennas: by default, the capacity."""
    changes = dict(changes)
    if "Nr" in changes:
        kind = find_objective(changes.setdefault("objective", "capacity"))[0]
        if "K" in changes or kind.rows != "antennas":
            raise InputError("Nr counts one receiver's antennas, for the capacity; it cannot go with K users")
        changes["K"] = changes.pop("Nr")
    return changes


def _has_a_pool(scenarios: object) -> bool:
    listed = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    names = [split_options(each)[0] if isinstance(each, str) else each for each in listed]
    return any(isinstance(name, Pool | Channels) or is_pool_file(name) for name in names)


def _quick_suite(changes: Mapping[str, Any]) -> str:
    stated = {**changes, **changes.get("parameters", {})}
    kind = find_objective(changes["objective"])[0] if changes.get("objective") else implied_objective(stated)
    if is_wideband(kind):
        return "wideband"
    return "users-quick" if kind and kind.several_users else "quick"


def _dataset(given: object) -> Dataset:
    batches = [given] if isinstance(given, Channels) else given
    if not isinstance(batches, list | tuple) or not all(isinstance(batch, Channels) for batch in batches):
        raise InputError(
            f"suite must be a name, a TOML file, a scenario or Channels, not {type(given).__name__}"
        )
    return Dataset([Group(list(range(len(batch))), batch) for batch in batches], None)


def _suite_of(dataset: Dataset, changes: Mapping[str, Any], sweep: Mapping[str, Any]) -> Suite:
    """A point for each batch of the user's own channels, and for each combination of the swept parameters."""
    if others := sorted(changes.keys() - {*PROOF_KEYS, "csi"}):
        raise InputError(f"{others[0]} does not apply to given channels")
    points = [
        point for group in dataset.groups for point in given_points(dataset.name, *group, changes, sweep)
    ]
    settings = {key: changes[key] for key in PROOF_KEYS if key in changes}
    return Suite.of(dataset.name, points, samples=dataset.samples, **settings)


def _with_sweeps(changes: Mapping[str, Any], sweep: Mapping[str, Any]) -> dict[str, Any]:
    if both := sorted(sweep.keys() & {*changes, *changes.get("parameters", {})}):
        raise InputError(f"{both[0]} is both swept and set")
    sizes = {key: values for key, values in sweep.items() if key in ("M", "Nt", "K", "Nr", "bits")}
    others = {key: values for key, values in sweep.items() if key not in sizes}
    return with_receiver({**changes, **sizes}) | (
        {"parameters": changes.get("parameters", {}) | others} if others else {}
    )


def _check_keys(table: Mapping[str, Any], known: Sequence[str], kind: str = "key") -> None:
    for key in table:
        if key not in known:
            raise unknown(kind, key, known)
