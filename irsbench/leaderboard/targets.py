"""The expected cost of reaching a target, as in COCO (Hansen et al., 2021).

It is the cost of all the runs, each until it reached the target or ended, over the number that reached it.
So a method that misses the target now and then pays for those runs, and still has a figure.
"""

import numpy as np
import pandas as pd

from irsbench.leaderboard.costs import QUANTITIES
from irsbench.leaderboard.statistics import UNSOLVED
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
    columns = {}
    for quantity in ("seconds", *QUANTITIES):
        answers = (lines if quantity == "seconds" else cost_lines).dropna(subset=quantity)
        first = answers[answers["gap"] <= target].groupby("row")[quantity].min().reindex(results.index)
        spent = first.fillna(answers.groupby("row")[quantity].max())

        # An instance on which a method failed has no answer, and counts as a miss.
        sample = results.loc[answers["row"].unique(), ["method", "point", "instance"]]
        places = pd.MultiIndex.from_frame(sample[["point", "instance"]])
        if quantity != "seconds":
            measured = results.loc[cost_lines.dropna(subset="latency")["row"].unique(), ["point", "instance"]]
            places = pd.MultiIndex.from_frame(measured)
        sampled = pd.MultiIndex.from_frame(results[["point", "instance"]]).isin(places)
        missed = (results["status"] == "failed") & (sampled | (quantity == "seconds"))
        missed &= results["method"].isin(sample["method"]) & (results["repeat"] == 0)
        spent = spent.mask(missed & spent.isna(), 0.0).mask(results["status"].isin(UNSOLVED))
        columns[f"{quantity}_spent"] = spent
        columns[f"{quantity}_reached"] = first.notna().astype(float).where(spent.notna())
    return results.assign(**columns)


def first_within(results: pd.DataFrame, lines: pd.DataFrame, column: str, gap: float) -> pd.Series:
    """The cost at which each row first came within a gap; infinity if it never did."""
    close = lines[lines["gap"] <= gap]
    return close.groupby("row")[column].min().reindex(results.index).fillna(np.inf)
