"""The expected cost of reaching a target, as in COCO (Hansen et al., 2021).

It is the cost of all the runs, each until it reached the target or ended, over the number that reached it.
So a method that misses the target now and then pays for those runs, and still has a figure.
"""

import numpy as np
import pandas as pd

from irsbench.leaderboard.costs import QUANTITIES
from irsbench.support.errors import InputError, real_number

TARGET = 1e-3


def checked_target(target: object) -> float:
    """A gap, as a share."""
    gap = real_number("the target", target)
    if not 0 <= gap < 1:
        raise InputError(f"the target is a gap from 0 to below 1, such as 0.01 for 1%, and not {gap:g}")
    return gap


def with_targets(
    results: pd.DataFrame, lines: pd.DataFrame, cost_lines: pd.DataFrame, target: float
) -> pd.DataFrame:
    """For the seconds and the `QUANTITIES`: what each row has `spent`, and whether it `reached`."""
    # The sample is the first few instances of each point, up to the last that any method has a cost on.
    has_cost = results[list(QUANTITIES)].notna().any(axis=1)
    last_sampled = results["instance"].where(has_cost).groupby(results["point"]).transform("max")
    sampled = results["instance"] <= last_sampled
    columns = {}
    for quantity in ("seconds", *QUANTITIES):
        answers = (lines if quantity == "seconds" else cost_lines).dropna(subset=quantity)
        first = first_within(results, answers, quantity, target)
        reached = first < np.inf
        spent = first.where(reached, answers.groupby("row")[quantity].max())

        # An instance on which a method failed has no answer. It counts as a miss, if it was in the sample.
        failed = (results["status"] == "failed") & (results["repeat"] == 0) & spent.isna()
        failed &= results["method"].isin(answers["method"].unique())
        if quantity != "seconds":
            failed &= sampled
        spent = spent.mask(failed, 0.0)
        columns[f"{quantity}_spent"] = spent
        columns[f"{quantity}_reached"] = reached.astype(float).where(spent.notna())
    return results.assign(**columns)


def first_within(results: pd.DataFrame, lines: pd.DataFrame, column: str, gap: float) -> pd.Series:
    """The cost at which each row first came within a gap; infinity if it never did."""
    close = lines[lines["gap"] <= gap]
    return close.groupby("row")[column].min().reindex(results.index).fillna(np.inf)
