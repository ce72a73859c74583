"""From rows to a ranking."""

import numpy as np
import pandas as pd

from irsbench.files.storage import NumpyArray

RESAMPLES = 1000
LEVELS = (0.025, 0.975)


def counted_gaps(results: pd.DataFrame, tol: float, column: str = "gap") -> pd.Series:
    """The gaps as statistics count them: 1 for a failure, and 0 for a certified gap within the tolerance."""
    gaps = results[column].where(~results["certified"], results["gap"])
    return gaps.mask(results["certified"] & (gaps <= tol), 0.0).fillna(1.0)


def summarise(results: pd.DataFrame, tol: float) -> pd.DataFrame:
    """One row per method, the best first. docs/leaderboard.md defines the columns."""
    rows = results.assign(counted=counted_gaps(results, tol), widest=counted_gaps(results, tol, "gap_upper"))
    with np.errstate(divide="ignore"):
        rows["loss_db"] = (-10 * np.log10(1 - rows["counted"]) + 0.0).where(rows["status"] == "ok")
    rows["loss_rate"] = (rows["rate_optimum"] - rows["rate"]).clip(lower=0) * (rows["counted"] > 0)
    rows["optimal"], rows["failed"] = rows["widest"] == 0, rows["status"] != "ok"
    methods = rows.groupby("method", sort=False)
    table = pd.DataFrame(
        {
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
            "failures": methods["failed"].sum(),
            "instances": methods.size(),
            "seconds": methods["seconds"].mean(),
        }
    ).sort_values(["mean_gap", "failures"], kind="stable")
    table.loc[table["failures"] > 0, ["loss_db", "loss_rate", "rate", "seconds"]] = (
        np.nan
    )  # of fewer instances
    means = _resampled_means(np.stack([methods.get_group(name)["counted"] for name in table.index], axis=1))
    low, high = np.quantile(means, LEVELS, axis=0)
    least, most = np.quantile(means[:, :, None] - means[:, None], LEVELS, axis=0)
    tied = (least <= 0) & (most >= 0) & ~np.eye(len(table), dtype=bool)
    table.insert(1, "ci_low", low)
    table.insert(2, "ci_high", high)
    table = table.reset_index()
    table.insert(0, "rank", range(1, len(table) + 1))
    return table.assign(tied_with=[tuple(int(k) + 1 for k in np.flatnonzero(row)) for row in tied])


def summarise_points(results: pd.DataFrame, tol: float) -> pd.DataFrame:
    """`summarise` for each point by itself."""
    keys = ["point", "scenario", "M", "Nt", "bits"]
    tables = [
        summarise(rows, tol).assign(**dict(zip(keys, key, strict=True)))
        for key, rows in results.groupby(keys)
    ]
    table = pd.concat(tables, ignore_index=True)
    return table[keys + [name for name in table.columns if name not in keys]]


def _resampled_means(gaps: NumpyArray) -> NumpyArray:
    """(RESAMPLES, methods) from (instances, methods). Shared resamples keep differences paired.

    A few bad instances carry the mean, which makes the bootstrap a better fit than Student's interval.
    """
    count, generator = len(gaps), np.random.default_rng(0)
    columns = np.ascontiguousarray(gaps.T)
    picks = (generator.integers(count, size=count) for _ in range(RESAMPLES))
    return np.stack([columns.take(pick, axis=1).mean(1) for pick in picks])
