"""From rows to a ranking."""

from typing import Any

import numpy as np
import pandas as pd

from irsbench.files.storage import NumpyArray
from irsbench.leaderboard.measure import Measure
from irsbench.running.trial import MISSED

RESAMPLES = 1000
LEVELS = (0.025, 0.975)
POINT_KEYS = ["point", "scenario", "M", "Nt", "bits"]
LATER_KEYS = ["K", "surface", "parameters"]
ADDED = ["limit_share", "csi"]  # by format 3
OF_COSTS = (  # by format 5
    *("flops", "flops_to_target", "latency", "latency_to_target"),
    *("reached_share", "timed_share", "missed_share"),
)
SHOWN_EXTRAS = "shown extras"  # the `csi` of a point whose methods see the true links, but other extras
NMSE = "estimate_nmse_db"
STATISTICS = (  # the columns of a summary, beside those that are means of a column of the results
    *("rank", "mean_gap", "ci_low", "ci_high", "p95_gap", "worst_gap", "tied_with", "failures", "instances"),
    *("mean_gap_upper", "p95_gap_upper", "worst_gap_upper", "loss_db", "loss_rate", "seconds_to_target"),
    *("optimal_share", "best_known_share", "limit_share"),
    *OF_COSTS,
)
UNSOLVED = ("infeasible", "none found")  # the status where that is proved, and where it is not


def counted(results: pd.DataFrame) -> pd.DataFrame:
    """The rows that statistics count: all but those of instances with no feasible point known."""
    return results[~results["status"].isin(UNSOLVED)]


def is_own_counterpart(results: pd.DataFrame) -> pd.Series:
    """The rows whose surface is the very one that it would be compared with."""
    return results["counterpart"] == ""


def counted_gaps(results: pd.DataFrame, tol: float, column: str = "gap") -> pd.Series:
    """The gaps as statistics count them: 1 for a failure, and 0 within the tolerance."""
    gaps = results[column].where(~results["certified"], results["gap"])
    return gaps.mask(gaps.abs() <= tol, 0.0).fillna(1.0)


def summarise(results: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """One row per method, the best first. docs/leaderboard.md defines the columns."""
    tol = measure.tol
    names = results["method"].unique()
    rows = counted(results)
    rows = rows.assign(counted=counted_gaps(rows, tol), widest=counted_gaps(rows, tol, "gap_upper"))
    with np.errstate(divide="ignore"):
        rows["loss_db"] = -10 * np.log10(1 - rows["counted"]) + 0.0 if measure.in_decibels else np.nan
    rows["loss_rate"] = (rows["rate_optimum"] - rows["rate"]) * (rows["counted"] != 0) + 0.0
    rows["optimal"] = rows["widest"] == 0
    rows["best"] = rows["counted"] <= 0
    rows["failed"] = rows["status"] != "ok"
    rows["missed"] = rows["reason"] == MISSED
    rows["limit"] = (rows["stopped"] == "limit").astype(float).where(rows["stopped"] != "")
    rows[NMSE] = 10 ** (rows[NMSE] / 10)  # papers average the NMSE itself, and not its decibels
    if rows["repeat"].any():
        rows = _over_repeats(rows)
    methods = rows.groupby("method", sort=False)
    columns = {
        "mean_gap": methods["counted"].mean(),
        "p95_gap": methods["counted"].quantile(0.95),
        "worst_gap": methods["counted"].max(),
        "mean_gap_upper": methods["widest"].mean(),
        "p95_gap_upper": methods["widest"].quantile(0.95),
        "worst_gap_upper": methods["widest"].max(),
        "optimal_share": methods["optimal"].mean(),
        "loss_db": methods["loss_db"].mean(),
        "loss_rate": methods["loss_rate"].mean(),
        "rate": methods["rate"].mean(),
        "failures": methods["failed"].sum().reindex(names, fill_value=0),
        "instances": methods.size().reindex(names, fill_value=0),
        "seconds": methods["seconds"].mean(),
    }
    later = {"best_known_share": methods["best"].mean(), measure.column: methods[measure.column].mean()}
    if "seconds_spent" in rows:
        later["seconds_to_target"] = _expected(methods, "seconds")
    later["limit_share"] = methods["limit"].mean()
    later |= {name: methods[name].mean() for name in measure.quantities}
    if rows[NMSE].notna().any():
        with np.errstate(divide="ignore"):
            later[NMSE] = 10 * np.log10(methods[NMSE].mean())
    if rows["probes"].any():
        later["probes"] = methods["probes"].mean()
    if "seconds_spent" in rows:
        later |= _costs(methods)
    if rows["missed"].any():
        later["missed_share"] = methods["missed"].mean()
    table = pd.DataFrame(columns | later, index=pd.Index(names, name="method"))
    table = table.sort_values(["mean_gap", "failures"], kind="stable")
    # These would be means over fewer instances than the others' are.
    partial = {"loss_db", "loss_rate", "rate", "seconds", measure.column, *measure.quantities}
    partial |= {NMSE} & later.keys()
    table.loc[table["failures"] > 0, list(partial)] = np.nan
    means = resampled_means(rows, "counted", list(table.index))
    low, high = np.quantile(means, LEVELS, axis=0)
    least, most = np.quantile(means[:, :, None] - means[:, None], LEVELS, axis=0)
    tied = (least <= 0) & (most >= 0) & ~np.eye(len(table), dtype=bool)
    table.insert(1, "ci_low", low)
    table.insert(2, "ci_high", high)
    table.insert(
        len(columns) + 2, "tied_with", [tuple(int(k) + 1 for k in np.flatnonzero(row)) for row in tied]
    )
    table = table.reset_index()
    table.insert(0, "rank", range(1, len(table) + 1))
    return table


def _expected(methods: Any, cost: str) -> pd.Series:
    """As `targets` defines it: infinity if no run reached the target, and NaN if none has that cost."""
    spent = methods[f"{cost}_spent"].sum(min_count=1)
    reached = methods[f"{cost}_reached"].sum()
    return (spent / reached).mask(spent.notna() & (reached == 0), np.inf)


def _costs(methods: Any) -> dict[str, pd.Series]:
    """The share that reached the target is that of the sample which has costs, if there is one."""
    columns = {}
    for cost in ("flops", "latency"):
        # A failed instance has no cost, so the mean would be over fewer instances than the others' are.
        has_failures = methods[cost].count() < methods[f"{cost}_spent"].count()
        columns[cost] = methods[cost].mean().mask(has_failures)
        columns[f"{cost}_to_target"] = _expected(methods, cost)
    partly_counted = methods["flops"].count() < methods["latency"].count()
    for name in ("flops", "flops_to_target"):
        columns[name] = columns[name].mask(partly_counted)

    measured = methods["latency_reached"].mean()
    stated = methods["flops_reached"].mean()
    timed = methods["seconds_reached"].mean()
    return columns | {"reached_share": measured.fillna(stated).fillna(timed), "timed_share": timed}


def _over_repeats(rows: pd.DataFrame) -> pd.DataFrame:
    """A method's means on each instance, which has failed if any repeat has."""
    groups = rows.groupby(["method", "draws", "point", "instance"], sort=False)
    return groups.mean(numeric_only=True).assign(failed=groups["failed"].any()).reset_index()


def summarise_points(results: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """`summarise` for each point by itself."""
    keys = [*POINT_KEYS, *LATER_KEYS, "csi"]
    tables = [
        summarise(rows, measure).assign(**dict(zip(keys, key, strict=True)))
        for key, rows in results.groupby(keys)
    ]
    table = pd.concat(tables, ignore_index=True)
    last = [*ADDED, *(name for name in table.columns if name in OF_COSTS)]
    middle = [name for name in table.columns if name not in (*POINT_KEYS, *last)]
    return table[[*POINT_KEYS, *middle, *last]]


def by_draw(rows: pd.DataFrame, column: str, methods: list[str]) -> tuple[NumpyArray, NumpyArray]:
    """For each independent draw of channels, the (draws, methods) sums of a column, and how many
    rows each has.
    """
    keys = ["draws", "instance", "method", "point"]
    chosen = rows[rows["method"].isin(methods)]
    means = chosen.groupby(keys, sort=False, as_index=False)[column].mean()  # over the repeats
    # The table is filled by hand, since `unstack(sort=False)` mixes up its labels in pandas 2.
    draw = means.groupby(["draws", "instance"], sort=False).ngroup().to_numpy()
    method = pd.Index(methods).get_indexer(means["method"])
    sums = np.zeros((draw.max() + 1, len(methods)))
    np.add.at(sums, (draw, method), means[column].to_numpy())
    return sums, np.bincount(draw[method == 0])


def resampled_means(rows: pd.DataFrame, column: str, methods: list[str]) -> NumpyArray:
    """(RESAMPLES, methods). Shared resamples keep differences paired, and channels that recur move together.

    Most of a mean gap comes from a few instances, so the bootstrap fits better than Student's interval.
    """
    if rows.empty:
        return np.full((1, len(methods)), np.nan)
    sums, sizes = by_draw(rows, column, methods)
    generator = np.random.default_rng(0)
    if len(sizes) == 1:  # one draw says nothing about the spread
        return np.full((1, len(methods)), np.nan)
    columns = np.ascontiguousarray(sums.T)
    picks = (generator.integers(len(sizes), size=len(sizes)) for _ in range(RESAMPLES))
    return np.stack([columns.take(pick, axis=1).sum(1) / sizes.take(pick).sum() for pick in picks])
