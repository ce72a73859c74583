"""Finding, among a suite's points, the runs that differ in one thing alone."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from irsbench.leaderboard.report.words import scenario_name, setting
from irsbench.support.errors import unknown

CATEGORIES = ["scenario", "surface", "csi"]
MOST_SWEEPS = 3
UNSAID = (
    ("K", 1),
    ("csi.seed", 0),
    ("csi.power_dbm", 15),
    ("direct_link", 1),
)  # defaults that a title leaves out


class Sweep(NamedTuple):
    """`places` has the value of `name` for each point of the run, in order."""

    name: str
    suffix: str
    title: str
    places: pd.Series


def settings_of(points: pd.DataFrame, rows: str) -> pd.DataFrame:
    """For each point, its sizes, its categories and its stated parameters. `rows` is the name for K."""
    table = points.drop_duplicates("point").set_index("point")
    stated = pd.DataFrame([json.loads(text) for text in table["parameters"]], index=table.index)
    stated = stated.drop(columns=["M", "Nt", "K", rows, *CATEGORIES, "bits"], errors="ignore")
    bits = table["bits"].map(lambda bits: {0: "", 1: ", 1 bit"}.get(bits, f", {bits} bits"))
    scenarios = table["scenario"].str.replace(r"\(.*\)$", "", regex=True)
    sizes = table[["M", "Nt", "K"]].rename(columns={"K": rows})
    # The words among the knowledge's parameters, such as its patterns. Its numbers are among the stated ones.
    words = table["csi"].fillna("").str.findall(r"\w+=[a-z][\w-]*").str.join(", ")
    return sizes.assign(scenario=scenarios, surface=table["surface"] + bits, csi=words).join(stated)


def find_sweeps(table: pd.DataFrame, asked: str | None = None) -> Iterator[Sweep]:
    """The longest runs for each column of `settings_of`. A size that was `asked` for may have one point."""
    for name in table.columns:
        runs = _runs(table, name, [])
        if not runs and name not in (*table.columns[:3], *CATEGORIES):
            runs = _runs(table, name, ["surface"])  # a surface's label follows its parameters
        if not runs and name == asked and name in ("M", "Nt"):
            runs = _runs(table, name, [], least=1)[:1]
        yield from _as_sweeps(name, runs[:MOST_SWEEPS])


def runs_along(table: pd.DataFrame, name: str) -> list[Sweep]:
    """Every run along a column, even one of a single point; the longest first."""
    return list(_as_sweeps(name, _runs(table, name, [], least=1)))


def narrowed(table: pd.DataFrame, at: Mapping[str, Any]) -> pd.DataFrame:
    """The `settings_of` the points that have the settings `at`."""
    for name, value in at.items():
        if name not in table:
            raise unknown("setting of this board", name, list(table))
        if value not in list(table[name]):
            raise unknown(f"value of {name}", value, map(str, table[name].unique()))
        table = table[table[name] == value]
    return table


def largest_point(table: pd.DataFrame) -> int:
    """Of those that lie on runs along the most sizes, the one with the most elements, antennas and rows."""
    sizes = list(table.columns[:3])
    runs = 0
    for size in sizes:
        others = [table[name].astype(str) for name in table.columns if name != size]
        runs += (table.groupby(others)[size].transform("nunique") > 1).astype(int)
    ranked = table.assign(runs=runs).sort_values(["runs", *sizes], ascending=False, kind="stable")
    return int(ranked.index[0])


def _as_sweeps(name: str, runs: list[tuple[dict[str, Any], pd.DataFrame]]) -> Iterator[Sweep]:
    """The files of the later runs are named by the settings in which they differ from the first."""
    suffixes: list[str] = []
    for fixed, run in runs:
        places = run[name].drop_duplicates()
        if name not in CATEGORIES:
            places = places.sort_values()
        differing = {key: value for key, value in fixed.items() if str(value) != str(runs[0][0].get(key))}
        suffix = "".join(
            f"-{_in_file_name(key, value)}" for key, value in differing.items() if value == value
        )
        suffix = suffix[:60]
        if suffix in suffixes:
            suffix += f"-run{len(suffixes) + 1}"
        suffixes.append(suffix)
        yield Sweep(name, suffix, title_of(fixed), places)


def _in_file_name(key: str, value: Any) -> str:
    text = str(value) if key in CATEGORIES else f"{key}={value:g}"
    return re.sub(r"[^A-Za-z0-9=.-]+", "_", text).strip("_") or "default"


def _runs(
    table: pd.DataFrame, name: str, ignored: list[str], least: int = 2
) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """What is fixed, and the points, for each run along `name` with that many values; longest first."""
    others = [other for other in table.columns if other not in (name, *ignored)]
    groups = table.dropna(subset=name).groupby(others, sort=False, dropna=False)
    runs = [
        (dict(zip(others, values, strict=True)), run)
        for values, run in groups
        if run[name].nunique() >= least
    ]
    return sorted(runs, key=lambda pair: -pair[1][name].nunique())


def title_of(fixed: Mapping[str, Any]) -> str:
    """Some settings in words."""
    parts = [
        scenario_name(fixed.get("scenario", "")),
        re.sub(r"^ideal(, |$)", "", fixed.get("surface", "")),
        fixed.get("csi", ""),
    ]
    numbers = {key: value for key, value in fixed.items() if key not in CATEGORIES and value == value}
    parts += [setting(key, value) for key, value in numbers.items() if (key, value) not in UNSAID]
    return ", ".join(filter(None, parts))
