"""The table for a paper: narrow enough for one column, with a row for each point."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from irsbench.leaderboard.measure import Measure
from irsbench.leaderboard.report import markup, tables
from irsbench.leaderboard.report.sweeps import CATEGORIES, settings_of
from irsbench.leaderboard.report.words import scenario_name, short_name
from irsbench.leaderboard.statistics import counted
from irsbench.support.errors import unknown

REFERENCES = {"optimum": "optimum", "bound": "bound", "ideal": "continuous", "no-irs": "no_irs"}
"""As the user names these columns, and their suffixes in the results."""
HEADING_WIDTH = 10  # characters
# In pt, for an IEEE column in \footnotesize.
COLUMN_WIDTH = 252
CHARACTER = 3.9
PADDING = 3


class PaperTable(NamedTuple):
    """The cells. `title` stands over all the columns but the first few, which hold the `settings`."""

    cells: pd.DataFrame
    title: str
    settings: int

    def fits_a_column(self) -> bool:
        """By an estimate of its width."""
        columns = (
            [*textwrap.wrap(str(heading), HEADING_WIDTH, break_long_words=False), *cells]
            for heading, cells in self.cells.items()
        )
        return sum(CHARACTER * max(map(len, lines)) + 2 * PADDING for lines in columns) <= COLUMN_WIDTH

    def latex(self) -> str:
        """A `tabular`, in a group that sets its size."""
        tabular = markup.as_latex(self.cells, HEADING_WIDTH, (self.title, self.settings))
        return f"{{\\footnotesize\\setlength{{\\tabcolsep}}{{{PADDING}pt}}%\n{tabular}}}\n"


def paper_table(
    results: pd.DataFrame, points: pd.DataFrame, measure: Measure, columns: Sequence[str], quantity: str
) -> PaperTable:
    """`columns` are methods and `REFERENCES`; `quantity` is what a method's cells hold."""
    settings = settings_of(points, measure.row_symbol)
    varying = [name for name in settings if settings[name].nunique(dropna=False) > 1] or ["M"]
    cells = [
        (_heading(name), settings[name].map(lambda value, name=name: _setting(name, value)))
        for name in varying
    ]
    methods = list(results["method"].unique())
    references = tables.reference_names(results)
    for name in columns:
        if name in methods:
            own = points[points["method"] == name].set_index("point")
            cells.append((name, _method_cells(own, measure, quantity)))
        elif name in REFERENCES:
            levels = counted(tables.one_method(results)).groupby("point")[
                f"{measure.column}_{REFERENCES[name]}"
            ]
            title = references.get(REFERENCES[name], name)
            cells.append(
                (title[0].upper() + title[1:], levels.mean().map(lambda level: _level(level, measure)))
            )
        else:
            raise unknown("column of the table", name, [*methods, *REFERENCES])
    table = pd.concat([column.reindex(settings.index, fill_value="") for _, column in cells], axis=1)
    table.columns = pd.Index([heading for heading, _ in cells])
    gap = "gap to the optimum" if tables.all_proved(results) else "gap to the best known value"
    headings = {name: name for name in measure.quantities} | {
        "gap": f"Mean {gap}, %",
        "time": "Mean time per instance, ms",
    }
    what = headings.get(quantity, measure.quantity)
    return PaperTable(table, what, len(varying))


def _heading(name: str) -> str:
    words, unit = short_name(name)
    return f"{words} ({unit})" if unit else words


def _setting(name: str, value: str | float) -> str:
    if name in CATEGORIES:
        return scenario_name(str(value)).removeprefix("Set-up of ").removeprefix("ideal, ")
    return "" if value != value else f"{value:g}"


def _method_cells(rows: pd.DataFrame, measure: Measure, quantity: str) -> pd.Series:
    """A mean over fewer instances than the others' is left out, as in the ranking."""
    if quantity == "gap":
        return rows["mean_gap"].map(lambda gap: tables.percent(gap, measure.tol, "0").removesuffix("%"))
    if quantity == "time":
        return rows["seconds"].map(tables.milliseconds)
    if quantity in measure.quantities:
        return rows[quantity].map(lambda mean: f"{mean:.4g}" if math.isfinite(mean) else "--")
    return rows[measure.column].map(lambda level: _level(level, measure))


def _level(level: float, measure: Measure) -> str:
    if not math.isfinite(level):
        return "--"
    return format(level, ".4g" if measure.column == "level" else ".2f")
