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
    """The cells, in a block for each of the `titles`. The first few columns hold the `settings`."""

    cells: pd.DataFrame
    titles: Sequence[str]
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
        tabular = markup.as_latex(
            self.cells, HEADING_WIDTH, [(title, self.settings) for title in self.titles]
        )
        return f"{{\\footnotesize\\setlength{{\\tabcolsep}}{{{PADDING}pt}}%\n{tabular}}}\n"


def paper_table(
    results: pd.DataFrame,
    points: pd.DataFrame,
    measure: Measure,
    columns: Sequence[str],
    quantities: Sequence[str],
) -> PaperTable:
    """`columns` are methods and `REFERENCES`. There is a block of rows for each of the `quantities`."""
    settings = settings_of(points, measure.row_symbol)
    varying = [name for name in settings if settings[name].nunique(dropna=False) > 1] or ["M"]
    places = pd.DataFrame({name: [_setting(name, value) for value in settings[name]] for name in varying})
    places.columns = pd.Index(map(_heading, varying))
    methods = list(results["method"].unique())
    for name in columns:
        if name not in (*methods, *REFERENCES):
            raise unknown("column of the table", name, [*methods, *REFERENCES])

    blocks: list[pd.DataFrame] = []
    titles = []
    for quantity in quantities:
        numbers = {name: _numbers(results, points, measure, name, quantity) for name in columns}
        if quantity == "time":  # the time of a batch does not compare with that of single instances
            alike = tables.timed_alike(results, columns)
            numbers |= {name: numbers[name] * math.nan for name in methods if name in numbers.keys() - alike}
        table = pd.DataFrame(numbers).reindex(settings.index)
        if table.isna().all(axis=None) and blocks:
            continue
        cells = pd.DataFrame([_cells(row, measure, quantity, methods) for _, row in table.iterrows()])
        cells.columns = pd.Index([name if name in methods else _reference(results, name) for name in columns])
        blocks.append(pd.concat([places, cells], axis=1))
        titles.append(_title(results, measure, quantity))
    return PaperTable(pd.concat(blocks, ignore_index=True), titles, len(varying))


def _title(results: pd.DataFrame, measure: Measure, quantity: str) -> str:
    titles = {
        "value": measure.quantity,
        "gap": f"Mean gap to {tables.reference_in_words(results)}, %",
        "time": "Mean time per instance, ms",
        "flops": "Mean operations, kflop",
        "latency": "Mean latency, ms",
    }
    return titles.get(quantity, quantity)


def _reference(results: pd.DataFrame, name: str) -> str:
    title = tables.reference_names(results).get(REFERENCES[name], name)
    return title[0].upper() + title[1:]


def _heading(name: str) -> str:
    words, unit = short_name(name)
    return f"{words} ({unit})" if unit else words


def _setting(name: str, value: str | float) -> str:
    if name in CATEGORIES:
        return scenario_name(str(value)).removeprefix("Set-up of ").removeprefix("ideal, ")
    return "" if value != value else f"{value:g}"


def _numbers(
    results: pd.DataFrame, points: pd.DataFrame, measure: Measure, name: str, quantity: str
) -> pd.Series:
    """By point. A mean over fewer instances than the others' is left out, as in the ranking."""
    own = points[points["method"] == name].set_index("point")
    if own.empty:
        return (
            counted(tables.one_method(results))
            .groupby("point")[f"{measure.column}_{REFERENCES[name]}"]
            .mean()
        )
    return own[{"value": measure.column, "gap": "mean_gap", "time": "seconds"}.get(quantity, quantity)]


def _cells(row: pd.Series, measure: Measure, quantity: str, methods: Sequence[str]) -> list[str]:
    levels = [number for name, number in row.items() if quantity == "value" or name not in methods]
    layout = _layout(levels, measure)
    cells = []
    for name, number in row.items():
        if not math.isfinite(number):
            cells.append("--")
        elif quantity == "value" or name not in methods:
            cells.append(format(number, layout))
        elif quantity == "gap":
            cells.append(tables.percent(number, measure.tol, "0").removesuffix("%"))
        elif quantity in ("time", "latency"):
            cells.append(tables.three_digits(1000 * number))
        elif quantity == "flops":
            cells.append(tables.three_digits(number / 1000))
        else:
            cells.append(f"{number:.4g}")
    return cells


def _layout(levels: Sequence[float], measure: Measure) -> str:
    """With the fewest digits that tell a row's values apart, and at most three more than usual."""
    kind, usual = ("g", 4) if measure.column == "level" else ("f", 2)
    layouts = [f".{digits}{kind}" for digits in range(usual, usual + 4)]
    return max(layouts, key=lambda layout: len({format(level, layout) for level in levels}))
