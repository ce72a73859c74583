"""A board as its reader has chosen to see it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from irsbench.leaderboard.comparison import Comparison, CostRatio, compare, compare_costs
from irsbench.leaderboard.costs import QUANTITIES
from irsbench.leaderboard.measure import Measure
from irsbench.leaderboard.report import markup, tables
from irsbench.leaderboard.report.choices import Choices, some_of
from irsbench.leaderboard.report.cost_tables import CostTables
from irsbench.leaderboard.report.expected import expected_baselines
from irsbench.leaderboard.report.paper_table import paper_table
from irsbench.leaderboard.report.remarks import Remark, remarks
from irsbench.leaderboard.report.room import UNAVOIDABLE, room_in_words, unavoidable_by_point
from irsbench.leaderboard.report.sweeps import largest_point, narrowed, settings_of, title_of
from irsbench.leaderboard.statistics import summarise, summarise_points
from irsbench.leaderboard.targets import TARGET, checked_target, with_targets
from irsbench.leaderboard.traces import timelines
from irsbench.support.errors import unknown

# These limits hold unless the user chooses the methods.
MOST_CURVES = 8
MOST_COLUMNS = 4


class View:
    """What is derived from a board's results, traces and costs, for the methods that were chosen."""

    def __init__(
        self,
        results: pd.DataFrame,
        traces: pd.DataFrame,
        costs: pd.DataFrame,
        measure: Measure,
        description: dict[str, Any],
        choices: Choices,
    ) -> None:
        choices.check(results, measure.quantities)
        self.measure = measure
        self.choices = choices
        self.description = description
        self.target = description.get("target", TARGET)
        if choices.target is not None:
            self.target = checked_target(choices.target)
        self.options = {choices.label(name): text for name, text in description.get("options", {}).items()}
        self.expected = [choices.label(name) for name in expected_baselines(results)]

        chosen = choices.applied(results)
        self.lines = timelines(chosen, choices.applied(traces), measure)
        self.cost_lines = timelines(chosen, choices.applied(costs), measure)
        self.results = with_targets(chosen, self.lines, self.cost_lines, self.target)
        self.settings = narrowed(settings_of(results, measure.row_symbol), choices.at or {})
        """Those of the points to which the figures keep."""
        self.point = largest_point(self.settings)
        """The one at which curves against a cost are drawn."""

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The ranking."""
        return summarise(self.results, self.measure)

    @cached_property
    def points(self) -> pd.DataFrame:
        """The ranking at each point."""
        return summarise_points(self.results, self.measure)

    @cached_property
    def costs(self) -> CostTables:
        """The tables of the operations and the latency."""
        return CostTables(
            self.results, self.cost_lines, self.measure, self.settings, self.point, self.target, self.options
        )

    @property
    def own(self) -> list[str]:
        """The user's methods, by rank."""
        return [name for name in self.answering() if name not in self.options]

    def methods(self, most: int, spread: bool) -> list[str]:
        """Those that were chosen, or else as many as there is room for. A figure has all the expected."""
        if self.choices.methods:
            return list(map(self.choices.label, self.choices.methods))
        first = [*self.own[:most], *self.expected]
        if spread:
            return some_of(self.answering(), first, max(most, len(first)), self._curves())
        return some_of(self.answering(), first, most, None)

    def answering(self) -> list[str]:
        """The ranked methods, without those that failed on every instance."""
        summary = self.summary
        failed = (summary["failures"] == summary["instances"]) & (summary["instances"] > 0)
        return list(summary.loc[~failed, "method"])

    def compare(self, first: str, second: str, quantity: str) -> Comparison | CostRatio:
        """As `Leaderboard.compare`."""
        rows = self.results[self.results["point"].isin(self.settings.index)]
        if quantity == "gap":
            return compare(rows, self.measure.tol, first, second)
        if quantity not in QUANTITIES:
            raise unknown("quantity to compare", quantity, ["gap", *QUANTITIES])
        shared = self.settings.loc[:, self.settings.nunique(dropna=False) == 1]
        where = title_of(shared.iloc[0].to_dict())
        if len(self.settings) > 1:
            where = ", ".join(filter(None, [where, f"over {len(self.settings)} points"]))
        ratio = compare_costs(rows, first, second, quantity, self.target)
        return ratio._replace(reference=tables.reference_in_words(rows), where=where)

    def ranking(self, brief: bool = False) -> pd.DataFrame:
        """As a reader sees it."""
        return tables.ranking(self.summary, self.results, self.measure, self.target, brief)

    def by_point(self) -> pd.DataFrame:
        """The mean gaps at each point, as a reader sees them."""
        table = tables.by_point(self.points, self.results, self.answering(), self.measure)
        unavoidable = unavoidable_by_point(self.description)
        if not unavoidable.empty:
            cells = [f"{unavoidable[point]:.1%}" for point in sorted(set(self.points["point"]))]
            table.insert(1, UNAVOIDABLE, cells, allow_duplicates=True)
        return table

    def remarks(self) -> list[Remark]:
        """The facts, and then the warnings."""
        uncounted = {
            self.choices.label(name): why for name, why in self.description.get("uncounted", {}).items()
        }
        room = room_in_words(self.summary, self.points, self.description)
        found = [
            *remarks(self.results, self.description),
            *(Remark(text, False) for text in room),
            *self.costs.remarks(self.own, self.expected, uncounted),
        ]
        return sorted(found, key=lambda remark: remark.warns)

    def as_text(self) -> str:
        """For a terminal."""
        parts = [markup.as_text(self.ranking(brief=True))]
        if self.costs.exist:
            parts += [
                "",
                f"Cost of one instance ({self.costs.title}):",
                markup.as_text(self.costs.at_point()),
                "",
            ]
        parts += [remark.text for remark in self.remarks()]
        parts += [f"\n{name}: {text}" for name, text in self.description.get("tracebacks", {}).items()]
        return "\n".join(parts)

    def latex(self) -> str:
        """The table for a paper. By default it has as many methods as fit into a column."""
        quantity = self.choices.quantity
        quantities = [quantity] if quantity else ["gap", self._usual_cost()]
        chosen = list(map(self.choices.label, self.choices.columns or ()))
        if not quantity and set(chosen) - set(self.results["method"]):  # a reference has only a value
            quantities = ["value"]
        for most in range(MOST_COLUMNS, 0, -1):
            usual = self.methods(most, spread=False)
            if not self.choices.methods:
                usual.sort(key=lambda name: name not in self.own)
            if quantity == "value":
                usual.append("optimum")
            table = paper_table(self.results, self.points, self.measure, chosen or usual, quantities)
            if table.fits_a_column():
                break
        return table.latex()

    def _usual_cost(self) -> str:
        return next((cost for cost in QUANTITIES if self.results[cost].notna().any()), "time")

    def _curves(self) -> pd.DataFrame:
        """Each method's mean gap at each point, on the logarithmic scale of the figures."""
        gaps = self.points.pivot(index="point", columns="method", values="mean_gap")
        return np.log10(gaps.clip(lower=self.measure.tol))
