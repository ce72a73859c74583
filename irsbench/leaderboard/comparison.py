"""Two methods, instance by instance."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from irsbench.leaderboard.statistics import LEVELS, by_draw, counted, counted_gaps, resampled_means
from irsbench.support.errors import InputError, unknown

FLIPS = 9999
ENOUGH = 20  # instances, below which a bootstrap interval is too narrow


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
    rows = _rows_of(results, first, second)
    pair = [first, second]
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


class CostRatio(NamedTuple):
    """The first method's expected cost of reaching the target, over the second's."""

    first: str
    second: str
    quantity: str
    target: float
    ratio: float
    ci_low: float
    ci_high: float
    first_share: float
    """The share of the instances on which it reached the target."""
    second_share: float
    instances: int
    reference: str = "the optimum"
    where: str = ""

    def __str__(self) -> str:
        goal = f"within {100 * self.target:g}% of {self.reference}"
        where = f" ({self.where})" if self.where else ""
        shares = f"{self.first_share:.0%} and {self.second_share:.0%} of {self.instances} instances"
        if not (self.first_share and self.second_share):
            return f"{self.first} and {self.second} came {goal} on {shares}{where}, so they have no ratio."
        what = "as many real operations as" if self.quantity == "flops" else "the latency of"
        interval = "one draw" if np.isnan(self.ci_low) else f"95% CI {self.ci_low:.3g} to {self.ci_high:.3g}"
        sentence = (
            f"To come {goal}{where}, {self.first} needs {self.ratio:.3g} times {what} {self.second} "
            f"in expectation ({interval}); they got there on {shares}."
        )
        if self.instances < ENOUGH:
            sentence += f" For a paper, measure {ENOUGH} or more."
        return sentence


def compare_costs(results: pd.DataFrame, first: str, second: str, quantity: str, target: float) -> CostRatio:
    """For results `with_targets`, on the instances that both have. The interval is a bootstrap."""
    pair = [first, second]
    rows = _rows_of(results, first, second).dropna(subset=f"{quantity}_spent")
    if lacking := [name for name in pair if name not in set(rows["method"])]:
        what = "count of operations" if quantity == "flops" else "latency"
        raise InputError(f"{lacking[0]} has no {what} here; it comes with --cost, or the report says why not")
    rows = rows[rows["method"].isin(pair)]
    rows = rows[rows.groupby(["point", "instance"])["method"].transform("nunique") == 2]
    if rows.empty:
        raise InputError(f"{first} and {second} have their costs on different instances")

    parts = f"{quantity}_spent", f"{quantity}_reached"
    spent, reached = (rows.groupby("method")[part].mean()[pair].to_numpy() for part in parts)
    # Both calls draw the same resamples.
    spent_again, reached_again = (resampled_means(rows, part, pair) for part in parts)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = spent[0] * reached[1] / (spent[1] * reached[0])
        ratios = spent_again[:, 0] * reached_again[:, 1] / (spent_again[:, 1] * reached_again[:, 0])
    low = high = np.nan
    if len(ratios) > 1:
        # A resample in which neither reached the target says nothing, and so widens both ends.
        low = np.quantile(np.where(np.isnan(ratios), 0, ratios), LEVELS[0], method="lower")
        high = np.quantile(np.where(np.isnan(ratios), np.inf, ratios), LEVELS[1], method="higher")
    figures = (float(ratio), float(low), float(high), float(reached[0]), float(reached[1]))
    return CostRatio(first, second, quantity, target, *figures, len(rows) // 2)


def _rows_of(results: pd.DataFrame, first: str, second: str) -> pd.DataFrame:
    if absent := {first, second} - set(results["method"]):
        raise unknown("method on this board", min(absent), list(results["method"].unique()))
    rows = counted(results)
    if first == second or rows.empty:
        raise InputError("a comparison needs two different methods, and an instance that counts")
    return rows
