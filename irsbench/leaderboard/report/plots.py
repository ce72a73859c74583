"""The report's figures."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from irsbench.leaderboard.report.drawing import REFERENCE_LOOKS, figure, line, log_axis, shorten, styles
from irsbench.leaderboard.report.sweeps import AXIS_NAMES, CATEGORIES, Sweep, find_sweeps
from irsbench.leaderboard.report.tables import all_proved, one_method, reference_names
from irsbench.leaderboard.results import objective_of
from irsbench.leaderboard.statistics import counted, counted_gaps


class Plots:
    """Draws into `folder`. `captions` then holds each figure's file stem and what it shows."""

    def __init__(
        self, folder: Path, results: pd.DataFrame, summary: pd.DataFrame, points: pd.DataFrame, tol: float
    ) -> None:
        self._folder, self._tol = folder, tol
        self._results, self._summary, self._points = counted(results), summary, points
        self._objective, self._proved = objective_of(results), all_proved(results)
        self._gap = "optimality gap" if self._proved else "gap to the best known"
        self._styles = styles(results["method"].unique())
        self._styles = {name: self._styles[name] for name in summary["method"]}
        self.captions: dict[str, str] = {}

    def draw(self) -> None:
        """Every figure that the suite has the points for."""
        if self._results.empty:
            return
        sweeps = list(find_sweeps(self._points))
        for sweep in sweeps:
            self._gap_against(sweep)
        self._distribution()
        self._gap_against_time()
        for sweep in sweeps:
            if sweep.name not in (*CATEGORIES, "Nt") or (
                sweep.name == "Nt" and self._objective.several_users
            ):
                self._level_against(sweep)
        if (
            self._results["bits"].any()
            and (self._results["surface"] == "ideal").all()
            and not self._objective.several_users
        ):
            self._loss_against_bits()

    def _figure(self, stem: str, caption: str, title: str, xlabel: str, ylabel: str) -> Any:
        self.captions[stem] = caption
        return figure(self._folder / stem, title, xlabel, ylabel)

    def _percent(self, gaps: Any) -> Any:
        return 100 * np.maximum(gaps, self._tol)

    def _gap_axis(self, axes: Axes, which: str) -> None:
        """Gaps within the tolerance sit on the lowest tick, which says so."""
        floor = 100 * self._tol
        ticks = [floor, *(10.0**k for k in range(math.ceil(math.log10(3 * floor)), 3))]
        log_axis(axes, which, ticks)
        labels = ["optimal" if self._proved else "none", *(f"{tick:g}%" for tick in ticks[1:])]
        axes.set(**{f"{which}lim": (floor / 1.6, 160), f"{which}ticklabels": labels})

    def _sweep_axis(self, axes: Axes, sweep: Sweep, nudge: float = 0) -> Any:
        """Set the ticks, and give the places on the axis.

        `nudge`, within ±½, keeps the methods' marks apart.
        """
        places = sweep.places.to_numpy()
        if sweep.name in CATEGORIES:
            axes.set_xticks(
                range(len(places)), [shorten(text, 18) for text in places], rotation=25, ha="right"
            )
            return np.arange(len(places)) + 0.7 * nudge
        if sweep.name in ("M", "Nt", "K"):
            log_axis(axes, "x", places)
            return places * (places.max() / places.min()) ** (0.06 * nudge)
        if len(places) <= 8 and np.diff(places).min() >= np.ptp(places) / 12:
            axes.set_xticks(places)
        return places + 0.06 * nudge * np.ptp(places)

    def _gap_against(self, sweep: Sweep) -> None:
        caption = f"Mean {self._gap} against {sweep.name} ({sweep.title}), with 95% confidence intervals."
        stem, style = f"gap-vs-{sweep.name}{sweep.suffix}", "" if sweep.name in CATEGORIES else "-"
        with self._figure(stem, caption, sweep.title, sweep.axis, f"Mean {self._gap}") as axes:
            for place, (name, look) in enumerate(self._styles.items()):
                rows = self._points[self._points["method"] == name].set_index("point").loc[sweep.places.index]
                at = self._sweep_axis(axes, sweep, (place + 0.5) / len(self._styles) - 0.5)
                mean, low, high = (
                    self._percent(rows[column]) for column in ("mean_gap", "ci_low", "ci_high")
                )
                line(axes, name, at, mean, linestyle=style, **look)
                axes.vlines(at, low, high, look["color"], linewidth=0.7, alpha=0.6)
            self._gap_axis(axes, "y")

    def _distribution(self) -> None:
        caption = "The share of instances on which a method's gap exceeds a given size."
        gaps = counted_gaps(self._results, self._tol).groupby(self._results["method"])
        sizes = np.geomspace(self._tol, 1, 161)
        with self._figure(
            "gap-distribution", caption, "All points", self._gap.capitalize(), "Instances with a larger gap"
        ) as axes:
            for place, (name, look) in enumerate(self._styles.items()):
                ordered = np.sort(gaps.get_group(name))
                share = 100 * (1 - np.searchsorted(ordered, sizes * (1 - 1e-9), side="right") / len(ordered))
                line(axes, name, 100 * sizes, share, markevery=(3 * place % 24, 24), **look)
            self._gap_axis(axes, "x")
            axes.set_yscale("symlog", linthresh=1, linscale=0.6)
            axes.set_yticks([0, 1, 3, 10, 30, 100], [f"{share}%" for share in (0, 1, 3, 10, 30, 100)])
            axes.set_ylim(-0.15, 130)

    def _gap_against_time(self) -> None:
        timed = self._summary[self._summary["seconds"] > 0]
        if timed.empty:
            return
        caption = "Mean gap against mean time per instance. Lower and further left is better."
        with self._figure(
            "gap-vs-time", caption, "All points", "Time per instance, ms", f"Mean {self._gap}"
        ) as axes:
            for row in timed.itertuples():
                look = self._styles[row.method] | {"markersize": 7, "linestyle": ""}
                line(axes, row.method, 1000 * row.seconds, self._percent(row.mean_gap), **look)
            log_axis(axes, "x")
            decades = np.log10(1000 * timed["seconds"])
            axes.set_xlim(10 ** np.floor(decades.min() - 0.1), 10 ** np.ceil(decades.max() + 0.1))
            self._gap_axis(axes, "y")

    def _level_against(self, sweep: Sweep) -> None:
        """A mean is drawn only where it is over all of the point's instances."""
        rows, column = self._results[self._results["point"].isin(sweep.places.index)], self._objective.column
        if rows.empty:
            return

        def means(some: pd.DataFrame, name: str) -> pd.Series:
            return (
                some.groupby("point")[name]
                .agg(lambda levels: levels.mean(skipna=False))
                .reindex(sweep.places.index)
            )

        quantity, stem = (
            self._objective.quantity,
            f"{'rate' if column == 'rate' else 'power'}-vs-{sweep.name}{sweep.suffix}",
        )
        words = quantity.partition(",")[0].lower()
        caption = f"Mean {words} against {sweep.name} ({sweep.title}), beside the references."
        with self._figure(stem, caption, sweep.title, sweep.axis, quantity) as axes:
            at, names = self._sweep_axis(axes, sweep), reference_names(rows)
            references = {suffix: means(one_method(rows), f"{column}_{suffix}") for suffix in names}
            if "bound" in references:
                axes.fill_between(at, references["optimum"], references["bound"], color="0.85", linewidth=0)
            for name, look in self._styles.items():
                line(axes, name, at, means(rows[rows["method"] == name], column), **look)
            for suffix, name in names.items():
                line(axes, name, at, references[suffix], marker="_", **REFERENCE_LOOKS[suffix])

    def _loss_against_bits(self) -> None:
        """As M grows at Nt=1, rounding errors become uniform, and the gain shrinks by sinc²(1 / levels)."""
        rows = self._results[
            (self._results["method"] == self._summary["method"][0]) & (self._results["optimum"] > 0)
        ]
        loss = 10 * np.log10(rows["optimum_continuous"] / rows["optimum"])
        means = loss.groupby([rows["Nt"], rows["M"], rows["bits"]]).mean()
        caption = "What the discrete optimum loses to the continuous one, and the limit for large M at Nt=1."
        with self._figure(
            "loss-vs-bits", caption, "The optimum's loss", AXIS_NAMES["bits"], "Loss, dB"
        ) as axes:
            bits = np.unique(rows["bits"])
            for ((Nt, M), size), marker in zip(means.groupby(level=[0, 1]), "os^vDPXh", strict=False):
                line(axes, f"M={M}, Nt={Nt}", size.index.get_level_values(2), size, marker=marker, mfc="none")
            line(
                axes,
                "limit, Nt=1",
                bits,
                -20 * np.log10(np.sinc(0.5**bits)),
                marker="_",
                **REFERENCE_LOOKS["optimum"],
            )
            axes.set(xticks=bits, ylim=(0, None))
