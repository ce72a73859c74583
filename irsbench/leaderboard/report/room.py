"""How much of a loss against perfect knowledge can be won, where the unavoidable part has been estimated."""

from typing import Any

import pandas as pd

from irsbench.suites.unavoidable import BAYES, GENIE

UNAVOIDABLE = "Unavoidable (estimate)"
WHOSE = {
    GENIE: "a genie that sees each entry of the channels as if all the probes measured only that entry",
    BAYES: "the Bayes decision under the scenario's own law",
}


def unavoidable_by_point(description: dict[str, Any]) -> pd.Series:
    """The estimated mean loss at each point; empty where there is none."""
    return pd.Series([each["loss"] for each in description.get("unavoidable") or ()], dtype=float)


def mean_unavoidable(points: pd.DataFrame, losses: pd.Series) -> float:
    """Over the instances of a ranking at each point."""
    counts = points.groupby("point")["instances"].max()
    return float((losses[counts.index] * counts).sum() / counts.sum())


def room_in_words(summary: pd.DataFrame, points: pd.DataFrame, description: dict[str, Any]) -> list[str]:
    """A sentence for the remarks, or none."""
    losses = unavoidable_by_point(description)
    if losses.empty:
        return []
    unavoidable = mean_unavoidable(points, losses)
    method, loss = summary.iloc[0][["method", "mean_gap"]]
    kind = description["unavoidable"][0]["kind"]
    text = (
        f"No method can be expected to avoid a mean loss of about {unavoidable:.1%} here. "
        f"That is an estimate, and not a bound: it is the loss of {WHOSE[kind]}."
    )
    if loss > unavoidable:
        amount = "up to about" if kind == GENIE else "about"
        room = 100 * (loss - unavoidable)
        text += f" So of the {loss:.1%} that {method} loses, {amount} {room:.1f} points can be won."
    else:
        text += f" {method} loses no more than that, so little or nothing is left to win."
    return [text]
