"""The figures at one point: the progress against a cost, and the distribution. They never pool sizes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from irsbench.files.storage import NumpyArray
from irsbench.leaderboard.report.drawing import REFERENCE_LOOKS, line, log_axis, styles
from irsbench.leaderboard.report.gap_axes import GapAxes
from irsbench.leaderboard.report.tables import one_method, reference_names
from irsbench.leaderboard.statistics import counted_gaps
from irsbench.leaderboard.targets import first_within

PLACES = 193  # on the horizontal axis
FRONT_LOOK: dict[str, Any] = {"color": "0.8", "linewidth": 4.5, "zorder": 1, "drawstyle": "steps-post"}


class Progress(NamedTuple):
    """A horizontal axis: its column in the timelines, its label, and the factor to the label's unit."""

    column: str
    label: str
    unit: float
    words: str


PROGRESS = {
    "flops": Progress("flops", "Real operations per instance", 1, "the operations so far"),
    "latency": Progress("latency", "Latency, ms", 1000, "the latency"),
    "time": Progress("seconds", "Time per instance, ms", 1000, "the time"),
    "iteration": Progress("iteration", "Iteration", 1, "the iteration"),
}
COSTS = ("flops", "latency")
TRIVIAL = "random"  # which costs so little that it would stretch an axis of costs over empty decades


class PointPlots(GapAxes):
    """Their point is that of the view."""

    def _draw_progress(self) -> None:
        """Latencies take the place of the times, where a board has them."""
        if self._results["probes"].any():  # the progress is then drawn against the probes
            return
        if (self._answers("iteration")["iteration"] > 1).any():
            self._against_progress("iteration")
        timed = "latency" if self._results["latency"].notna().any() else "time"
        stands_alone = len(self._timed_alike()) == 1 and self._left_out()  # and so compares with nothing
        if timed == "latency" or not stands_alone:
            self._against_progress(timed)
            if not self._ceiling:
                self._share_within("flops" if self._results["flops"].notna().any() else timed)

    @property
    def _rows(self) -> pd.DataFrame:
        return self._results[self._results["point"] == self._view.point]

    def _answers(self, x: str) -> pd.DataFrame:
        """The timelines at the point, of all the methods that such an axis can compare."""
        lines = self._view.cost_lines if x in COSTS else self._view.lines
        lines = lines[lines["row"].isin(self._rows.index) & (lines[PROGRESS[x].column] > 0)]
        if x == "time":
            names = self._timed_alike()
        elif x in COSTS and not self._view.choices.methods:
            names = [name for name in self._view.answering() if name != TRIVIAL]
        elif x == "iteration" and not self._view.choices.methods:
            # What `multistart` yields are the stages of a race, which are no iterations.
            names = [name for name in self._styles if name != "multistart"]
        else:
            names = list(self._styles)
        return lines[lines["method"].isin(names)]

    def _title(self, x: str, lines: pd.DataFrame) -> str:
        """The costs are those of a sample, whose mean gap is not that of the whole point."""
        if x not in COSTS:
            return self._view.costs.title
        count = self._results.loc[lines["row"].unique(), "instance"].nunique()
        return f"{self._view.costs.title}, {count} instances"

    def _instances(self, name: str, x: str) -> pd.DataFrame:
        """The rows that a method's line stands for, failures among them."""
        rows = self._rows[(self._rows["method"] == name) & (self._rows["repeat"] == 0)]
        return rows.dropna(subset=f"{x}_spent") if x in COSTS else rows

    def _against_progress(self, x: str, quantity: str | None = None) -> None:
        """A method that only returns has one step. Each line ends where its last instance does."""
        axis = PROGRESS[x]
        lines = self._answers(x)
        if not lines["method"].isin(list(self._styles)).any():
            return
        grid = np.geomspace(lines[axis.column].min(), lines[axis.column].max() * 1.05, PLACES)
        curves = {}
        for name, own in lines.groupby("method", observed=True):
            if quantity == "value":
                curves[name] = self._mean_levels(grid, own, axis.column)
            else:
                gaps = mean_gaps(grid, own, axis.column, len(self._instances(name, x)))
                curves[name] = np.where(grid >= own[axis.column].min(), self._percent(gaps), np.nan)
        looks = self._styles
        has_front = x in COSTS and quantity != "value"
        if has_front and not self._view.choices.methods:
            shown = dict.fromkeys([*self._styles, *_on_the_front(curves)])
            looks = styles(shown) if len(shown) > len(self._styles) else looks

        stem, caption, label = self._progress_words(x, quantity, has_front)
        with self._figure(stem, caption, self._title(x, lines), axis.label, label) as axes:
            for name in (name for name in looks if name in curves):
                own = lines[lines["method"] == name]
                self._until_its_end(axes, own, axis, grid, curves[name], looks[name])
            if has_front:
                line(axes, "best so far", axis.unit * grid, _front(curves), **FRONT_LOOK)
            log_axis(axes, "x", prefixes=x == "flops")
            if quantity == "value":
                rows = self._results.loc[lines["row"].unique()].drop_duplicates("instance")
                level = np.full(2, rows[f"{self._measure.column}_optimum"].mean())
                name = reference_names(rows)["optimum"]
                line(axes, name, axis.unit * grid[[0, -1]], level, **REFERENCE_LOOKS["optimum"])
            else:
                self._gap_axis(axes, "y")

    def _progress_words(self, x: str, quantity: str | None, has_front: bool) -> tuple[str, str, str]:
        """The file's stem, the caption, and the label of the vertical axis."""
        against = f"of the latest answer, against {PROGRESS[x].words} ({self._view.costs.title})."
        if quantity == "value":
            label = self._measure.quantity
            caption = f"Mean {label.partition(',')[0].lower()} {against}"
            return f"value-by-{x}", caption + self._notes(x), label
        caption = f"Mean {self._gap} {against} An instance with none yet counts as 100%."
        if has_front:
            caption += " The grey band is the best that any method has reached at that cost."
        stem = f"gap-vs-{x}" if x in COSTS else f"convergence-by-{x}"
        return stem, caption + self._notes(x), f"Mean {self._gap}"

    def _notes(self, x: str) -> str:
        note = ""
        if (self._rows["stopped"] == "limit").any():
            note += " A line that ends in a cross was stopped at a limit before it had converged."
        return note + self._left_out() if x == "time" else note

    def _left_out(self) -> str:
        """No figure mixes the time of a batch with that of single instances."""
        timed = set(self._results.loc[self._results["seconds"].notna(), "method"]) - set(self._timed_alike())
        others = ", ".join(name for name in self._styles if name in timed)
        return f" It leaves out {others}, whose times were measured in another way." if others else ""

    def _mean_levels(self, grid: NumpyArray, own: pd.DataFrame, column: str) -> NumpyArray:
        """NaN until every instance has an answer."""
        levels = own["level"]
        changes = levels - levels.groupby(own["row"]).shift(fill_value=0.0)
        means = _total_until(grid, own[column], changes) / own["row"].nunique()
        return np.where(grid >= own.groupby("row")[column].min().max(), means, np.nan)

    def _until_its_end(
        self,
        axes: Axes,
        own: pd.DataFrame,
        axis: Progress,
        grid: NumpyArray,
        y: NumpyArray,
        look: dict[str, Any],
    ) -> None:
        end = min(int(grid.searchsorted(own[axis.column].max())), len(grid) - 1)
        x = axis.unit * grid[: end + 1]
        y = y[: end + 1]
        if (self._results.loc[own["row"].unique(), "stopped"] == "limit").any():
            axes.plot(x[-1], y[-1], marker="x", markersize=7, color=look["color"], zorder=6)
        marks = list(range(end, -1, -PLACES // 8))  # the last place always has one
        line(axes, own["method"].iloc[0], x, y, **look | {"markevery": marks, "drawstyle": "steps-post"})

    def _share_within(self, x: str) -> None:
        axis = PROGRESS[x]
        lines = self._answers(x)
        target = self._view.target
        if not (lines["gap"] <= target).any():
            return
        size = f"{100 * target:g}%"
        title = self._title(x, lines)
        caption = f"The share of instances within {size} of the reference, against {axis.words} ({title})."
        costs = first_within(self._results, lines, axis.column, target)
        grid = np.geomspace(costs.min() / 2, lines[axis.column].max() * 1.05, PLACES)
        stem = f"within-{size[:-1].replace('.', '_')}-percent"
        with self._figure(
            stem, caption + self._notes(x), title, axis.label, f"Instances within {size}"
        ) as axes:
            for name, look in self._styles.items():
                if len(own := lines[lines["method"] == name]):
                    reached = costs[self._instances(name, x).index]
                    shares = 100 * _total_until(grid, reached, np.ones(len(reached))) / len(reached)
                    self._until_its_end(axes, own, axis, grid, shares, look)
            log_axis(axes, "x", prefixes=x == "flops")
            axes.set_yticks(range(0, 101, 25), [f"{share}%" for share in range(0, 101, 25)])
            axes.set_ylim(-4, 104)

    def _cdf(self, quantity: str | None) -> None:
        """A failure has no value, and so holds a curve below 1."""
        rows = self._rows
        title = self._view.costs.title
        is_gap = quantity == "gap"
        if is_gap:
            stem, label = "gap-cdf", self._gap.capitalize()
            values = pd.Series(self._percent(counted_gaps(rows, self._tol)), rows.index)
        else:
            stem, label = "value-cdf", self._measure.quantity
            values = rows[self._measure.column]
        caption = f"The empirical distribution of the {label.partition(',')[0].lower()} ({title})."

        def draw(axes: Axes, name: str, own: pd.Series, look: dict[str, Any]) -> None:
            shares = np.arange(1, len(own) + 1) / len(own)
            line(axes, name, np.sort(own), shares, drawstyle="steps-post", **look)

        with self._figure(stem, caption, title, label, "Empirical CDF") as axes:
            for place, (name, look) in enumerate(self._styles.items()):
                draw(axes, name, values[rows["method"] == name], look | {"markevery": (0.03 * place, 0.25)})
            if is_gap:
                self._gap_axis(axes, "x")
            else:
                reference = one_method(rows)[f"{self._measure.column}_optimum"]
                draw(axes, reference_names(rows)["optimum"], reference, REFERENCE_LOOKS["optimum"])
            axes.set_ylim(0, 1.02)


def _front(curves: dict[str, NumpyArray]) -> NumpyArray:
    """The least gap that any method has had at each cost or before it."""
    least: NumpyArray = np.fmin.accumulate(np.fmin.reduce(list(curves.values())))
    return least


def _on_the_front(curves: dict[str, NumpyArray]) -> list[str]:
    """The methods that lower the front somewhere, once it is below a gap that anyone would accept."""
    front = _front(curves)
    lowered = (np.diff(front, prepend=np.inf) < 0) & (front < 10)
    return [name for name, curve in curves.items() if (curve[lowered] == front[lowered]).any()]


def mean_gaps(grid: NumpyArray, lines: pd.DataFrame, column: str, count: int) -> NumpyArray:
    """The mean gap of `count` instances along a column of their timelines. No answer yet counts as 1."""
    changes = lines["gap"] - lines.groupby("row")["gap"].shift(fill_value=1.0)
    return 1 + _total_until(grid, lines[column], changes) / count


def _total_until(grid: NumpyArray, times: Any, amounts: Any) -> NumpyArray:
    """For each place of the grid, the sum of the amounts whose times are not later."""
    return np.bincount(grid.searchsorted(times), amounts, len(grid) + 1)[:-1].cumsum()
