"""Quality against time: the answers that methods yielded on the way to their last."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from irsbench.files.storage import load_arrays, save_arrays
from irsbench.leaderboard.measure import Measure
from irsbench.leaderboard.statistics import UNSOLVED, counted
from irsbench.running.trial import Scores
from irsbench.suites.definition import Suite
from irsbench.support.errors import InputError

TRACES = "traces.npz"
KEYS = ["method", "point", "instance"]
COLUMNS = {  # narrow, since there are about a hundred rows for each instance
    "method": "category",
    "point": "int32",
    "instance": "int64",
    "iteration": "int32",
    "seconds": "float64",
    "value": "float64",
    "probes": "int32",
}
TARGET = 1e-3


def no_traces() -> pd.DataFrame:
    """The table with no rows."""
    return pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)


def collect_traces(suite: Suite, scores: Mapping[str, list[Scores]]) -> pd.DataFrame:
    """A row for each answer that was kept, in order within its instance. Only the first repeat has any."""
    types = COLUMNS | {"method": pd.CategoricalDtype(list(scores))}
    tables = [no_traces().astype(types)]
    for name, per_point in scores.items():
        for number, (point, own) in enumerate(zip(suite.points, per_point[: len(suite.points)], strict=True)):
            place, step = np.nonzero(~np.isnan(own.traces[:, :, 0]))
            keys = {"method": name, "point": number, "instance": np.asarray(point.indices)[place]}
            steps = dict(zip(list(COLUMNS)[3:], own.traces[place, step].T, strict=True))
            tables += [pd.DataFrame(keys | steps).astype(types)] if len(place) else []
    table = pd.concat(tables, ignore_index=True)
    return table.assign(method=table["method"].cat.remove_unused_categories())


def save_traces(folder: Path, traces: pd.DataFrame) -> None:
    """Methods are stored by number, beside their names."""
    codes, names = pd.factorize(traces["method"])
    columns = {name: traces[name].to_numpy() for name in COLUMNS} | {"method": codes}
    save_arrays(folder / TRACES, columns | {"names": np.array(list(names), dtype=str)})


def load_traces(folder: Path) -> pd.DataFrame:
    """What `save_traces` wrote. A folder without the file has none."""
    if not (folder / TRACES).exists():
        return no_traces()
    try:
        arrays = load_arrays(folder / TRACES) or {}
        arrays.setdefault("probes", np.zeros_like(arrays["point"]))  # before format 4
        methods = pd.Categorical.from_codes(arrays["method"], arrays["names"])
        return pd.DataFrame({name: arrays[name] for name in COLUMNS} | {"method": methods}).astype(COLUMNS)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder / TRACES} is not as irsbench wrote it: {error!r}") from None


def timelines(results: pd.DataFrame, traces: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Every timed answer, with its `row` in the results and its `gap` as statistics count it.

    A method that only returns has one answer, whose iteration is 0.
    """
    methods = {"method": pd.CategoricalDtype(results["method"].unique())}
    rows = counted(results.assign(row=results.index)).query("repeat == 0").astype(methods)
    table = traces.astype(methods).merge(rows[[*KEYS, "row", "optimum"]], on=KEYS).drop(columns=KEYS[1:])
    returned = rows[~rows["row"].isin(table["row"]) & rows["seconds"].notna()].assign(iteration=0)
    table = pd.concat([table, returned[table.columns]], ignore_index=True)
    gaps = measure.gap(table.pop("value"), table.pop("optimum"))
    return table.assign(gap=np.where(gaps <= measure.tol, 0, np.nan_to_num(gaps, nan=1.0)))


def seconds_to(results: pd.DataFrame, lines: pd.DataFrame, gap: float) -> pd.Series:
    """When each row first came within a gap: infinity if never, and NaN for a method with no times."""
    first = (
        lines[lines["gap"] <= gap]
        .dropna(subset="seconds")
        .groupby("row")["seconds"]
        .min()
        .reindex(results.index, fill_value=np.inf)
    )
    timed = results["method"].isin(lines.dropna(subset="seconds")["method"].unique())
    return first.where(timed & ~results["status"].isin(UNSOLVED) & (results["repeat"] == 0))


def with_seconds_to_target(results: pd.DataFrame, lines: pd.DataFrame) -> pd.DataFrame:
    """The results, with the time at which each row first came within 0.1%."""
    return results.assign(seconds_to_target=seconds_to(results, lines, TARGET))
