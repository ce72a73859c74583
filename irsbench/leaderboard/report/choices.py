"""What the reader of a board wants to see of it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irsbench.leaderboard.statistics import NMSE
from irsbench.running.participants import check_name
from irsbench.support.errors import InputError, unknown

QUANTITIES = ("value", "gap", "time", "flops", "latency")


class Choices(NamedTuple):
    """As `Leaderboard.save` takes them. None leaves a choice to the report."""

    methods: Sequence[str] | None = None
    labels: Mapping[str, str] | None = None
    x: str | None = None
    quantity: str | None = None
    columns: Sequence[str] | None = None
    target: float | None = None
    at: Mapping[str, Any] | None = None

    def check(self, results: pd.DataFrame, quantities: Sequence[str]) -> None:
        """Refuse a choice that this board cannot meet."""
        known = list(results["method"].unique())
        if isinstance(self.methods, str) or isinstance(self.columns, str):
            raise InputError('methods and columns are lists of names, as in ["bcd", "sdr"]')
        for name in (*(self.methods or ()), *(self.labels or ())):
            if name not in known:
                raise unknown("method on this board", name, known)
        shown = [check_name(self.label(name)) for name in self.methods or known]
        if len(set(shown)) < len(shown):
            raise InputError("two of the methods would have one label")
        if results[NMSE].notna().any():
            quantities = [*quantities, NMSE]
        for cost in {"flops", "latency"} & {self.x, self.quantity}:
            if results[cost].isna().all():
                raise InputError(f"this board has no {cost}; run it with --cost")
        if self.quantity not in (None, *QUANTITIES, *quantities):
            raise unknown("quantity", self.quantity, [*QUANTITIES, *quantities])

    def label(self, name: str) -> str:
        """What a method is called."""
        return (self.labels or {}).get(name, name)

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        """The chosen methods' rows of the results or of the traces, under their labels."""
        if not (self.methods or self.labels):
            return table
        rows = table[table["method"].isin(self.methods)] if self.methods else table
        return rows.assign(method=rows["method"].astype(str).map(self.label)).reset_index(drop=True)


def some_of(ranked: Sequence[str], first: Sequence[str], most: int, curves: pd.DataFrame | None) -> list[str]:
    """At most so many of the ranked methods: those that come `first`, and then the best of the others.

    With `curves`, which has a column for each method, the rest are those whose curves differ most from all
    that are chosen. Without, they are the next in rank.
    """
    kept = [name for name in first if name in ranked][:most]
    others = [name for name in ranked if name not in first]
    best = others[:1]
    while others and len(kept) < most:
        chosen = others[0]
        if curves is not None and best[0] in kept:
            distances = [min((curves[name] - curves[k]).abs().mean() for k in kept) for name in others]
            chosen = others[int(np.argmax(distances))]
        kept.append(chosen)
        others.remove(chosen)
    return [name for name in ranked if name in kept]
