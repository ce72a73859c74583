"""A board as its reader has chosen to see it."""

from typing import Any

import numpy as np
import pandas as pd

from irsbench.leaderboard.measure import Measure
from irsbench.leaderboard.report.choices import Choices, some_of
from irsbench.leaderboard.report.gap_axes import Canvas
from irsbench.leaderboard.report.paper_table import paper_table
from irsbench.leaderboard.report.plots import Plots
from irsbench.leaderboard.statistics import summarise, summarise_points
from irsbench.leaderboard.traces import timelines, with_seconds_to_target

# These limits hold unless the user chooses the methods.
MOST_CURVES = 8
MOST_COLUMNS = 4


class View:
    """What is derived from a board's results and traces, for the methods that were chosen."""

    def __init__(
        self,
        results: pd.DataFrame,
        traces: pd.DataFrame,
        measure: Measure,
        description: dict[str, Any],
        choices: Choices,
    ) -> None:
        choices.check(results, measure.quantities)
        self.results = choices.applied(results)
        self.measure = measure
        self.choices = choices
        self.lines = timelines(self.results, choices.applied(traces), measure)
        timed = with_seconds_to_target(self.results, self.lines)
        self.summary = summarise(timed, measure)
        self.points = summarise_points(timed, measure)
        self.options = {choices.label(name): text for name, text in description.get("options", {}).items()}

    def methods(self, most: int, spread: bool) -> list[str]:
        """Those that were chosen, or else as many as there is room for."""
        if self.choices.methods:
            return list(map(self.choices.label, self.choices.methods))
        ranked = self.answering()
        own = [name for name in ranked if name not in self.options]
        return some_of(ranked, own, most, self._curves() if spread else None)

    def answering(self) -> list[str]:
        """The ranked methods, without those that failed on every instance."""
        summary = self.summary
        failed = (summary["failures"] == summary["instances"]) & (summary["instances"] > 0)
        return list(summary.loc[~failed, "method"])

    def _curves(self) -> pd.DataFrame:
        """Each method's mean gap at each point, on the logarithmic scale of the figures."""
        gaps = self.points.pivot(index="point", columns="method", values="mean_gap")
        return np.log10(gaps.clip(lower=self.measure.tol))

    def plots(self, canvas: Canvas) -> Plots:
        """Its figures, ready to be drawn."""
        methods = self.methods(MOST_CURVES, spread=True)
        return Plots(canvas, self.results, self.summary, self.points, self.measure, methods)

    def latex(self) -> str:
        """The table for a paper. By default it has as many methods as fit into a column."""
        quantity = self.choices.quantity or "value"
        chosen = list(map(self.choices.label, self.choices.columns or ()))
        for most in range(MOST_COLUMNS, 0, -1):
            usual = [*self.methods(most, spread=False), *(["optimum"] if quantity == "value" else [])]
            table = paper_table(self.results, self.points, self.measure, chosen or usual, quantity)
            if table.fits_a_column():
                break
        return table.latex()
