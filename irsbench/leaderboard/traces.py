"""Quality against time: the answers that methods yielded on the way to their last."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from irsbench.files.storage import NumpyArray, load_arrays, save_arrays
from irsbench.leaderboard.measure import Measure
from irsbench.leaderboard.statistics import counted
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
            steps = dict(zip(list(COLUMNS)[3:], own.traces[place, step, :4].T, strict=True))
            if len(place):
                tables.append(pd.DataFrame(keys | steps).astype(types))
    table = pd.concat(tables, ignore_index=True)
    return table.assign(method=table["method"].cat.remove_unused_categories())


def save_table(path: Path, table: pd.DataFrame) -> None:
    """Methods are stored by number, beside their names."""
    codes, names = pd.factorize(table["method"])
    columns = {name: table[name].to_numpy() for name in table} | {"method": codes}
    save_arrays(path, columns | {"names": np.array(list(names), dtype=str)})


def load_table(path: Path, types: dict[str, str]) -> pd.DataFrame:
    """What `save_table` wrote."""
    try:
        arrays = load_arrays(path) or {}
        arrays.setdefault("probes", np.zeros_like(arrays["point"]))  # which traces lack before format 4
        methods = pd.Categorical.from_codes(arrays["method"], arrays["names"])
        return pd.DataFrame({name: arrays[name] for name in types} | {"method": methods}).astype(types)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not as irsbench wrote it: {error!r}") from None


def save_traces(folder: Path, traces: pd.DataFrame) -> None:
    """Into a board's folder."""
    save_table(folder / TRACES, traces[list(COLUMNS)])


def load_traces(folder: Path) -> pd.DataFrame:
    """A folder without the file has none."""
    return load_table(folder / TRACES, COLUMNS) if (folder / TRACES).exists() else no_traces()


def timelines(results: pd.DataFrame, traces: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Every answer among the traces or the costs, with its `row` in the results, its `gap` and its `level`.

    A method that only returns has one answer, whose iteration is 0.
    """
    methods = {"method": pd.CategoricalDtype(results["method"].unique())}
    rows = counted(results.assign(row=results.index)).query("repeat == 0").astype(methods)
    table = traces.astype(methods).merge(rows[[*KEYS, "row", "optimum"]], on=KEYS).drop(columns=KEYS[1:])
    if "seconds" in table:
        returned = rows[~rows["row"].isin(table["row"]) & rows["seconds"].notna()].assign(iteration=0)
        table = pd.concat([table, returned[table.columns]], ignore_index=True)
    table["level"] = _levels(table["value"], results.loc[table["row"]], measure)
    gaps = measure.gap(table.pop("value"), table.pop("optimum"))
    return table.assign(gap=np.where(gaps <= measure.tol, 0, np.nan_to_num(gaps, nan=1.0)))


def _levels(values: pd.Series, rows: pd.DataFrame, measure: Measure) -> NumpyArray:
    """Values as tables show them, such as the rate of a gain. Each one's row of the results gives the SNR."""
    ratio = values.to_numpy() / rows["optimum"].where(rows["optimum"] > 0).to_numpy()
    reference = rows[f"{measure.column}_optimum"].to_numpy()
    if not measure.in_decibels:
        return np.asarray(values, dtype=float)
    with np.errstate(divide="ignore"):
        if measure.maximised:  # a gain, which is shown as a rate
            return np.asarray(np.log2(1 + np.expm1(np.log(2) * reference) * ratio))
        return np.asarray(reference + 10 * np.log10(ratio))
