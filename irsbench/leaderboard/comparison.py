"""Two methods, instance by instance."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from irsbench.leaderboard.statistics import LEVELS, by_draw, counted, counted_gaps, resampled_means
from irsbench.support.errors import InputError, unknown

FLIPS = 9999


class Comparison(NamedTuple):
    """`difference` is the first method's mean gap less the second's, so it is negative if the first is
    better."""

    first: str
    second: str
    difference: float
    ci_low: float
    ci_high: float
    p_value: float
    wins: int
    """Draws of the channels on which the first is better by more than the tolerance."""
    ties: int
    losses: int

    def __str__(self) -> str:
        difference, low, high = (f"{100 * x:+.3g}%" for x in (self.difference, self.ci_low, self.ci_high))
        interval = "from one draw" if np.isnan(self.ci_low) else f"95% CI [{low}, {high}]"
        return (
            f"Mean gap of {self.first} less that of {self.second}: {difference}, {interval}, "
            f"p = {self.p_value:.2g}.\n{self.first} wins {self.wins}, ties {self.ties} and loses "
            f"{self.losses}."
        )


def compare(results: pd.DataFrame, tol: float, first: str, second: str) -> Comparison:
    """The interval is the ranking's bootstrap. The p-value is two-sided, from flipping each draw's sign at
    random."""
    if absent := {first, second} - set(results["method"]):
        raise unknown("method on this board", min(absent), list(results["method"].unique()))
    rows = counted(results)
    pair = [first, second]
    if first == second or rows.empty:
        raise InputError("a comparison needs two different methods, and an instance that counts")
    rows = rows.assign(counted=counted_gaps(rows, tol))
    sums, sizes = by_draw(rows, "counted", pair)
    differences = sums @ [1, -1]
    generator = np.random.default_rng(0)
    low, high = np.quantile(resampled_means(rows, "counted", pair) @ [1, -1], LEVELS)
    flipped = (generator.choice([-1.0, 1.0], len(sizes)) @ differences for _ in range(FLIPS))
    extreme = sum(abs(total) >= abs(differences.sum()) * (1 - 1e-12) for total in flipped)
    wins, losses = (int((sign * differences > tol * sizes).sum()) for sign in (-1, 1))
    figures = map(float, (differences.sum() / sizes.sum(), low, high, (1 + extreme) / (1 + FLIPS)))
    difference, low, high, p_value = figures
    return Comparison(first, second, difference, low, high, p_value, wins, len(sizes) - wins - losses, losses)
