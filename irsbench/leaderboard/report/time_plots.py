"""The figures of quality against time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from irsbench.files.storage import NumpyArray
from irsbench.leaderboard.report.drawing import line, log_axis
from irsbench.leaderboard.report.gap_axes import GapAxes
from irsbench.leaderboard.traces import TARGET, seconds_to

PLACES = 97  # on the horizontal axis


class TimePlots(GapAxes):
    """Their table is that of `traces.timelines`."""

    def _draw_times(self, lines: pd.DataFrame) -> None:
        self._gap_against_time()
        if self._results["probes"].any():  # the progress is then drawn against the probes
            return
        self._against_progress(lines, "iteration")
        self._against_progress(lines, "time")
        if (lines["seconds"] > 0).any() and not self._ceiling:
            for gap in (10 * TARGET, TARGET):
                self._share_within(lines[lines["seconds"] > 0], gap)

    def _against_progress(self, lines: pd.DataFrame, x: str) -> None:
        """The convergence by `iteration` or by `time`, if some method has yielded its answers."""
        column, label, unit = (
            ("iteration", "Iteration", 1) if x == "iteration" else ("seconds", "Time per instance, ms", 1000)
        )
        known = lines[(lines[column] > 0) & lines["method"].isin(list(self._styles))]
        if known["iteration"].any():
            self._convergence(known, column, label, unit)

    def _first_repeat(self, name: str) -> pd.Series:
        """Which rows of the results a method's timelines stand for."""
        return (self._results["method"] == name) & (self._results["repeat"] == 0)

    def _lines(self, lines: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
        """Each method that has any, and a look whose markers miss those of the others."""
        for place, (name, look) in enumerate(self._styles.items()):
            if len(own := lines[lines["method"] == name]):
                yield name, own, look | {"markevery": (2 * place % 16, 16), "drawstyle": "steps-post"}

    @property
    def _limit_note(self) -> str:
        stopped = (self._results["stopped"] == "limit").any()
        return (
            " A line that ends in a cross was stopped at a limit before it had converged." if stopped else ""
        )

    def _until_its_limit(
        self,
        axes: Axes,
        own: pd.DataFrame,
        times: pd.Series,
        x: NumpyArray,
        y: NumpyArray,
        look: dict[str, Any],
    ) -> None:
        """One method's line. It does not run on past the end of a method that was stopped at a limit."""
        if (self._results.loc[own["row"].unique(), "stopped"] == "limit").any():
            end = min(int(x.searchsorted(times.max())), len(x) - 1)
            x = x[: end + 1]
            y = y[: end + 1]
            axes.plot(x[-1], y[-1], marker="x", markersize=7, color=look["color"], zorder=6)
        line(axes, own["method"].iloc[0], x, y, **look)

    def _convergence(self, lines: pd.DataFrame, column: str, label: str, unit: float) -> None:
        by = "iteration" if column == "iteration" else "time"
        caption = (
            f"Mean {self._gap} of the latest answer, by {by}. An instance with none yet counts as 100%."
            + self._limit_note
        )
        grid = np.geomspace(lines[column].min(), lines[column].max() * 1.3, PLACES)
        with self._figure(f"convergence-by-{by}", caption, "All points", label, f"Mean {self._gap}") as axes:
            for name, own, look in self._lines(lines):
                means = mean_gaps(grid, own, column, self._first_repeat(name).sum())
                begun = np.where(grid >= own[column].min(), self._percent(means), np.nan)
                self._until_its_limit(axes, own, unit * own[column], unit * grid, begun, look)
            log_axis(axes, "x")
            self._gap_axis(axes, "y")

    def _share_within(self, lines: pd.DataFrame, gap: float) -> None:
        size = f"{100 * gap:g}%"
        caption = (
            f"The share of instances on which a method has come within {size} of the reference, against time."
        ) + self._limit_note
        close = lines.loc[lines["gap"] <= max(gap, lines["gap"].min()), "seconds"]
        grid = np.geomspace(close.min() / 2, lines["seconds"].max() * 1.3, PLACES)
        stem = f"within-{size[:-1].replace('.', '_')}-percent"
        seconds = seconds_to(self._results, lines, gap)
        with self._figure(
            stem, caption, "All points", "Time per instance, ms", f"Instances within {size}"
        ) as axes:
            for name, own, look in self._lines(lines):
                reached = seconds[self._first_repeat(name)]
                shares = 100 * _total_until(grid, reached, np.ones(len(reached))) / len(reached)
                self._until_its_limit(axes, own, 1000 * own["seconds"], 1000 * grid, shares, look)
            log_axis(axes, "x")
            axes.set_yticks(range(0, 101, 25), [f"{share}%" for share in range(0, 101, 25)])
            axes.set_ylim(-4, 104)

    def _gap_against_time(self) -> None:
        timed = self._summary[self._summary["seconds"] > 0]
        if timed.empty:
            return
        caption = f"Mean {self._gap} against mean time per instance. Lower and further left is better."
        if timed["limit_share"].max() > 0:
            caption += ' A method marked "stopped" ran into a limit on some instances.'
        with self._figure(
            "gap-vs-time", caption, "All points", "Time per instance, ms", f"Mean {self._gap}"
        ) as axes:
            for row in timed.itertuples():
                look = self._styles[row.method] | {"markersize": 7, "linestyle": ""}
                name = f"{row.method} (stopped)" if row.limit_share > 0 else row.method
                line(axes, name, 1000 * row.seconds, self._percent(row.mean_gap), **look)
            log_axis(axes, "x")
            decades = np.log10(1000 * timed["seconds"])
            axes.set_xlim(10 ** np.floor(decades.min() - 0.1), 10 ** np.ceil(decades.max() + 0.1))
            self._gap_axis(axes, "y")


def mean_gaps(grid: NumpyArray, lines: pd.DataFrame, column: str, count: int) -> NumpyArray:
    """The mean gap of `count` instances along a column of their timelines. No answer yet counts as 1."""
    changes = lines["gap"] - lines.groupby("row")["gap"].shift(fill_value=1.0)
    return 1 + _total_until(grid, lines[column], changes) / count


def _total_until(grid: NumpyArray, times: Any, amounts: Any) -> NumpyArray:
    """For each place of the grid, the sum of the amounts whose times are not later."""
    return np.bincount(grid.searchsorted(times), amounts, len(grid) + 1)[:-1].cumsum()
